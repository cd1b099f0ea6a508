"""The public files of GMNS, OMX, YATES and pyNTM, and Anaheim as a modeller would export it."""

import csv
import shutil

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import evenflow
from tests.support.files import demands_of, said
from tests.support.instances import data


@pytest.mark.parametrize(
    ("name", "total_time", "flows"),
    [
        ("Two_Corridor", 212_257.134, [5447.853, 5447.853, 1552.147, 1552.147]),
        ("Braess_Paradox", 264_000, [2000] * 4),
        ("Sioux_Falls", 7_480_225.3, None),
    ],
)
def test_gmns_equilibria(name, total_time, flows):
    problem = evenflow.read(data("gmns", name))
    result = evenflow.solve(problem, "equilibrium", gap=1e-10)
    assert evenflow.verify(problem, result).problems == []
    assert result.summary["total_time"] == pytest.approx(total_time, rel=1e-7)
    if flows is None:
        assert result.value == pytest.approx(4_231_335.287, abs=0.01)
    else:
        assert list(result.table("links")["flow"]) == pytest.approx(flows, abs=0.01)


def test_the_tables_beside_a_gmns_network_are_named(tmp_path):
    folder = shutil.copytree(data("gmns", "Two_Corridor"), tmp_path / "net", copy_function=shutil.copyfile)
    folder.chmod(0o700)
    (folder / "movement.csv").write_text("node_id,ib_link_id,ob_link_id,penalty\n3,1,2,60\n")
    assert all(said(evenflow.read(path), '"movement.csv"') for path in (folder, folder / "link.csv"))


def test_the_yates_series_is_replayed_between_its_hosts():
    network, series, hosts = (data("yates", f"abilene.{kind}") for kind in ("dot", "txt", "hosts"))
    totals = (np.loadtxt(series).reshape(-1, 12, 12) * (1 - np.eye(12))).sum(axis=(1, 2))
    for options in ({}, {"node_order": hosts}):
        rows = evenflow.replay(evenflow.read(network, **options), series).rows
        assert [row["offered"] for row in rows] == pytest.approx(totals)
        assert all(row["status"] == "converged" and 0.01 < row["congestion"] < 10 for row in rows)


@pytest.mark.parametrize("name", ["sample_network_model_file.csv", "model_test_topology_flexmodel.csv"])
def test_pyntm_models_solve_with_ecmp_by_their_costs(name):
    path = data("pyntm", name)
    blocks = (
        list(csv.reader(block.strip().splitlines(), delimiter="\t"))
        for block in path.read_text("utf-8-sig").split("\n\n")
    )
    tables = {block[0][0]: block[2:] for block in blocks if block}
    graph = nx.MultiDiGraph()
    for tail, head, _, cost, capacity, *_ in tables["INTERFACES_TABLE"]:
        graph.add_edge(tail, head, cost=float(cost), capacity=float(capacity), load=0.0)

    def spread(node, amount, distance):
        links = graph.out_edges(node, data=True)
        onward = [(head, link) for _, head, link in links if distance[node] == link["cost"] + distance[head]]
        for head, link in onward:
            link["load"] += amount / len(onward)
            spread(head, amount / len(onward), distance)

    for source, target, amount, *_ in tables["DEMANDS_TABLE"]:
        spread(source, float(amount), nx.shortest_path_length(graph, target=target, weight="cost"))
    result = evenflow.solve(evenflow.read(path))
    assert result.status == "converged"
    assert result.summary["ecmp"] == pytest.approx(
        max(link["load"] / link["capacity"] for *_, link in graph.edges(data=True))
    )
    assert said(result, "RSVP_LSP_TABLE") == ("RSVP_LSP_TABLE" in tables)


def test_an_omx_file_of_several_matrices_asks_which():
    with pytest.raises(
        evenflow.InputError, match=r'holds 8 matrices: (".*", ){7}".*"; say which, as .*omx:NAME'
    ):
        evenflow.read(data("gmns", "Sioux_Falls"), data("omx", "example.omx"))


def test_anaheim_as_csv_gives_its_published_flows_once_its_zones_are_given():
    net, trips = (data("tntp", f"Anaheim_{part}.tntp") for part in ("net", "trips"))
    names = ["a_node", "b_node", "capacity", "distance", "travel_time", "alpha", "beta"]
    rows = [line.split()[:7] for line in net.read_text().splitlines() if line.strip()[:1].isdigit()]
    links, demands = pd.DataFrame(rows, columns=names), demands_of(evenflow.read(net, trips))
    assert said(evenflow.solve(evenflow.read(links, demands), "equilibrium"), "if those are centroids")
    result = evenflow.solve(evenflow.read(links, demands, zones=38), "equilibrium", gap=1e-10)
    published = np.loadtxt(data("tntp", "Anaheim_flow.tntp"), skiprows=1, usecols=2)
    assert list(result.table("links")["flow"]) == pytest.approx(published, abs=1)


@pytest.mark.parametrize("city", ["SiouxFalls", "Anaheim", "Winnipeg"])
def test_an_ordinary_city_is_read_without_remarks_on_its_columns(city):
    problem = evenflow.read(*(data("tntp", f"{city}_{part}.tntp") for part in ("net", "trips")))
    assert not said(problem, "did not use")
