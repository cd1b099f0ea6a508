import itertools
import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evenflow
from agents.descent.plan import Plan
from agents.wardrop.replication import migration_rates, replicate
from agents.wardrop.sampling import rebalance
from agents.wardrop.sums import expensive_flow
from benchmarks.dags import diamonds
from billboard.codec import decode
from flowmodel.flows.changes import apply_change
from flowmodel.flows.latency import beckmann
from flowmodel.graph.dags import Dags, tidy
from flowmodel.model.travel_times import complete_travel_times
from tests.support.bench import Bench
from tests.support.roads import PUBLISHED, city, random_roads, relative_gap
from tests.support.sizes import large_but

ON_DAGS = ["replication", "sampling"]


def started(problem, rule, **tuning):
    bench = Bench(problem, 1, objective="equilibrium", rule=rule, **tuning)
    bench.round()
    return bench, bench.rule.state(0, decode(bench.board.row("entries", "0")))


def explicit(bench, dags):
    """Definition 4: each path of a one-commodity DAG, as places in it, with its flow."""
    network, found = bench.job.problem.network, {}
    tail, head = network.tail[dags.link], network.head[dags.link]

    def walk(node, path, flow):
        leaving = np.flatnonzero(tail == node)
        if not len(leaving):
            found[path] = flow
        for at in leaving:
            walk(head[at], (*path, at), flow * dags.flow[at] / dags.flow[leaving].sum())

    walk(tail[0], (), bench.job.problem.demands.amount[0])
    return found


def small_dag(seed):
    graph = nx.DiGraph([(a, b) for a, b in itertools.combinations(range(6), 2) if b - a < 4])
    bench, _ = started(
        complete_travel_times(evenflow.Problem.from_networkx(graph, {(0, 5): 2.0})._model), "replication"
    )
    draw, links = np.random.default_rng(seed), graph.number_of_edges()
    rough = Dags(np.array([0, links]), np.arange(links, dtype=np.int32), draw.uniform(0.5, 2, links))
    return bench, tidy(bench.job.graph, bench.job.group(0), rough, 0.0), draw.uniform(1, 5, links)


@given(st.integers(0, 10**6))
@settings(max_examples=15)
def test_replication_equals_the_update_path_by_path(seed):
    bench, dags, price = small_dag(seed)
    paths, graph, group = explicit(bench, dags), bench.job.graph, bench.job.group(0)
    assert len(paths) == 13
    cost = {path: price[dags.link[list(path)]].sum() for path in paths}
    rate = migration_rates(graph, group, dags, price, price)
    assert rate[0] <= 1 / max(cost.values())
    expected = np.zeros(len(dags.flow))
    for path, flow in paths.items():
        migrants = sum(flow * other / 2.0 * (cost[sampled] - cost[path]) for sampled, other in paths.items())
        expected[list(path)] += flow + rate[0] * migrants
    assert replicate(graph, group, dags, price, rate) == pytest.approx(expected, rel=1e-12)


@given(st.integers(0, 10**6), st.floats(0, 3))
@settings(max_examples=15)
def test_the_measure_of_expensive_flow_is_that_of_definition_2(seed, margin):
    bench, dags, price = small_dag(seed)
    paths = [(flow, price[dags.link[list(path)]].sum()) for path, flow in explicit(bench, dags).items()]
    mean = sum(flow * cost for flow, cost in paths) / 2.0
    found = expensive_flow(bench.job.graph, bench.job.group(0), dags, price, margin)
    assert found == pytest.approx(sum(flow for flow, cost in paths if cost > mean + margin), abs=1e-12)


def test_sampling_removes_what_algorithm_2_expects():
    bench, dags, price = small_dag(3)
    paths, links = explicit(bench, dags), len(dags.link)
    mean, log_m = (dags.flow * price[dags.link]).sum() / 2.0, math.log2(links)
    expected = np.zeros(links)
    for path, flow in paths.items():
        cost, bottleneck = price[dags.link[list(path)]].sum(), dags.flow[list(path)].min()
        removed = min(2.0 / links, bottleneck) / (7 * log_m) * max(cost - mean, 0) / (8.0 * cost)
        removed *= math.ceil(links * log_m) * flow / 2.0
        expected += dags.flow / 2.0 * removed
        expected[list(path)] -= removed
    random = np.random.default_rng(0)
    rounds = [rebalance(bench.job.graph, bench.job.group(0), dags, price, 8.0, random) for _ in range(2000)]
    assert np.mean(rounds, axis=0) - dags.flow == pytest.approx(expected, abs=0.03 * np.abs(expected).max())


@pytest.mark.parametrize("rule", ON_DAGS)
def test_a_billion_paths_take_one_number_a_link(rule):
    bench, dags = started(diamonds(30), rule, gap=1e-9)
    assert len(dags.link) == 60
    first = bench.assessment()
    for _ in range(200):
        assert bench.round()
    last = bench.assessment()
    assert last.gap < first.gap
    assert len(bench.board.row("entries", "0")) < 1200
    assert len(bench.certifier.paths(last).flow) <= 60


@given(st.integers(0, 10**6), st.sampled_from(ON_DAGS), st.sampled_from(["equilibrium", "system-optimum"]))
@settings(max_examples=20)
def test_flow_is_conserved_and_the_potential_never_rises_in_lock_step(seed, rule, objective):
    graph, demands, problem = random_roads(seed)
    bench = Bench(complete_travel_times(problem._model), 3, objective=objective, rule=rule, gap=1e-9)
    bench.round()
    trail = [bench.assessment()]
    for _ in range(40):
        bench.overlapping_round()
        trail.append(bench.assessment())
        assert trail[-1].complete
        assert trail[-1].value <= trail[-2].value * (1 + 1e-12)
    found = relative_gap(graph, demands, bench.certifier.paths(trail[-1]), objective == "system-optimum")
    assert found == pytest.approx(trail[-1].gap, abs=1e-8)


@pytest.mark.parametrize(
    ("rule", "gap"), large_but([("replication", 1e-4), ("sampling", 0.1)], ("replication", 1e-4))
)
def test_sioux_falls_reaches_a_delta_epsilon_equilibrium_with_the_published_constants(rule, gap):
    bench = Bench(
        complete_travel_times(city("SiouxFalls")._model), 2, objective="equilibrium", rule=rule, gap=gap
    )
    bench.round()
    potential = math.inf
    for count in range(20_000):
        bench.overlapping_round()
        now = beckmann(bench.rule.curves.latency, bench.rule.totals(bench.reading()))
        assert now <= potential * (1 + 1e-12)
        potential = now
        if count % 25 == 0 and (assessment := bench.assessment()).holds:
            break
    assert assessment.holds
    assert assessment.figures["expensive_in_dags"] <= 0.1
    assert assessment.bound <= PUBLISHED["SiouxFalls"] <= assessment.value


@given(st.integers(0, 10**6), st.sampled_from(["equilibrium", "system-optimum"]), st.integers(1, 4))
@settings(max_examples=40)
def test_descent_comes_to_rest_at_the_optimum_and_climbs_only_by_momentum(seed, objective, slots):
    graph, demands, problem = random_roads(seed)
    bench = Bench(complete_travel_times(problem._model), slots, objective=objective, gap=1e-5)
    bench.round()
    value = bench.assessment().value
    for _ in range(3000):
        if not bench.overlapping_round():
            break
        value, before = bench.assessment().value, value
        has_momentum = slots > 1 and Plan.read(bench.reading().shared).balanced > 1
        assert has_momentum or value <= before * (1 + 1e-12)
    paths = bench.certifier.paths(bench.assessment())
    assert relative_gap(graph, demands, paths, objective == "system-optimum") <= 1e-5


@pytest.mark.parametrize("rule", ["descent", *ON_DAGS])
def test_a_fresh_actor_for_every_step_gives_the_same_flows(rule):
    problem = complete_travel_times(random_roads(4)[2]._model)
    steady, renewed = (Bench(problem, 2, objective="equilibrium", rule=rule, gap=1e-9) for _ in "ab")
    for _ in range(10):
        steady.round()
        renewed.steppers = [renewed.fresh(slot) for slot in range(2)]
        renewed.round()
    assert steady.board.rows("entries") == renewed.board.rows("entries")


def test_a_dag_grows_to_turn_a_link_round():
    """The first DAG has a > b. Once the first link is narrowed, the equilibrium needs b > a."""
    graph = nx.DiGraph()
    for ends, free, b in (("sa", 1, 1), ("sb", 3, 0), ("ab", 1, 0), ("ba", 1, 0), ("at", 4, 0), ("bt", 1, 9)):
        graph.add_edge(*ends, capacity=1, free_flow_time=free, b=b, power=1)
    problem = complete_travel_times(evenflow.Problem.from_networkx(graph, {("s", "t"): 2})._model)
    bench, dags = started(problem, "replication", gap=1e-4)
    assert problem.network.ids.index("b-a") not in dags.link
    bench.publish(bench.job.revise(apply_change(problem, {"link": "s-a", "capacity": 0.1})))
    assert any(not bench.round() for _ in range(20_000))
    loads = dict(zip(problem.network.ids, bench.rule.totals(bench.reading()), strict=True))
    assert loads["b-a"] == pytest.approx(2 - 0.3 - 4 / 9, abs=0.01)
