"""Skims, select-link analysis, GeoJSON and comparisons."""

import json

import h5py
import networkx as nx
import numpy as np
import openmatrix
import pandas as pd
import pytest

import evenflow
from tests.coordinator.objectives.test_classes import town
from tests.flowmodel.test_cases import solved
from tests.support.browser import chromium, visit
from tests.support.commands import cli, cli_json
from tests.support.instances import EXAMPLES, towns
from tests.support.roads import braess, city


def searched(links, cost, zones):
    """Return the time, cost and distance of the cheapest paths, by networkx."""
    edges = links.assign(cost=cost).dropna(subset="cost").sort_values("cost", ascending=False)
    graph, found = nx.from_pandas_edgelist(edges, edge_attr=True, create_using=nx.DiGraph), []
    for origin in zones:
        onward = [node for node in graph if node == origin or node not in zones]
        paths = nx.single_source_dijkstra_path(
            graph.edge_subgraph(graph.out_edges(onward)), origin, weight="cost"
        )
        found.append(
            [
                [nx.path_weight(graph, paths[zone], name) for zone in zones]
                for name in ("time", "cost", "length")
            ]
        )
    return np.swapaxes(found, 0, 1)


@pytest.mark.parametrize("name", ["town", "Anaheim"])
def test_skims_match_an_independent_search(name, tmp_path):
    problem = town() if name == "town" else city(name)
    result, roads = solved(problem, "equilibrium", skims=True), problem._model.network.roads
    result.save(tmp_path)
    links = pd.DataFrame(result.table("links")).assign(length=roads.length)
    costs = {"": links["time"]}
    if name == "town":
        costs = {
            "_car": links["time"] + 4 * roads.toll,
            "_truck": (links["time"] + roads.toll).where(links["id"] != "old-bridge"),
        }
    with openmatrix.open_file(str(tmp_path / "skims.omx")) as file:
        zones = [str(zone) for zone in file.mapping("zone")]
        assert tuple(file.shape()) == (len(zones),) * 2 == ((6, 6) if name == "town" else (38, 38))
        assert len(file.list_matrices()) == 3 * len(costs)
        for suffix, cost in costs.items():
            time, least, distance = searched(links, cost, zones)
            assert np.array(file[f"cost{suffix}"]) == pytest.approx(least, rel=1e-12)
            assert np.array(file[f"time{suffix}"]) == pytest.approx(time, rel=1e-12)
            # Anaheim's grid has paths of exactly equal cost and different lengths.
            assert np.isclose(np.array(file[f"distance{suffix}"]), distance).mean() >= (1 if suffix else 0.95)


def test_skims_without_zones_or_paths_survive_loading_and_are_verified(tmp_path):
    solved(braess(), "equilibrium", gap=1e-10, skims=True, select_link="a-b").save(tmp_path / "first")
    evenflow.load(tmp_path / "first").save(tmp_path)
    for name in ("skims.omx", "select_link.csv"):
        assert (tmp_path / name).read_bytes() == (tmp_path / "first" / name).read_bytes()
    with h5py.File(tmp_path / "skims.omx", "r+") as file:
        assert list(file["lookup/zone"]) == [b"s", b"t"]
        assert file["data/cost"][()] == pytest.approx(np.array([[0, 92], [np.inf, 0]]))
        file["data/cost"][0, 1] = 91
    assert "cost from s to t is 91" in evenflow.verify(braess(), tmp_path).problems[0]
    solved(braess(), "equilibrium").save(tmp_path)
    assert not (tmp_path / "skims.omx").exists()


def test_selected_flows_sum_to_the_links(tmp_path):
    inputs = (EXAMPLES / "town", "--classes", EXAMPLES / "town-classes.csv", "--objective", "equilibrium")
    cli("solve", *inputs, "--select-link", "north-bridge", "--select-link", "south-bridge", "--out", tmp_path)
    chosen, links = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("select_link", "links"))
    bridges = links[links["id"].isin(["north-bridge", "south-bridge"]) & (links["flow"] > 0)].set_index(
        "link"
    )
    assert dict(chosen.groupby("link")["flow"].sum()) == pytest.approx(dict(bridges["flow"]))
    assert chosen[chosen["class"] == "truck"]["vehicles"].sum() == pytest.approx(bridges["flow_truck"].sum())
    assert evenflow.verify(town(), tmp_path).problems == []
    for altered in (chosen.iloc[1:], chosen.assign(flow=chosen["flow"] * 1.01)):
        altered.to_csv(tmp_path / "select_link.csv", index=False)
        assert "select_link.csv" in evenflow.verify(town(), tmp_path).problems[0]
    assert (
        'no link has the id "nort-bridge"'
        in cli("solve", *inputs, "--select-link", "nort-bridge", code=2).stderr
    )


def test_geojson_has_the_links_where_they_are_and_spares_a_users_file(tmp_path):
    (tmp_path / "links.geojson").write_text("mine")
    result = solved(town(), "equilibrium")
    with pytest.warns(UserWarning, match="another links.geojson"):
        result.save(tmp_path)
    assert (tmp_path / "earlier-links.geojson").read_text() == "mine"
    features = json.loads((tmp_path / "links.geojson").read_text())["features"]
    assert [feature["properties"]["flow_truck"] for feature in features] == list(
        result.table("links")["flow_truck"]
    )
    nodes = pd.read_csv(EXAMPLES / "town" / "node.csv", index_col="node_id")[["x_coord", "y_coord"]]
    for feature in features:
        ends = [int(feature["properties"][end]) for end in ("source", "target")]
        assert feature["geometry"]["coordinates"] == nodes.loc[ends].to_numpy().tolist()
    assert solved(city("ChicagoSketch"), "equilibrium").summary["files"] == []


def test_a_comparison_matches_links_that_moved_came_and_went(tmp_path):
    links = pd.read_csv(EXAMPLES / "links.csv")
    added = pd.DataFrame(
        [("=new", "Harbour", "<b>Ferry", 50, 1), ("new2", "<b>Ferry", "Summit", 50, 1)], columns=links.columns
    )
    changed = pd.concat([added, links[links["id"] != "mill-quarry"].iloc[::-1]])
    results = [
        solved(evenflow.read(each, EXAMPLES / "demands.csv", undirected=True), "equilibrium", gap=1e-8)
        for each in (links, changed)
    ]
    for name, result in zip("ab", results, strict=True):
        result.save(tmp_path / name)
    found = cli_json("compare", tmp_path / "a", tmp_path / "b", "--out", tmp_path / "both")
    flows = [pd.DataFrame(each.table("links")).set_index(["id", "source"])["flow"] for each in results]
    assert {(row["id"], row["source"]): row["flow_change"] for row in found["rows"]} == pytest.approx(
        dict(flows[1].sub(flows[0], fill_value=0))
    )
    assert {row["id"]: row["in"] for row in found["rows"] if row["in"] != "both"} == {
        "=new": "b",
        "new2": "b",
        "mill-quarry": "a",
    }
    totals = {row["figure"]: row["change"] for row in found["totals"]}
    assert totals["total_cost"] == pytest.approx(
        results[1].summary["total_cost"] - results[0].summary["total_cost"]
    )
    assert "'=new" in (tmp_path / "both" / "compare.csv").read_text()
    with chromium() as browser, visit(browser, (tmp_path / "both" / "report.html").as_uri()) as page:
        assert "Closed in B" in page.text_content("#map")
        assert "<b>Ferry" in page.inner_text("#table-0")
        page.click("#cases button:text-is('A')")
        page.wait_for_selector("#map :text('Volume / capacity')")
    assert (
        "holds a result"
        in cli("compare", tmp_path / "a", tmp_path / "b", "--out", tmp_path / "a", code=2).stderr
    )
    solved(towns()).save(tmp_path / "c")
    assert "solve both for one" in cli("compare", tmp_path / "a", tmp_path / "c", code=2).stderr
    assert "No link's flow has changed" in cli("compare", tmp_path / "c", tmp_path / "c").stdout


def test_the_map_switches_to_a_class_and_to_shortest_paths(tmp_path):
    widths = "new Set(document.getElementById('map').data.map(trace => trace.line?.width)).size"
    solved(town(), "equilibrium").save(tmp_path / "roads")
    solved(towns(), "throughput").save(tmp_path / "links")
    with chromium() as browser:
        with visit(browser, (tmp_path / "roads" / "report.html").as_uri()) as page:
            assert page.evaluate(widths) > 8
            everyone = page.text_content("#map .legend")
            page.click("#cases button:text-is('truck')")
            assert page.text_content("#map .legend") != everyone
        with visit(browser, (tmp_path / "links" / "report.html").as_uri()) as page:
            assert "ECMP" in page.inner_text("#selection")
            page.click("#cases button:text-is('ECMP')")
            assert "shortest paths" in page.inner_text("#case-note")
