import json

import networkx as nx
import numpy as np
import pytest

import evenflow
from benchmarks.common import tntp
from coordinator.objectives.checks.result import verify
from flowmodel.flows.lp import least_congestion
from flowmodel.results.loading import Damaged
from tests.support.commands import cli, cli_json
from tests.support.instances import EVERY_KIND, EXAMPLES, data, towns
from tests.support.roads import PUBLISHED, braess, city, flow_error
from tests.support.sizes import large_but

NET = """<NUMBER OF ZONES> 3
<NUMBER OF NODES> 4
<FIRST THRU NODE> 4
<NUMBER OF LINKS> 4
<END OF METADATA>
~ init term capacity length time b power speed toll type ;
1 2 10 1 1 0.15 4 0 0 1 ;
2 3 10 1 1 0.15 4 0 0 1 ;
1 4 10 2 5 0.15 4 0 7 1 ;
4 3 10 2 5 0.15 4 0 0 1 ;
"""
TRIPS = "<NUMBER OF ZONES> 3\n<TOTAL OD FLOW> 12\n<END OF METADATA>\nOrigin 1\n2 : 2.0; 3 : 10.0;\n"


def files(folder, net=NET, trips=TRIPS):
    (folder / "a_net.tntp").write_text(net)
    (folder / "a_trips.tntp").write_text(trips)
    return folder / "a_net.tntp", folder / "a_trips.tntp"


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_published_objectives_and_flows(name, tmp_path):
    problem = city(name)
    result = evenflow.solve(problem, "equilibrium", gap=1e-10)
    assert result.value == pytest.approx(PUBLISHED[name], rel=1e-9)
    assert flow_error(name, result) <= 1e-3
    result.save(tmp_path)
    assert verify(problem._model, tmp_path).gap <= 1e-10
    ours, theirs = (
        np.loadtxt(p, skiprows=1) for p in (tmp_path / "flow.tntp", data("tntp", f"{name}_flow.tntp"))
    )
    assert ours[:, [0, 1, 3]] == pytest.approx(theirs[:, [0, 1, 3]], rel=1e-5)


@pytest.mark.usefixtures("ray")
@pytest.mark.parametrize("name", large_but(PUBLISHED, "Anaheim"))
def test_the_published_objectives_on_ray_with_actors_killed(name, tmp_path):
    (tmp_path / "kills").write_text('fault = [{kind = "kill", actor = 0, at = 0.02}]')
    with evenflow.launch(city(name), "equilibrium", gap=1e-7, actors=2, faults=tmp_path / "kills") as run:
        result = run.wait(120)
    assert result.status == "converged"
    assert result.summary["faults"][0]["recovery"] > 0
    assert result.value == pytest.approx(PUBLISHED[name], rel=1e-6)
    assert flow_error(name, result) <= 0.1


@pytest.mark.usefixtures("ray")
@pytest.mark.parametrize(
    ("rule", "speed"), large_but([("replication", 1), ("sampling", 12)], ("replication", 1))
)
def test_the_published_rules_on_ray(rule, speed, tmp_path):
    problem = city("SiouxFalls")
    with evenflow.launch(problem, "equilibrium", rule=rule, speed=speed, gap=0.02, actors=2) as run:
        result = run.wait(120)
    assert result.status == "converged"
    assert result.summary["expensive_in_dags"] <= 0.1
    result.save(tmp_path)
    assert verify(problem._model, tmp_path).bound <= PUBLISHED["SiouxFalls"] <= result.value


def test_braess_and_the_tolls_that_cure_it():
    selfish = evenflow.solve(braess(), "equilibrium", gap=1e-10, price_of_anarchy=True)
    best = evenflow.solve(braess(), "system-optimum", gap=1e-10)
    assert (selfish.summary["total_cost"], best.value) == pytest.approx((552, 498))
    assert selfish.summary["price_of_anarchy"] == pytest.approx(552 / 498)
    assert selfish.commodities()[0]["time"] == pytest.approx(92)
    graph = nx.DiGraph()
    for tail, head, link in best.to_networkx().edges(data=True):
        terms = {"sa": "0 10", "bt": "0 10", "ab": "10 1"}.get(tail + head, "50 1")
        graph.add_edge(tail, head, coefficients=terms, toll=link["marginal_toll"])
    tolled = evenflow.Problem.from_networkx(graph, {("s", "t"): 6}, toll_factor=1)
    assert evenflow.solve(tolled, "equilibrium", gap=1e-10).summary["total_time"] == pytest.approx(498)


@pytest.mark.parametrize("trips", [4, 5, 6, 6.3, 7, 8.5])
def test_rounding_does_not_stop_the_last_small_moves(trips):
    """All three paths are used, and the one over the bridge has (80 − 9 × trips) / 13."""
    result = evenflow.solve(
        evenflow.read(EXAMPLES / "roads.csv", {("Home", "Work"): trips}), "equilibrium", gap=1e-12
    )
    assert result.status == "converged"
    assert result.table("links")["flow"][2] == pytest.approx((80 - 9 * trips) / 13, abs=1e-9)


def test_braess_by_the_command_line(tmp_path):
    data()
    options = ("--gap", 1e-10, "--price-of-anarchy", "--out", tmp_path)
    summary = cli_json("solve", *tntp("Braess"), "--objective", "system-optimum", *options)
    assert (summary["value"], summary["equilibrium_cost"]) == pytest.approx((498, 552))
    assert "Valid: total cost 498" in cli("verify", *tntp("Braess"), "--result", tmp_path).stdout


@pytest.mark.parametrize(
    ("name", "oddities"),
    [
        ("berlin-center", ["parallel links join 6 pairs", "0 on 8,806 links", "865 zones"]),
        (
            "munich",
            [
                "reach 2146237932",
                "no <FIRST THRU NODE>",
                "line 1418: the free_flow_time is empty",
                "19 links closed by a capacity of 0",
                "97 links with an infinite time",
                "284 zones, and the network 742",
                "237 demands from a node to itself",
                "no path for 13,086",
            ],
        ),
    ],
)
def test_odd_cities_solve_and_their_oddities_are_named(name, oddities):
    result = evenflow.solve(city(name), "equilibrium", gap=1e-3)
    assert result.status == "converged"
    assert [oddity for oddity in oddities if oddity not in "\n".join(result.summary["warnings"])] == []


@pytest.mark.parametrize(
    ("objective", "options"),
    [
        ("equilibrium", {}),
        ("equilibrium", {"rule": "replication"}),
        ("system-optimum", {"max_hops": 2}),
        ("equilibrium", {"k_paths": 3}),
        ("congestion", {}),
    ],
)
def test_no_traffic_passes_through_a_zone(objective, options, tmp_path):
    problem = evenflow.read(*files(tmp_path))
    result = evenflow.solve(problem, objective, **options)
    assert [route.nodes for route in result.paths(1, 3)] == [("1", "4", "3")]
    open_zones = evenflow.read(
        *files(tmp_path, NET.replace("NODE> 4\n<NUMBER OF L", "NODE> 1\n<NUMBER OF L"))
    )
    shortcut = evenflow.solve(open_zones, "equilibrium")
    assert evenflow.solve(problem, objective, warm_start=shortcut, **options).paths(1, 3)[0].split == 1
    shortcut.save(tmp_path / "out")
    with pytest.raises(Damaged, match="pass through a zone"):
        verify(problem._model, tmp_path / "out")


@pytest.mark.parametrize(("first_through", "ecmp", "least"), [(4, 1.0, 1.0), (1, 0.7, 0.6)])
def test_ecmp_and_the_linear_program_keep_out_of_zones_too(first_through, ecmp, least, tmp_path):
    """Of the two shortest ways from 1 to 3, one leads through node 2, beside the trips that end there."""
    problem = evenflow.read(*files(tmp_path, NET.replace("THRU NODE> 4", f"THRU NODE> {first_through}")))
    result = evenflow.solve(problem)
    assert result.summary["ecmp"] == pytest.approx(ecmp)
    assert least_congestion(problem._model).value == pytest.approx(least)
    assert evenflow.verify(problem, result).problems == []


def test_tags_that_change_the_answer_are_obeyed_and_options_overrule_them(tmp_path):
    trips = "<TOLL FACTOR> 2\n<DEMAND MULTIPLIER> 0.5\n" + TRIPS.replace(";", "")
    paths = files(tmp_path, "<DISTANCE FACTOR> 0.25\n" + NET.replace("\n", "\r\n"), trips)
    (tmp_path / "a_node.tntp").write_text("1 0 0\n2 1 0\n3 2 0\n4 1 5\n")
    trip = evenflow.solve(evenflow.read(*paths), "equilibrium").commodities()[1]
    assert (trip["demand"], trip["cost"] - trip["time"]) == pytest.approx((5, 2 * 7 + 0.25 * 4))
    cli("solve", *paths, "--objective", "equilibrium", "--toll-factor", 0, "--out", tmp_path / "out")
    assert "--toll-factor 0" in cli("verify", *paths, "--result", tmp_path / "out").stdout
    assert "4,1.0,5.0" in (tmp_path / "out" / "nodes.csv").read_text()


def test_lanes_are_not_tolls(tmp_path):
    header = "<ORIGINAL HEADER>~ from to capacity (per lane) length time b power speed critical lanes ;\n"
    problem = evenflow.read(*files(tmp_path, header + NET.replace("7 1 ;", "7 3")), toll_factor=1)
    link = evenflow.solve(problem, "equilibrium").to_networkx()["1"]["4"]
    assert (link["capacity"], link["cost"]) == (30, link["time"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("4 3 10 2 5 0.15 4 0 0 1 ;\n", "", "line 4: 4 links are declared, but 3 follow"),
        ("2 3 10 1 1 0.15 4 0 0 1", "2 3 10 1", 'line 8: "2 3 10 1" is not a whole row'),
        ("1 4 10 2 5", "1 4 10 2 -5", 'line 9: free_flow_time "-5" is negative'),
        ("1 4 10 2 5 0.15 4", "1 4 1 2 5 0.15 400", "could take over 1e200 on 1 link"),
        ("3 : 10.0", "9 : 10.0", 'line 5: node "9" is not in the network'),
        ("3 : 10.0", "3 10.0", "line 5: .* is not a list of trips"),
        ("Origin 1\n2 : 2.0;", "2 : 2.0;\nOrigin 1", "line 4: .* comes before any origin"),
    ],
)
def test_bad_tntp_is_refused_with_its_place(old, new, message, tmp_path):
    paths = files(tmp_path, NET.replace(old, new), TRIPS.replace(old, new))
    with pytest.raises(evenflow.InputError, match=message):
        evenflow.solve(evenflow.read(*paths), "equilibrium")


def test_columns_of_travel_times_trouble_only_those_who_need_them(tmp_path):
    (tmp_path / "links.csv").write_text("source,target,capacity,length\na,b,4,12 stops\n")
    problem = evenflow.read(tmp_path / "links.csv", gravity=2)
    assert evenflow.solve(problem).value == 0.5
    with pytest.raises(evenflow.InputError, match='line 2: length "12 stops" is not a number'):
        evenflow.solve(problem, "equilibrium")


def test_coefficients_are_not_taken_for_thousands(tmp_path):
    (tmp_path / "links.csv").write_text("source,target,capacity,coefficients\na,b,1,50 100\n")
    result = evenflow.solve(evenflow.read(tmp_path / "links.csv", gravity=2), "equilibrium")
    assert result.commodities()[0]["time"] == 250


def test_queues_by_hand_and_overloaded(tmp_path):
    graph = nx.MultiDiGraph([("a", "b", {"capacity": 9}), ("a", "b", {"capacity": 4})])
    for demand, objective, flows in (
        (8, "equilibrium", [6.5, 1.5]),
        (8, "system-optimum", [6, 2]),
        (20, "system-optimum", None),
    ):
        problem = evenflow.Problem.from_networkx(graph, {("a", "b"): demand}, latency="M/M/1")
        result = evenflow.solve(problem, objective, gap=1e-9)
        assert ("overload" in str(result.summary["warnings"])) == (flows is None)
        assert flows is None or [route.flow for route in result.paths("a", "b")] == pytest.approx(flows)
        result.save(tmp_path)
        assert verify(problem._model, tmp_path).gap <= 1e-9


@pytest.mark.parametrize(
    ("objective", "rule"),
    [("equilibrium", "descent"), ("system-optimum", "replication"), ("equilibrium", "sampling")],
)
def test_every_fault_heals(objective, rule, tmp_path):
    (tmp_path / "faults.toml").write_text(EVERY_KIND)
    speed = 12 if rule == "sampling" else None
    result = evenflow.solve(
        towns(), objective, rule=rule, speed=speed, actors=3, faults=tmp_path / "faults.toml"
    )
    assert result.status == "converged"
    assert all(fault["recovery"] for fault in result.summary["faults"])
    calm = evenflow.solve(evenflow.Problem(result._outcome.problem), objective, gap=1e-9)
    assert result.bound <= calm.value <= result.value * (1 + 1e-8)


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("summary.json", '"total_time": ', '"total_time": 1'),
        ("summary.json", '"average_excess_cost": ', '"average_excess_cost": 1'),
        ("summary.json", '"expensive_share": 0.0', '"expensive_share": 0.5'),
        ("summary.json", '"price_of_anarchy": 1.1', '"price_of_anarchy": 1.2'),
        ("summary.json", '"system-optimum"', '"equilibrium"'),
        ("links.csv", ",53.0,", ",52.0,"),
        ("commodities.csv", ",83.0", ",82.0"),
        ("flow.tntp", "\t53.0", "\t52.0"),
    ],
)
def test_verify_finds_each_false_figure(file, old, new, tmp_path):
    evenflow.solve(braess(), "system-optimum", gap=1e-12, price_of_anarchy=True).save(tmp_path / "first")
    evenflow.load(tmp_path / "first").save(tmp_path)
    assert (
        verify(braess()._model, tmp_path).value
        == json.loads((tmp_path / "summary.json").read_text())["value"]
    )
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new, 1))
    with pytest.raises(Damaged):
        verify(braess()._model, tmp_path)


@pytest.mark.parametrize(
    ("objective", "options", "message"),
    [
        ("equilibrium", {"rule": "sampling", "k_paths": 2}, "--k-paths is not an option of sampling"),
        ("congestion", {"price_of_anarchy": True}, "not an option of --objective congestion"),
        ("equilibrium", {"delta": 3}, '--delta "3.0" is out of range'),
    ],
)
def test_options_that_do_not_apply_are_refused(objective, options, message):
    with pytest.raises(evenflow.InputError, match=message):
        evenflow.solve(towns(), objective, **options)
