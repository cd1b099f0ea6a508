import random
from collections import defaultdict

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import evenflow
from agents.admission.oracle import cheapest_flow, thicken
from benchmarks.admission import first_come, offline, stream
from coordinator.objectives.checks.result import verify
from flowmodel.graph.search import graph_of, group_of
from flowmodel.results.loading import Damaged
from tests.support.checker import rows
from tests.support.instances import random_problem
from tests.support.sizes import large_but

RULES = ["primal-dual", "strict"]


def decided(graph, requests, rule="primal-dual", **options):
    problem = evenflow.Problem.from_networkx(graph, requests=requests)
    result = evenflow.solve(problem, "admission", rule=rule, **options)
    assert result.status == "converged"
    return problem, result


def overbooking(result, requests):
    """Asserts that each request is served whole or not at all, and a small one on one path."""
    network, served = result._outcome.problem.network, defaultdict(list)
    for owner, flow, links in rows(result._outcome.paths):
        served[owner].append((flow, links))
    worst = 0.0
    for owner, paths in served.items():
        assert sum(flow for flow, _ in paths) == pytest.approx(requests[owner]["demand"], rel=1e-9)
        assert len(paths) == 1 or requests[owner]["demand"] > network.capacity.min()
        moment, loads = requests[owner].get("start", 0), defaultdict(float)
        for other, theirs in served.items():
            for flow, links in theirs * (
                requests[other].get("start", 0) <= moment < requests[other].get("end", 1e99)
            ):
                for link in links:
                    loads[link] += flow * requests[other].get("machines", {}).get(network.ids[link], 1)
        worst = max(worst, *(load / network.capacity[link] for link, load in loads.items()))
    return worst


@pytest.mark.parametrize("kind", large_but(["random", "rising", "hogs", "timed"], "random", "hogs"))
def test_two_thirds_of_the_offline_optimum_at_every_prefix_and_loads_within_bounds(kind, tmp_path):
    graph, requests = stream(kind, 2, 30)
    (problem, loose), (_, strict) = (decided(graph, requests, rule) for rule in RULES)
    earned = np.cumsum([row["benefit"] * (row["routed"] > 0) for row in loose.commodities()])
    for count in (1, 2, 3, 6, 12, 20, 30):
        best = offline(loose._outcome.problem, count)
        assert earned[count - 1] >= 2 / 3 * best * (1 - 1e-6)
    assert any(row["routed"] > 4 for row in loose.commodities())
    assert overbooking(loose, requests) == pytest.approx(loose.summary["overbooking"])
    assert loose.summary["overbooking"] <= loose.summary["beta"]
    assert overbooking(strict, requests) <= 1 + 1e-9
    assert max(strict.value, first_come(loose._outcome.problem)) <= best * (1 + 1e-3)
    assert loose.bound <= 1.5 * loose.value * (1 + 1e-9)
    for result in (loose, strict):
        result.save(tmp_path)
        assert verify(problem._model, tmp_path).bound >= best * (1 - 1e-6)


def test_algorithm_1_by_hand():
    """On one link of capacity 1, k unit requests leave x = 2^(k/2) − 1, which passes 2 at k = 4."""
    _, result = decided(nx.DiGraph(["ab"]), [{"source": "a", "target": "b", "demand": 1}] * 6)
    assert [row["routed"] for row in result.commodities()] == [1, 1, 1, 1, 0, 0]
    assert result.to_networkx()["a"]["b"]["price"] == pytest.approx(3)
    assert result.summary["beta"] == pytest.approx(2 * np.log2(1 + 3 * 2 * 2))
    assert "β = 7.401 times its capacity, and reached 4 times" in result.summary["warnings"][-1]


@given(st.integers(0, 10**6))
def test_the_oracle_meets_lemma_1(seed):
    model, draw = random_problem(seed, commodities=1)._model, np.random.default_rng(seed)
    network, pair = model.network, group_of(model, np.arange(1))
    links, nodes = len(network.ids), np.eye(len(network.nodes))
    room = draw.choice([1e-4, 0.2, 0.3333, 0.4999, 1], links)
    cost = draw.choice([0, 1e-6, 1, 1, 30], links) * draw.random(links)
    supply = nodes[pair.source[0]] - nodes[pair.target[0]]
    balance = nodes[:, network.tail] - nodes[:, network.head]
    least = linprog(cost * 1e6, A_eq=balance, b_eq=supply, bounds=[(0, each) for each in room])
    route = cheapest_flow(graph_of(network), graph_of(network, True), pair, room, cost)
    if least.status:
        assert route.least == np.inf
        return
    assert route.least == pytest.approx(least.fun / 1e6, rel=1e-6, abs=1e-13)
    route = thicken(route, 1 / (2 * links**2))
    flow = np.bincount(route.links, np.repeat(route.share, route.hops), links)
    assert balance @ flow == pytest.approx(supply, abs=1e-12)
    assert flow @ cost <= 2 * least.fun / 1e6 + 1e-13
    assert np.all(flow <= 2 * room)
    assert flow[flow > 0].min() >= 1 / (2 * links**2)


@given(st.integers(0, 10**6), st.sampled_from(RULES), st.sampled_from(["random", "timed"]))
@settings(max_examples=12)
def test_units_change_nothing(seed, rule, kind):
    (graph, requests), draw = stream(kind, seed, 60), random.Random(seed)
    plain = decided(graph, requests, rule)[1]._outcome
    size, money, clock = (10 ** draw.uniform(-9, 9) for _ in range(3))
    for *_, link in graph.edges(data=True):
        link["capacity"] *= size
    factors = {"demand": size, "benefit": money, "start": clock, "end": clock}
    scaled = [{key: value * factors.get(key, 1) for key, value in row.items()} for row in requests]
    other = decided(graph, scaled, rule)[1]._outcome
    assert other.paths.identities() == plain.paths.identities()
    assert other.paths.flow == pytest.approx(plain.paths.flow * size, rel=1e-6)
    assert other.summary["beta"] == pytest.approx(plain.summary["beta"])


def test_capacity_comes_back_when_a_request_ends():
    spans = [(0, 10), (5, 12), (10, 20), (0, None), (20, None)]
    requests = [
        {"source": "a", "target": "b", "demand": 1, "start": start, "end": end} for start, end in spans
    ]
    _, result = decided(nx.DiGraph(["ab"]), requests, "strict")
    assert [row["routed"] for row in result.commodities()] == [1, 0, 1, 0, 1]
    assert result.to_networkx()["a"]["b"]["utilization"] == 1


@pytest.mark.parametrize("rule", RULES)
def test_jobs_on_unrelated_machines(rule, tmp_path):
    draw = random.Random(2)
    graph = nx.MultiDiGraph([("in", "out", {"id": f"m{m}", "capacity": 4}) for m in range(4)])
    jobs = [
        {"source": "in", "target": "out", "demand": draw.choice([1, 3, 12]), "benefit": draw.uniform(1, 9)}
        | {"machines": {f"m{m}": draw.choice([0.2, 0.5, 1]) for m in draw.sample(range(4), 2)}}
        for _ in range(30)
    ]
    problem, result = decided(graph, jobs, rule)
    assert all(f"m{links[0]}" in jobs[owner]["machines"] for owner, _, links in rows(result._outcome.paths))
    assert overbooking(result, jobs) <= result.summary["beta"] * (1 + 1e-9)
    best = offline(result._outcome.problem, 30)
    assert rule == "strict" or result.value >= 2 / 3 * best
    result.save(tmp_path)
    assert verify(problem._model, tmp_path).bound >= best * (1 - 1e-6)


def test_neither_actors_nor_faults_change_a_decision(tmp_path):
    graph, requests = stream("timed", 5, 3000)
    kinds = ["kill", "corrupt", "wipe", "erase", "kill-server", "corrupt", "wipe"]
    (tmp_path / "faults").write_text(
        '[[fault]]\nkind = "slow"\nshare = 1\nfactor = 4\nseconds = 0.5\n'
        + "".join(f'[[fault]]\nkind = "{kind}"\nat = {0.04 * at}\n' for at, kind in enumerate(kinds, 1))
    )
    calm = decided(graph, requests, actors=1)[1]._outcome
    rough = decided(graph, requests, actors=3, faults=tmp_path / "faults")[1]._outcome
    assert rough.paths.identities() == calm.paths.identities()
    assert np.array_equal(rough.paths.flow, calm.paths.flow)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("paths.csv", "0,a,b,1.0,", "0,a,b,0.5,", "only part of the demand"),
        ("commodities.csv", "row-1,1.0,0.0,,,,1.0", "row-1,1.0,0.0,,,,0.5", "bound is"),
        ("commodities.csv", "row-2,1.0", "row-2,9.0", "not there as the inputs give it"),
        ("summary.json", '"primal-dual"', '"strict"', "an overbooking of 4"),
        ("prices.csv", "0,0.0,inf,", "0,0.0,inf,1", "price"),
    ],
)
def test_verify_finds_each_false_figure(file, old, new, message, tmp_path):
    problem, result = decided(nx.DiGraph(["ab"]), [{"source": "a", "target": "b", "demand": 1}] * 6)
    result.save(tmp_path / "first")
    evenflow.load(tmp_path / "first").save(tmp_path)
    assert verify(problem._model, tmp_path).value == 4
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new, 1))
    with pytest.raises(Damaged, match=message):
        verify(problem._model, tmp_path)


def test_verify_refuses_prices_that_prove_nothing(tmp_path):
    """With no prices and no surplus, the bound would be 0."""
    problem, result = decided(nx.DiGraph(["ab"]), [{"source": "a", "target": "b", "demand": 1}])
    outcome = result._outcome
    outcome.tables["prices.csv"]["price"][:] = outcome.price[:] = outcome.by_commodity["surplus"][:] = 0
    result.save(tmp_path)
    with pytest.raises(Damaged, match="more than its surplus"):
        verify(problem._model, tmp_path)


@given(st.integers(0, 10**6), st.sampled_from(["random", "rising", "hogs"]))
@settings(max_examples=6)
def test_a_long_stream_meets_refusals_and_keeps_its_guarantee(tmp_path, seed, kind):
    """Too long for HiGHS, so the optimum is bounded by the certificate, which `verify` checks."""
    graph, requests = stream(kind, seed, 120)
    flood = [
        request | {"source": 0, "target": 1} for request in (requests[::-1] if kind == "rising" else requests)
    ]
    problem, result = decided(graph, flood)
    assert any("twice its benefit" in row["reason"] for row in result.commodities())
    assert overbooking(result, flood) <= result.summary["beta"]
    result.save(tmp_path)
    assert verify(problem._model, tmp_path).bound <= 1.5 * result.value * (1 + 1e-9)
