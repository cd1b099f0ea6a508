import itertools
import random
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evenflow
from benchmarks.families import FAMILIES, FIRST_REPORTED_SEED, instance
from billboard.board import stored_entry
from flowmodel.flows.changes import apply_change
from flowmodel.flows.lp import least_congestion
from flowmodel.formats.restrictions import restrict_paths
from flowmodel.model.travel_times import complete_travel_times
from tests.support.bench import Bench
from tests.support.checker import check
from tests.support.instances import ROOT, data, random_problem, repetita
from tests.support.sizes import large_but

pytestmark = pytest.mark.quick

seeds = st.integers(0, 10**6)


@given(seeds, st.integers(1, 10), st.sampled_from([1e-3, 1e-5]), st.sampled_from([None, 1, 3]))
def test_agents_come_to_rest_at_the_optimum_with_no_monitor(seed, slots, gap, k_paths):
    problem = restrict_paths(random_problem(seed)._model, k_paths, None, None)
    value, bound = Bench(problem, slots, gap=gap).settle()
    assert bound * (1 - 1e-7) <= least_congestion(problem).value <= value * (1 + 1e-7)
    assert value <= bound * (1 + gap)


@given(seeds, st.integers(1, 4))
def test_a_hop_limit_gives_the_optimum_over_all_short_paths(seed, max_hops):
    problem = restrict_paths(random_problem(seed, nodes=7, chords=5)._model, None, None, max_hops)
    value, bound = Bench(problem, 2).settle()
    assert (
        bound * (1 - 1e-7)
        <= least_congestion(restrict_paths(problem, 500, None, None)).value
        <= value * (1 + 1e-7)
    )
    assert value <= bound * 1.001


@pytest.mark.parametrize("tuning", [{"rule": "descent"}, {"rule": "greedy", "epsilon": 0.5, "speed": 30.0}])
@settings(max_examples=8)
@given(seed=seeds)
def test_a_fresh_actor_for_every_step_gives_the_same_flows(tuning, seed):
    problem = random_problem(seed, nodes=12, commodities=40)._model
    lasting, renewed, draw = Bench(problem, 3, **tuning), Bench(problem, 3, **tuning), random.Random(seed)
    for _ in range(80):
        slot = draw.randrange(3)
        assert lasting.steppers[slot].step() == renewed.fresh(slot).step()
        for table in ("entries", "postings"):
            assert lasting.board.rows(table) == renewed.board.rows(table)
        assert lasting.board.get("shared") == renewed.board.get("shared")
    assert sum(stepper.steps for stepper in lasting.steppers) > 10


def potential(table, loads):
    """The sum over links of the integral of the price, in closed form."""
    intercept, rate, rounding, toll = table.T
    pressure = intercept + rate * loads
    price = (pressure + np.sqrt(pressure**2 + rounding)) / 2
    return ((price**2 / 2 + rounding / 4 * np.log(price)) / rate + toll * loads).sum()


@pytest.mark.parametrize("slots", [2, 8, 32])
def test_moves_that_all_make_at_once_cannot_raise_the_potential(slots, monkeypatch):
    monkeypatch.setattr("agents.descent.plan.MOST_MOMENTUM", 0.0)
    problem = evenflow.read("topohub:sndlib/nobel-eu")._model
    bench, checked = Bench(problem, slots), 0
    bench.round()
    for _ in range(40):
        bench.steppers[0].end_round()
        before = bench.rule.totals(reading := bench.reading())
        table = bench.rule.pricing(before, reading.shared).penalty
        bench.overlapping_round()
        after = bench.certifier.paths(bench.assessment()).loads(len(before))
        if np.array_equal(bench.reading().shared.get("tag"), reading.shared.get("tag")):
            assert potential(table, after) <= potential(table, before) + 1e-9 * problem.network.congestion(
                before
            )
            checked += not np.allclose(after, before)
    assert checked >= 5


@pytest.mark.parametrize("slots", [2, 8, 32])
@pytest.mark.parametrize("seed", large_but(range(3), 0))
def test_actors_whose_speeds_differ_tenfold_converge_on_stale_reads(slots, seed):
    """Each actor reads, takes its own time, and commits."""
    bench, draw = Bench(evenflow.read("topohub:sndlib/nobel-eu")._model, slots), random.Random(seed)
    bench.round()
    durations = [10 ** (slot / (slots - 1)) for slot in range(slots)]
    draw.shuffle(durations)
    due, proposals = list(durations), [stepper.propose() for stepper in bench.steppers]
    commits, stalest, read_at = 0, 0, [0] * slots
    while any(proposals) or not bench.rule.settled(bench.reading()):
        assert min(due) < 1e4, "the run did not converge"
        slot = due.index(min(due))
        if proposals[slot] is not None:
            assert bench.steppers[slot].commit(proposals[slot])
            commits, stalest = commits + 1, max(stalest, commits - read_at[slot])
        proposals[slot], read_at[slot] = bench.steppers[slot].propose(), commits
        due[slot] += durations[slot] * draw.uniform(0.5, 1.5)
    value, bound = bench.checked()
    assert value <= bound * 1.001
    assert stalest >= slots // 2


def test_agents_at_rest_write_nothing():
    bench = Bench(random_problem(2)._model, 3)
    bench.settle()
    version = bench.board.read().version
    assert not any(bench.fresh(slot).step() for slot in range(3))
    assert bench.board.read().version == version


@pytest.mark.parametrize("name", ["rf6461_real_hard", "Cogentco"])
def test_a_lone_actor_neither_rests_short_of_the_gap_nor_crawls(name):
    value, bound = Bench(evenflow.read(*repetita(name))._model, 1).settle(rounds=60)
    assert value <= bound * 1.001


@pytest.mark.large
def test_two_actors_that_must_trade_places_do_not_crawl():
    """On Kdl, one must clear a narrow link for the other. Steps overlap, as they do on two cores."""
    bench = Bench(evenflow.read(data("node-link", "Kdl.json"), gravity=5e5)._model, 2)
    assert any(bench.overlapping_round() and bench.certifier.promising(bench.board.read()) for _ in range(60))
    assert bench.assessment().holds


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_converges_with_any_number_of_actors(family):
    for slots, size in ((1, 12), (2, 30), (5, 20)):
        problem = instance(family, size, FIRST_REPORTED_SEED + slots)._model
        value, bound = Bench(problem, slots).settle()
        assert bound * (1 - 1e-6) <= least_congestion(problem).value <= value * (1 + 1e-6)
        assert value <= bound * 1.001


@pytest.mark.parametrize("slots", [1, 2, 6])
def test_a_ring_with_equal_demands_takes_few_rounds(slots):
    graph = nx.cycle_graph(6)
    problem = evenflow.Problem.from_networkx(graph, dict.fromkeys(itertools.permutations(graph, 2), 1.0))
    assert Bench(problem._model, slots).settle(rounds=100 * slots) == pytest.approx((4.5, 4.5), rel=1e-3)


@pytest.mark.parametrize("objective", ["congestion", "equilibrium"])
def test_most_steps_only_balance_and_leave_the_paths_on_the_board_alone(objective):
    problem = instance("jellyfish", 40, FIRST_REPORTED_SEED)._model
    problem = (
        problem if objective == "congestion" else complete_travel_times(apply_change(problem, {"scale": 5}))
    )
    bench, entries = Bench(problem, 2, objective=objective, gap=1e-4), []
    while bench.round():
        entries.append(stored_entry(bench.board, 0))
    assert bench.assessment().holds
    assert len({entry.amendment for entry in entries}) > 2 * len({entry.base for entry in entries})


def test_an_actor_that_is_ahead_keeps_balancing_at_the_same_multipliers():
    bench = Bench(instance("jellyfish", 40, FIRST_REPORTED_SEED)._model, 3, gap=1e-6)
    for _ in range(15):
        bench.round()
    bench.steppers[0].end_round()
    shared, steps = bench.board.get("shared"), sum(stepper.steps for stepper in bench.steppers)
    for stepper in 5 * bench.steppers[:2]:
        stepper.step()
    assert sum(stepper.steps for stepper in bench.steppers) > steps + 2
    assert bench.board.get("shared") == shared
    bench.steppers[2].step()
    bench.steppers[2].end_round()
    assert bench.board.get("shared") != shared


def drained(demand):
    """A link whose metric says to keep off it, beside a way round, and a bottleneck elsewhere at 0.9."""
    graph = nx.DiGraph()
    for tail, head, capacity, weight in [
        ("A", "B", 100, 2**24 - 1),
        ("A", "C", 100, 10),
        ("C", "B", 100, 10),
        ("X", "Y", 10, 10),
    ]:
        graph.add_edge(tail, head, capacity=capacity, weight=weight)
    return evenflow.Problem.from_networkx(graph, {("A", "B"): demand, ("X", "Y"): 9})


@pytest.mark.parametrize(("demand", "congestion", "on_drained"), [(5, 0.9, 0), (120, 0.9, 30), (400, 2, 200)])
def test_a_drained_link_carries_only_what_the_least_congestion_needs(demand, congestion, on_drained):
    result = evenflow.solve(drained(demand))
    check(result, congestion)
    assert result.to_networkx()["A"]["B"]["flow"] == pytest.approx(on_drained, rel=0.05)


@pytest.mark.parametrize(("objective", "actors"), [("congestion", 1), ("congestion", 2), ("equilibrium", 2)])
def test_warming_up_leaves_no_kernel_to_compile_during_a_run(objective, actors):
    code = """if True:
        import gc, sys, numba
        from benchmarks.families import instance
        from coordinator.engines.kernels import Needs, warm_up
        from flowmodel.compiled import activity
        from flowmodel.model.travel_times import complete_travel_times
        from tests.support.bench import Bench

        def loaded():
            kernels = (each for each in gc.get_objects() if type(each) is numba.core.registry.CPUDispatcher)
            return {(kernel.__name__, len(kernel.signatures)) for kernel in kernels if kernel.signatures}

        warm_up(Needs(sys.argv[1], "descent", alone=(actors := int(sys.argv[2])) == 1))
        bench = Bench(complete_travel_times(instance("torus", 25, 0)._model), actors, objective=sys.argv[1])
        before = loaded(), activity.interpreted
        while any([bench.steppers[slot].step() for slot in (0, 0, 0, -1)]):
            bench.assessment()
        print(loaded() - before[0], activity.interpreted - before[1])
    """
    assert (
        subprocess.check_output([sys.executable, "-c", code, objective, str(actors)], cwd=ROOT)
        == b"set() 0\n"
    )
