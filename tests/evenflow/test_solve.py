import statistics
import subprocess
import sys
import threading

import networkx as nx
import pytest

import evenflow
from benchmarks.common import HARD_OPTIMA, hard
from coordinator.objectives.checks.result import verify
from flowmodel.flows.lp import least_bandwidth, least_congestion
from tests.support.checker import check
from tests.support.instances import (
    EXAMPLES,
    OPTIMA,
    TOWNS_OPTIMUM,
    data,
    random_graph,
    random_problem,
    repetita,
    towns,
)
from tests.support.sizes import large_but


@pytest.mark.parametrize("name", large_but(OPTIMA, "Abilene", "Geant2012", "Deltacom", "rf3257_real_hard"))
def test_every_known_optimum_is_enclosed(name, tmp_path):
    problem = evenflow.read(*repetita(name))
    for gap in (1e-3, 1e-4):
        result = evenflow.solve(problem, gap=gap)
        assert result.gap <= gap
        assert result.bound * (1 - 1e-6) <= OPTIMA[name] <= result.value * (1 + 1e-6)
    check(result)
    result.save(tmp_path)
    assert verify(problem._model, tmp_path).gap <= 1e-4


@pytest.mark.parametrize(
    "name", large_but(HARD_OPTIMA, "ring", "wheel", "jelly64p", "cube8", "fat16", "planned60", "wide200")
)
def test_networks_with_many_tight_links_converge(name):
    data()
    result, (least, most) = evenflow.solve(evenflow.read(*hard(name)), actors=2), HARD_OPTIMA[name]
    assert result.status == "converged"
    assert result.gap <= 1e-3
    assert result.bound <= most * (1 + 1e-6)
    assert result.value >= least * (1 - 1e-6)


@pytest.mark.parametrize("name", ["sndlib/germany50", "sndlib/polska", "sndlib/janos-us"])
def test_real_backbones_agree_with_highs(name):
    problem = evenflow.read(f"topohub:{name}")
    check(evenflow.solve(problem), least_congestion(problem._model).value)


@pytest.mark.parametrize("name", ["Geant2012", "Deltacom", "synth50_opt_hard"])
def test_weighted_bandwidth_is_near_the_least_possible(name):
    problem = evenflow.read(*repetita(name))
    results, metric = [evenflow.solve(problem) for _ in range(9)], problem._model.network.metric
    used = [result._outcome.paths.loads(len(metric)) @ metric for result in results]
    least = least_bandwidth(problem._model, max(result.value for result in results) * (1 + 1e-9)).value
    assert 1 - 1e-6 <= statistics.median(used) / least <= 1.05


@pytest.mark.parametrize("factor", [1e-6, 1e9])
def test_units_change_nothing(factor):
    graph, demands = random_graph(7, nodes=12, commodities=60)
    plain = evenflow.solve(evenflow.Problem.from_networkx(graph, demands), gap=1e-7)
    for *_, link in graph.edges(data=True):
        link["capacity"] *= factor
    scaled = evenflow.solve(evenflow.Problem.from_networkx(graph, demands, scale=factor), gap=1e-7)
    check(scaled)
    assert scaled.value == pytest.approx(plain.value, rel=1e-7)


def test_a_case_small_enough_to_do_by_hand():
    graph = nx.DiGraph()
    graph.add_edges_from(
        [("a", "b", {"capacity": 1}), ("a", "c", {"capacity": 2}), ("c", "b", {"capacity": 5})]
    )
    result = evenflow.solve(evenflow.Problem.from_networkx(graph, {("a", "b"): 3.0}), gap=1e-6)
    check(result, 1.0)
    assert [(route.nodes, round(route.split, 3)) for route in result.paths("a", "b")] == [
        (("a", "c", "b"), 0.667),
        (("a", "b"), 0.333),
    ]
    assert result.paths("b", "a") == []
    assert result.to_networkx()["c"]["b"]["utilization"] == pytest.approx(0.4, rel=1e-5)
    assert result.summary["ecmp"] == 3


def test_demand_with_no_path_is_reported_and_the_rest_solved():
    problem = evenflow.Problem.from_networkx(nx.DiGraph(["ab", "cd"]), {("a", "b"): 0.5, ("a", "d"): 2})
    result = evenflow.solve(problem)
    check(result, 0.5)
    assert [result.summary[key] for key in ("offered", "routed", "unroutable")] == [2.5, 0.5, 2]
    assert "a > d" in result.summary["warnings"][-1]


@pytest.mark.parametrize("rule", ["descent", "greedy"])
@pytest.mark.parametrize(
    ("demands", "status"), [({("a", "b"): 0}, "converged"), ({("b", "a"): 1}, "infeasible")]
)
def test_nothing_to_route_gives_zero(demands, status, rule, tmp_path):
    problem = evenflow.Problem.from_networkx(nx.DiGraph(["ab"]), demands)
    result = evenflow.solve(problem, rule=rule)
    result.save(tmp_path)
    assert (result.status, *verify(problem._model, tmp_path)[:3]) == (status, 0, 0, 0)


@pytest.mark.parametrize("limit", [{"k_paths": 2}, {"tunnels": EXAMPLES / "tunnels.csv"}])
def test_restricted_paths_are_certified_for_the_restricted_problem(limit, tmp_path):
    result = evenflow.solve(towns(), **limit)
    problem = result._outcome.problem
    check(result, least_congestion(problem).value)
    assert result.bound > TOWNS_OPTIMUM
    result.save(tmp_path)
    assert verify(problem, tmp_path).gap <= 1e-3
    assert len((tmp_path / "paths.csv").read_text().splitlines()) == len(problem.tunnels.flow) + 1


@pytest.mark.parametrize(("max_hops", "optimum"), [(1, 3.0), (2, 1.5), (3, 1.0)])
def test_a_hop_limit_binds_and_is_certified(max_hops, optimum):
    """There is one path each of one, two and three links."""
    graph = nx.DiGraph(["ab", "ac", "cb", "ad", "de", "eb"])
    problem = evenflow.Problem.from_networkx(graph, {("a", "b"): 3.0}, capacity=1)
    result = evenflow.solve(problem, max_hops=max_hops)
    check(result, optimum)
    assert sorted(len(route.links) for route in result.paths("a", "b")) == list(range(1, max_hops + 1))
    assert evenflow.verify(problem, result).problems == []


@pytest.mark.parametrize(("epsilon", "speed"), [(0.4, 1), (0.1, 100)])
@pytest.mark.large
def test_greedy_ends_within_twice_epsilon(epsilon, speed):
    problem = evenflow.Problem.from_networkx(nx.cycle_graph(3), {(0, 1): 2.0, (2, 1): 0.1})
    result = evenflow.solve(problem, rule="greedy", epsilon=epsilon, speed=speed)
    check(result, 1.05)
    assert result.value <= least_congestion(problem._model).value * (1 + 2 * epsilon) < result.summary["ecmp"]


def test_a_rule_that_rests_short_of_the_target_has_stalled():
    result = evenflow.solve(towns(), rule="greedy", epsilon=1, speed=30, gap=1e-9, actors=1)
    assert result.status == "stalled"
    assert result.bound < TOWNS_OPTIMUM < result.value


def test_a_time_limit_still_gives_a_whole_certified_routing(tmp_path):
    """At a millionth of its published speed, `greedy` would need years on any machine."""
    problem = random_problem(1, nodes=20, chords=30, commodities=100)
    result = evenflow.solve(problem, rule="greedy", speed=1e-6, time_limit=1e-4)
    assert result.status == "time-limit"
    result.save(tmp_path)
    assert 0 < verify(problem._model, tmp_path).bound < result.value


def test_a_warm_start_is_repaired_to_fit():
    graph, demands = random_graph(3, nodes=12, commodities=40)
    cold = evenflow.solve(evenflow.Problem.from_networkx(graph, demands), actors=2)
    reordered = nx.MultiDiGraph(list(graph.edges(keys=True, data=True))[:0:-1])
    problem = evenflow.Problem.from_networkx(reordered, {**dict(list(demands.items())[:2:-1]), (0, 5): 1.0})
    check(evenflow.solve(problem, warm_start=cold), least_congestion(problem._model).value)


def test_a_warm_start_begins_where_the_result_ended(tmp_path):
    problem = evenflow.read("topohub:sndlib/germany50")
    cold = evenflow.solve(problem, gap=1e-5)
    cold.save(tmp_path)
    warm = evenflow.solve(problem, warm_start=tmp_path)
    check(warm)
    assert max(warm._outcome.metrics["value"]) <= cold.value * 1.001


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rule": "gredy"}, 'did you mean "greedy"'),
        ({"objective": "beauty"}, "choose from congestion"),
        ({"gap": -1}, "--gap.*negative"),
        ({"gap": 0}, "--gap.*finer"),
        ({"actors": 0}, "--actors"),
        ({"epsilon": 0.1}, "--rule greedy"),
        ({"k_paths": 2, "tunnels": "x"}, "drop one"),
        ({"time_limit": float("nan")}, "--time-limit"),
        ({"warm_start": "nowhere"}, "not a result"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(evenflow.InputError, match=message):
        evenflow.solve(towns(), **options)


def test_solve_is_silent_and_leaves_no_thread(capfd):
    before = set(threading.enumerate())
    assert evenflow.solve(towns()).summary["actors"] in (6, 1)
    assert not [thread for thread in set(threading.enumerate()) - before if "coordinator" not in thread.name]
    assert capfd.readouterr() == ("", "")


def test_solve_imports_neither_ray_nor_redis_nor_other_slow_libraries():
    code = "import evenflow, sys; evenflow.solve(evenflow.read(sys.argv[1]))"
    code += "; print({'ray', 'redis', 'scipy.sparse', 'h5py'} & {*sys.modules})"
    assert (
        subprocess.check_output([sys.executable, "-c", code, EXAMPLES / "ring.json"], text=True) == "set()\n"
    )
