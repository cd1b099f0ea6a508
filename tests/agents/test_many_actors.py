"""The tally that many actors read in place of all postings, and the edits of large entries."""

import random
import threading

import numpy as np
import pytest
from agents.tally import Tallier
from hypothesis import given, settings
from hypothesis import strategies as st

import evenflow
from benchmarks.families import FIRST_REPORTED_SEED, instance
from billboard.board import MONITOR, stored_entry
from coordinator.engines.gate import FairGate
from flowmodel.flows.edits import apply_edit, find_edit, pack_edit, unpack_edit
from flowmodel.flows.lp import least_congestion
from flowmodel.model.changes import apply_change
from flowmodel.model.travel_times import complete_travel_times
from tests.support.bench import Bench
from tests.support.checker import check
from tests.support.instances import random_problem
from tests.support.waiting import until

pytestmark = pytest.mark.quick
seeds = st.integers(0, 10**6)


def tally_of(bench):
    return Tallier(bench.rule, 0).read(bench.board.read())


def posting_bytes_read(slots):
    """The bytes of postings and tallies in each read of the board, during a whole solve."""
    bench, sizes = Bench(evenflow.read("topohub:sndlib/nobel-eu")._model, slots), []
    read = bench.board.read

    def measured(slot=-1, whole=True):
        view = read(slot, whole)
        sizes.append(len(view.tally) + sum(map(len, view.postings.values())))
        return view

    bench.board.read = measured
    bench.settle()
    return sizes


def test_a_steps_read_does_not_grow_with_the_actors():
    few, many = posting_bytes_read(8), posting_bytes_read(64)
    assert np.median(many) <= 1.05 * np.median(few)
    assert np.mean(many) <= 1.1 * np.mean(few)


@settings(max_examples=25)
@given(seeds, st.integers(5, 9))
def test_after_any_step_or_change_the_tally_is_the_sum_of_the_postings(seed, slots):
    bench, draw, checked = Bench(random_problem(seed, commodities=12)._model, slots), random.Random(seed), 0
    bench.board.heartbeat(MONITOR, bench.board.claim(MONITOR), b"")
    for step in range(150):
        if step % 50 == 49:
            change = {"link": draw.choice(bench.job.problem.network.ids), "capacity": draw.choice([0, 3])}
            bench.publish(bench.job.revise(apply_change(bench.job.problem, change)))
        if draw.choice(bench.steppers).step():
            tally, true = tally_of(bench), Tallier(bench.rule, 0).count(bench.reading())
            assert tally.loads == pytest.approx(true.loads, abs=1e-9)
            assert (tally.missing, tally.pending) == (true.missing, true.pending)
            checked += 1
    assert checked >= slots


@pytest.mark.parametrize("rounds", [2, 3000])
@pytest.mark.parametrize("damage", [{"loads": 3.0}, {"loads": 0.0}, {"pending": 10**6}, {"missing": 10**6}])
def test_a_wrong_tally_with_a_right_checksum_heals(damage, rounds, monkeypatch):
    monkeypatch.setattr("agents.loop.IDLE_SECONDS", 0.0)
    monkeypatch.setattr("agents.loop.IDLE_PER_SLOT", 0.0)
    problem = instance("jellyfish", 14, FIRST_REPORTED_SEED)._model
    bench = Bench(problem, 6)
    all(bench.round() for _ in range(rounds))
    tally = tally_of(bench)
    wrong = tally._replace(**{key: tally.loads * by if key == "loads" else by for key, by in damage.items()})
    bench.board.put("tally", Tallier(bench.rule, 0).encode(wrong, bench.board.read()))
    assert not Tallier(bench.rule, 0).agrees(tally_of(bench), bench.reading())
    for _ in range(3000):
        for stepper in bench.steppers:
            stepper.advance()
        if bench.rule.settled(bench.reading()) and Tallier(bench.rule, 0).agrees(
            tally_of(bench), bench.reading()
        ):
            break
    value, bound = bench.checked()
    assert value <= bound * 1.001
    assert np.array_equal(tally_of(bench).loads, bench.rule.totals(bench.reading()))


def test_a_round_that_waits_only_for_a_dead_actor_ends():
    bench = Bench(instance("torus", 36, FIRST_REPORTED_SEED)._model, 6)
    bench.round()
    *living, _ = bench.steppers
    assert all(stepper.step() for stepper in living)
    shared = bench.board.get("shared")
    assert not any(stepper.step(may_defer=True) for stepper in living)
    bench.board.claim(5)
    assert living[0].step(may_defer=True)
    assert bench.board.get("shared") != shared


def test_one_actor_per_commodity_on_threads():
    problem = random_problem(7, nodes=13, chords=8, commodities=80)
    result = evenflow.solve(problem, actors="each")
    assert result.summary["actors"] == len(problem._model.demands) > 50
    check(result, least_congestion(problem._model).value)


def test_a_thread_that_leaves_the_gate_cannot_overtake_one_that_waits():
    gate, order = FairGate(1), []

    def pass_through(name):
        with gate:
            order.append(name)

    with gate:
        (waiter := threading.Thread(target=pass_through, args=("waited",))).start()
        until(lambda: gate._waiting)
    pass_through("came back")
    waiter.join()
    assert order == ["waited", "came back"]


@pytest.mark.parametrize("objective", ["congestion", "equilibrium"])
def test_edits_store_the_same_routings_in_fewer_bytes(objective):
    problem = complete_travel_times(instance("planned", 60, FIRST_REPORTED_SEED)._model)
    plain, edited = (Bench(problem, 2, objective=objective, edit_from=least) for least in (None, 1))
    sizes = []
    while plain.round():
        assert edited.round()
        whole, layered = (stored_entry(bench.board, 0) for bench in (plain, edited))
        states = [bench.rule.state(0, entry.decode()) for bench, entry in ((plain, whole), (edited, layered))]
        assert all(map(np.array_equal, states[0].routing(), states[1].routing()))
        edited.steppers[1] = edited.fresh(1)
        sizes += [len(layered.edit) / len(whole.base)] * bool(layered.edit)
    assert edited.assessment().holds
    assert 0 < np.median(sizes) < 0.6


@settings(max_examples=30)
@given(seeds, st.integers(1, 6), st.integers(1, 6))
def test_an_edit_turns_any_routing_of_a_group_into_any_other(seed, first, second):
    problem, routings = random_problem(seed, nodes=10, commodities=30)._model, []
    for rounds in (first, second):
        bench = Bench(problem, 1)
        for _ in range(rounds):
            bench.round()
        routings.append(bench.rule.state(0, stored_entry(bench.board, 0).decode()).routing())
    edit = unpack_edit(pack_edit(find_edit(bench.job.group(0), *routings)))
    assert all(map(np.array_equal, apply_edit(routings[0], edit), routings[1]))
