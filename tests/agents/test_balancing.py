"""The edge-balancing rules, stepped by the test. With one actor they run in the paper's lock step."""

import math
import random
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import evenflow
from agents.balancing.exponential import Terms, balancing_pushes
from agents.balancing.ledger import Outlook
from billboard.codec import decode
from flowmodel.flows.adversary import adversary
from flowmodel.flows.lp import least_congestion
from flowmodel.model.capacity_schedule import STEADY, CapacitySchedule
from tests.support.bench import Bench
from tests.support.instances import loaded, random_problem

RULES = ("momentum", "exponential", "static", "packets")
EPSILON = 0.25


def routers(problem, slots, rule, schedule=STEADY, epsilon=EPSILON):
    bench = Bench(problem, slots, schedule, objective="delivery", rule=rule, epsilon=epsilon, gap=0.01)
    bench.round()
    return bench


def ledgers(bench):
    return [
        bench.rule.state(slot, decode(bench.board.row("entries", str(slot))))
        for slot in range(bench.job.slots)
    ]


def assert_conserved(bench):
    """From the raw counters: what was injected is delivered, queued, waiting or in flight."""
    rule, kept = bench.rule, ledgers(bench)
    injected, found = np.zeros((2, rule.kinds))
    for slot, ledger in enumerate(kept):
        place = rule.place(slot)
        np.add.at(injected, rule.kind_of[place.commodities], ledger.injected)
        np.add.at(found, rule.kind_of[place.commodities], ledger.waiting)
        found += ledger.delivered + ledger.queue.sum(axis=0)
        found += ledger.sent[place.outbound].sum(axis=0) - ledger.received.sum(axis=0)
        assert min(ledger.queue.min(), ledger.waiting.min(initial=0), ledger.pushed.min(initial=0)) >= 0
    assert found == pytest.approx(injected, rel=1e-9)


@pytest.mark.parametrize("rule", RULES)
@settings(max_examples=5)
@given(seed=st.integers(0, 10**6), slots=st.sampled_from([1, 3, 8]), load=st.sampled_from([0.5, 3.0]))
def test_nothing_is_lost_and_no_link_overfilled_whatever_the_schedule(rule, seed, slots, load):
    """Actors are replaced at random, some between reading and committing, while links come and go."""
    problem, draw = loaded(random_problem(seed), load)._model, random.Random(seed)
    schedule = CapacitySchedule("random", 0.2, seed)
    bench = routers(problem, slots, rule, schedule)
    proposals = [None] * slots
    for _ in range(100 * slots):
        slot = draw.randrange(slots)
        if draw.random() < 0.2:
            bench.steppers[slot] = bench.fresh(slot)
        elif proposals[slot] is not None:
            before = ledgers(bench)[slot]
            bench.steppers[slot].commit(proposals[slot])
            after = ledgers(bench)[slot]
            capacity = schedule.capacity_at(problem.network, after.clock.tick - 1)[
                bench.rule.place(slot).links
            ]
            assert np.all((after.sent - before.sent).sum(axis=1) <= capacity * (1 + 1e-9))
        proposals[slot] = bench.steppers[slot].propose()
    assert min(ledger.clock.tick for ledger in ledgers(bench)) > 15
    assert_conserved(bench)


@pytest.mark.parametrize("rule", RULES)
def test_a_fresh_actor_for_every_tick_gives_the_same_counters(rule):
    problem, draw = loaded(random_problem(1), 0.5)._model, random.Random(1)
    lasting, renewed = routers(problem, 3, rule), routers(problem, 3, rule)
    for _ in range(400):
        slot = draw.randrange(3)
        assert lasting.steppers[slot].step() == renewed.fresh(slot).step()
    assert lasting.board.rows("entries") == renewed.board.rows("entries")


def test_a_router_waits_for_a_live_neighbour_but_not_for_a_dead_one():
    bench = routers(loaded(random_problem(1), 0.5)._model, 2, "momentum")
    assert [bench.steppers[0].step() for _ in range(4)] == [True, True, False, False]
    bench.board.claim(1)  # Ends its lease.
    assert all(bench.steppers[0].step() for _ in range(50))
    bench.steppers[1] = bench.fresh(1)
    assert bench.steppers[1].step()
    assert ledgers(bench)[1].clock.tick > 45
    assert_conserved(bench)


def premise(seed):
    """A small two-way network in which 1 + 3ε times the demand just fits."""
    graph, draw = nx.cycle_graph(5), random.Random(seed)
    graph.add_edge(0, 2)
    nx.set_edge_attributes(graph, {edge: draw.choice([1, 2, 4]) for edge in graph.edges}, "capacity")
    pairs = draw.sample([(s, t) for s in range(5) for t in range(5) if s != t], 3)
    problem = evenflow.Problem.from_networkx(graph, {pair: draw.uniform(0.5, 2) for pair in pairs})
    return loaded(problem, 1 / (1 + 3 * EPSILON))._model


@pytest.mark.parametrize("rule", RULES[1:])
@pytest.mark.parametrize("seed", range(2))
def test_queues_and_potential_keep_the_papers_bounds_and_the_average_meets_the_demand(rule, seed):
    problem = premise(seed)
    bench, demand, e = routers(problem, 1, rule), problem.demands.amount, EPSILON
    k, m = len(demand), len(problem.network.ids) + len(demand)  # Each source has a link of its own.
    if rule == "exponential":
        height = math.log(2 * k * (1 + 2 * e) / (e * (1 - 2 * e)))
        most_potential = 2 * m * k * math.exp(height)
    else:
        height, most_potential = math.log(2 * k**2 * m / e**2), 4 * k**2 * m**2 / e**2
    for tick in range(1, 4001):
        bench.round()
        if tick % 20 == 0:
            (ledger,) = ledgers(bench)
            alpha = e / (8 * demand * (2 * ledger.clock.reach if rule == "packets" else 5))
            assert np.all(alpha * bench.rule.heights(ledger.queue)[0] <= height)
            assert np.all(alpha * ledger.waiting <= height + 2 * m * k * (rule == "exponential"))
            assert bench.rule.potential(ledger.queue, ledger.waiting, ledger.clock.reach) <= most_potential
    assert ledger.injected == pytest.approx(4000 * (1 + e) * demand)
    assert np.all(ledger.delivered / 4000 >= demand)  # Section 2.2, over the whole history.
    assert np.all(ledger.sent.sum(axis=1) / 4000 <= problem.network.capacity[bench.rule.place(0).links])
    paths = bench.certifier.result_parts(bench.assessment()).paths
    assert paths.routed(k) == pytest.approx(demand)
    assert np.all(paths.loads(len(problem.network.ids)) <= problem.network.capacity * (1 + 1e-9))


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from([0.1, 3.0, 100.0]))
def test_a_push_minimizes_the_links_potential(seed, capacity):
    draw = np.random.default_rng(seed)
    level, alpha = draw.uniform(0, 10, (2, 4)), draw.uniform(0.05, 0.5, 4)
    ends = np.array([0], np.int32), np.array([1], np.int32)
    outlook = Outlook(np.array([0, 1]), *ends, np.array([capacity]), np.ones(2), level, level[:1])
    (pushed,) = balancing_pushes(outlook, Terms(np.full(4, 9, np.int32), alpha, np.zeros(4)))

    def potential(push):
        return (np.exp(alpha * (level[0] - push)) + np.exp(alpha * (level[1] + push))).sum()

    fits = {"type": "ineq", "fun": lambda push: capacity - push.sum()}
    best = minimize(potential, np.zeros(4), bounds=[(0, None)] * 4, constraints=fits, tol=1e-12)
    assert pushed.sum() <= capacity * (1 + 1e-12)
    assert potential(pushed) <= best.fun * (1 + 1e-6)


def test_static_leaves_narrow_links_alone():
    graph = nx.Graph([(0, 1, {"capacity": 0.01}), (0, 2, {"capacity": 2}), (2, 1, {"capacity": 2})])
    problem = evenflow.Problem.from_networkx(graph, {(0, 1): 1.0})._model
    for rule, used in (("exponential", True), ("static", False), ("packets", False)):
        bench = routers(problem, 1, rule)
        for _ in range(200):
            bench.round()
        assert ledgers(bench)[0].sent[0].any() == used


def test_packets_doubles_its_distance_limit_to_find_a_long_way_round():
    problem = evenflow.Problem.from_networkx(nx.cycle_graph(7), {(0, 1): 1.1})._model
    bench = routers(problem, 1, "packets", epsilon=0.2)
    bench.round()
    assert ledgers(bench)[0].clock.reach == 2
    assert any(bench.round() and tick % 100 == 0 and bench.assessment().holds for tick in range(5000))
    assert ledgers(bench)[0].clock.reach >= 4


def test_under_the_adversary_backlog_is_bounded_where_a_fixed_path_falls_behind():
    problem = evenflow.Problem.from_networkx(nx.cycle_graph(6), {(0, 3): 0.5})._model
    network, schedule = problem.network, adversary(problem, 1.3)
    even, odd = (schedule.capacity_at(network, tick) for tick in (0, 1))
    assert not np.any((even > 1e-9) & (odd > 1e-9))
    for capacity in (even, odd):
        moment = replace(problem, network=replace(network, capacity=capacity))
        assert least_congestion(moment).value == pytest.approx(1 / 1.3)
    bench, backlog, fixed = routers(problem, 1, "exponential", schedule, epsilon=0.1), [], []
    path, queues = [network.ids.index(name) for name in ("0-1", "1-2", "2-3")], np.zeros(4)
    for tick in range(6000):
        bench.round()
        queues[0] += 0.5
        moving = np.minimum(queues[:3], schedule.capacity_at(network, tick)[path])
        queues += np.append(0, moving) - np.append(moving, 0)
        if tick % 3000 == 2999:
            backlog.append(bench.assessment().figures["backlog"])
            fixed.append(queues[:3].sum())
    assert backlog[1] <= backlog[0] * 1.01 < fixed[0] / 3
    assert fixed[1] > fixed[0] * 1.99
    assert bench.assessment().holds
