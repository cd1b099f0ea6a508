"""Small files that are easy to misread, in `tests/cases`, each with its right answer."""

import json
import shutil
from pathlib import Path

import pytest

import evenflow
from tests.support.commands import cli
from tests.support.files import demands_of, said

pytestmark = pytest.mark.quick
CASES = Path(__file__).parent.parent / "cases"


def read(case, *files, **options):
    folder = CASES / case
    if (folder / "node.csv").exists():
        options["nodes"] = folder / "node.csv"
    return evenflow.read(*(folder / name for name in files), **options)


def solved(problem, *objective, **options):
    result = evenflow.solve(problem, *objective, **options)
    assert result.status == "converged"
    assert evenflow.verify(problem, result).problems == []
    return result


def equilibrium(case, *files, k_paths=None, **options):
    problem = read(case, *(files or ("links.csv", "trips.csv")), **options)
    return solved(problem, "equilibrium", gap=1e-10, k_paths=k_paths)


@pytest.mark.parametrize(
    ("case", "files", "congestion", "warning"),
    [
        ("comment-row-live", "links.csv demands.csv", 1.2, "links.csv line 3: skipped 1 row"),
        ("comment-row-live", "links2.csv demands2.csv", 0.4, "demands2.csv line 3: skipped 1 row"),
        ("comment-row-live", "links3.csv demands3.csv", 0.4, "demands3.csv line 3: skipped 1 row"),
        ("sndlib-unit-lost", "links.csv tm.xml", 0.5, None),
        ("graph-bandwidth-attr", "net.graphml demands.csv", 0.5, None),
        ("graph-bandwidth-attr", "net.json demands.csv", 0.5, None),
        ("status-down-ignored", "links.csv demands.csv", 1.2, "2 links marked as not in service"),
        ("both-ways-doubled", "net.json demands.csv", 1.2, "already listed both ways"),
        ("zoo-label-multiplier", "net.gml demands.csv", 1e9 / (3 * 2488.32e6), "the speed in its label"),
        ("multi-table-demands-as-links", "model.txt", 0.5, None),
        ("multi-table-demands-as-links", "model.txt demands.csv", 0.5, None),
        ("space-table-extra-column", "links.txt demands.csv", 0.5, ""),
        ("dot-topology", "net.dot demands.csv", 0.5, None),
    ],
)
def test_least_congestion(case, files, congestion, warning):
    result = solved(read(case, *files.split()))
    assert result.value == pytest.approx(congestion, rel=1e-3)
    assert said(result, warning) if warning else result.summary["warnings"] == []


@pytest.mark.parametrize("network", ["links.csv", "net.json"])
def test_igp_costs_choose_the_shortest_paths(network):
    result = solved(read("igp-cost-ignored", network, "demands.csv"), k_paths=1)
    assert (result.value, result.summary["ecmp"]) == pytest.approx((0.5, 0.5))


def test_mirroring_links_that_are_listed_both_ways_is_warned_of():
    problem = read("both-ways-doubled", "links.csv", "demands.csv", undirected=True)
    assert said(problem, "already listed both ways and were mirrored again, which doubles their capacity")


def test_port_names_do_not_merge_unrelated_links():
    rows = evenflow.failures(read("repeated-link-id", "links.csv", "demands.csv")).rows
    assert len(rows) == 3
    assert all(row["congestion"] <= 0.5005 and not row["stranded"] for row in rows)


def test_groups_name_graphml_edges_by_their_ids():
    problem = read("graphml-edge-ids", "net.graphml", "demands.csv")
    rows = evenflow.failures(problem, groups=CASES / "graphml-edge-ids" / "groups.csv").rows
    assert [row["congestion"] for row in rows] == pytest.approx([0.5])


@pytest.mark.parametrize(
    ("case", "series", "steps"),
    [
        ("timestamped-demands", "demands.csv", [0.4, 0.6, 0.5]),
        ("flat-matrix-series", "series.txt", [1.3, 0.6]),
    ],
)
def test_a_series_is_replayed_and_not_added_up(case, series, steps):
    rows = evenflow.replay(read(case, "links.csv"), CASES / case / series).rows
    assert [row["congestion"] for row in rows] == pytest.approx(steps, rel=1e-3)
    with pytest.raises(evenflow.InputError, match=r'("time" holds 3 times|2 matrices).*evenflow replay'):
        evenflow.solve(read(case, "links.csv", series))


def test_the_capacity_option_takes_a_unit_and_verify_remembers_it(tmp_path):
    files = [CASES / "capacity-option-unit" / name for name in ("links.csv", "demands.csv")]
    done = cli("solve", *files, "--capacity", "10G", "--json", "--out", tmp_path)
    assert json.loads(done.stdout)["value"] == pytest.approx(0.5)
    assert "--capacity 10G" in cli("verify", *files, "--result", tmp_path).stdout


@pytest.mark.parametrize(
    ("case", "file", "message"),
    [
        ("headerless-edge-list", "links.txt", '"source target capacity" or "source target weight"'),
        ("matsim-sumo-refused", "matsim.xml", "is a MATSim file, which evenflow does not read; export"),
        ("matsim-sumo-refused", "sumo.net.xml", "is a SUMO file, which evenflow does not read; convert"),
    ],
)
def test_a_refusal_says_what_to_do(case, file, message):
    with pytest.raises(evenflow.InputError, match=message):
        read(case, file)


def test_a_drained_link_is_avoided():
    result = solved(read("drained-link-used", "links.csv", "demands.csv"))
    assert result.value == pytest.approx(0.9)
    assert sum(path.split for path in result.paths("A", "B") if path.nodes == ("A", "C", "B")) > 0.999


@pytest.mark.parametrize(
    ("case", "files", "cost"),
    [
        ("centroid-shortcut", "", 805),
        ("zone-id-as-node-id", "links.csv demand.csv", 1000),
        ("direction-ignored", "", 1000),
        ("capacity-ab-ignored", "", 17_500),
        ("modes-ignored", "", 900),
        ("time-column-ignored", "", 400),
        ("float-node-ids", "", 20),
        ("negative-toll-refused", "net.tntp trips.csv", 30),
    ],
)
def test_total_cost_at_equilibrium(case, files, cost):
    assert equilibrium(case, *files.split()).summary["total_cost"] == pytest.approx(cost, rel=1e-6)


@pytest.fixture
def gmns_folder(tmp_path):
    """The network of the case `gmns-refused`, with 4,000 trips from zone 1 to zone 2."""
    folder = shutil.copytree(CASES / "gmns-refused", tmp_path / "gmns")
    (folder / "demand.csv").write_text("o_zone_id,d_zone_id,volume\n1,2,4000\n")
    return folder


def test_total_cost_at_equilibrium_from_gmns_tables(gmns_folder):
    result = equilibrium(gmns_folder, "link.csv", "demand.csv")
    assert result.summary["total_cost"] == pytest.approx(87_272.73, rel=1e-6)


def test_a_gmns_folder_brings_its_nodes_units_and_demands(gmns_folder):
    result = solved(evenflow.read(gmns_folder), "equilibrium", gap=1e-10)
    assert list(result.table("links")["flow"]) == pytest.approx([3545.45, 454.55], abs=0.01)
    assert said(result, "in mile and mph; the median link takes 12.5 minutes")


def test_k_paths_on_roads_go_by_free_flow_cost():
    assert equilibrium("k-paths-by-hops", k_paths=2).summary["total_cost"] == pytest.approx(300.0045)


@pytest.mark.parametrize(
    ("case", "file"),
    [
        ("zone-matrix-read-as-labels", "od.csv"),
        ("zone-matrix-read-as-labels", "od.npy"),
        ("omx-refused", "od.omx"),
    ],
)
def test_a_matrix_is_sized_by_zones(case, file):
    demands = demands_of(read(case, "net.tntp", file))
    assert sum(demands.values()) == 135
    assert {node for pair in demands for node in pair} == {"1", "2", "3"}
    assert demands["3", "1"] == (20 if file == "od.omx" else 15)


def test_gravity_goes_between_zones():
    demands = demands_of(read("gravity-ignores-zones", "net.tntp", gravity=600))
    assert list(demands.values()) == pytest.approx([100] * 6)


def test_a_node_files_header_decides_its_columns():
    network = read("node-file-wrong-columns", "links.csv", "trips.csv")._model.network
    assert network.position[network.numbers["1"]].tolist() == [7.25, 50.5]


def test_traffic_through_likely_centroids_is_warned_of():
    files = [CASES / "centroid-shortcut" / name for name in ("links.csv", "trips.csv")]
    warning = "traffic of 100 passes through 1 node where trips begin or end: 3"
    for options, cost, warned in (
        ({}, 105, True),
        ({"zones": 3}, 805, False),
        ({"through_zones": True}, 105, False),
    ):
        result = solved(evenflow.read(*files, **options), "equilibrium")
        assert (result.summary["total_cost"], said(result, warning)) == (pytest.approx(cost), warned)


@pytest.mark.parametrize(
    ("case", "demands", "objective", "columns"),
    [
        ("lanes-ignored", "trips.csv", "equilibrium", ["lanes"]),
        ("classes-summed", "trips.csv", "congestion", ["class", "pce"]),
        ("priority-ignored", "demands.csv", "congestion", ["priority"]),
    ],
)
def test_a_column_that_no_objective_reads_is_named(case, demands, objective, columns):
    result = solved(read(case, "links.csv", demands), objective)
    assert all(said(result, f'"{column}"') for column in columns)


def test_a_preload_slows_its_link():
    links = equilibrium("preload-ignored").table("links")
    assert links["flow"] == pytest.approx([300, 700])
    assert links["utilization"] == pytest.approx([0.7, 0.7])
    assert links["time"] == pytest.approx([17, 17])


def test_a_truck_counts_as_its_pce():
    result = equilibrium("classes-summed")
    assert list(result.table("commodities")["time"]) == pytest.approx([20, 20])
    assert result.summary["total_cost"] == pytest.approx(14_000)
    assert [result.table("links")[name][0] for name in ("flow", "flow_car", "flow_truck")] == [1000, 500, 200]


def test_a_conical_function_is_read():
    assert equilibrium("conical-refused").table("links")["flow"] == pytest.approx(
        [1055.333, 444.667], abs=1e-3
    )
