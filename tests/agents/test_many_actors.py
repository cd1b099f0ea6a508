"""The sums that many actors read in place of all postings, overdue actors, and the edits of large entries."""

import random
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evenflow
from agents.descent.plan import Plan
from agents.sums import OLDEST, Posted
from benchmarks.families import FIRST_REPORTED_SEED, instance
from billboard.board import ROUND_BYTES, stored_entry
from billboard.codec import unseal
from coordinator.engines.gate import FairGate
from flowmodel.flows.edits import apply_edit, find_edit, pack_edit, unpack_edit
from flowmodel.flows.lp import least_congestion
from flowmodel.model.travel_times import complete_travel_times
from tests.support.bench import Bench
from tests.support.checker import check
from tests.support.instances import random_problem
from tests.support.waiting import until

pytestmark = pytest.mark.quick
seeds = st.integers(0, 10**6)


def sum_of(bench):
    return Posted(**unseal(bench.board.get("sum")[ROUND_BYTES:]))


def posting_bytes_read(slots):
    """The bytes of postings and sums in each read of the board, during a whole solve."""
    bench, sizes = Bench(evenflow.read("topohub:sndlib/nobel-eu")._model, slots), []
    read = bench.board.read

    def measured(slot=-1, whole=True):
        view = read(slot, whole)
        sizes.append(len(view.sum) + sum(map(len, view.postings.values())))
        return view

    bench.board.read = measured
    for _ in range(12):
        bench.overlapping_round()
    return sizes


def test_a_steps_read_does_not_grow_with_the_actors():
    few, many = posting_bytes_read(8), posting_bytes_read(64)
    assert np.median(many) <= 1.05 * np.median(few)


@settings(max_examples=25)
@given(seeds, st.integers(5, 9), st.sampled_from([{}, {"rule": "greedy", "epsilon": 0.5, "speed": 30.0}]))
def test_a_step_sees_its_own_latest_loads_and_recent_ones_of_the_others(seed, slots, tuning):
    bench, draw = Bench(random_problem(seed, commodities=12)._model, slots, **tuning), random.Random(seed)
    bench.round()
    rule, boards, seen = bench.rule, [], []
    with pytest.MonkeyPatch.context() as patch:
        step = type(rule).step
        patch.setattr(
            type(rule), "step", lambda *given: seen.append(given[0].totals(given[3])) or step(*given)
        )
        for _ in range(100):
            slot, commits = draw.randrange(slots), bench.board.read().counts.commits
            now = np.array([posting["loads"] for posting in bench.reading().postings.values()])
            boards = [each for each in boards if each[0] >= commits - OLDEST * slots] + [(commits, now)]
            seen.clear()
            bench.steppers[slot].step()
            recent = [then.sum(axis=0) - then[slot] + now[slot] for _, then in boards]
            assert commits < 3 * slots or any(np.allclose(seen[-1], each, atol=1e-9) for each in recent)


@pytest.fixture
def no_idling(monkeypatch):
    monkeypatch.setattr("agents.loop.IDLE_SECONDS", 0.0)
    monkeypatch.setattr("agents.loop.IDLE_PER_SLOT", 0.0)


def advance_until(steppers, condition):
    until(lambda: [stepper.advance() for stepper in steppers] and condition(), interval=0)


@pytest.mark.parametrize("rounds", [2, 3000])
@pytest.mark.parametrize("damage", ["tripled", "emptied", "incomplete", "never due", "from the future"])
def test_a_wrong_sum_with_a_right_checksum_heals(damage, rounds, no_idling):
    bench = Bench(instance("jellyfish", 14, FIRST_REPORTED_SEED)._model, 6)
    all(bench.round() for _ in range(rounds))
    true = sum_of(bench)
    wrong = {
        "tripled": {"record": true.record | {"loads": 3 * true.record["loads"]}},
        "emptied": {"record": true.record | {"loads": 0 * true.record["loads"]}},
        "incomplete": {"record": true.record | {"incomplete": True}},
        "never due": {"due": 10**6, "lacking": 10**6},
        "from the future": {"commits": 10**6},
    }[damage]
    bench.board.put("sum", damaged := true._replace(**wrong).encode())

    def healed():
        reading = bench.reading()
        exact = np.array_equal(sum_of(bench).record["loads"], bench.rule.totals(reading))
        return bench.rule.settled(reading) and exact and bench.board.get("sum") != damaged

    advance_until(bench.steppers, healed)
    value, bound = bench.checked()
    assert value <= bound * 1.001


@pytest.mark.parametrize("slots", [3, 6])
def test_rounds_go_on_without_an_actor_that_is_overdue_and_count_on_it_once_it_is_back(slots, no_idling):
    bench = Bench(instance("torus", 36, FIRST_REPORTED_SEED)._model, slots)
    bench.round()
    *others, stopped = bench.steppers
    stale = stopped.propose()
    advance_until(others, lambda: Plan.read(bench.reading().shared).tag >= 5)
    assert slots - 1 in bench.board.live()
    assert slots - 1 in dict(sum_of(bench).overdue)
    assert stopped.commit(stale)
    advance_until(bench.steppers, lambda: bench.rule.settled(bench.reading()))
    value, bound = bench.checked()
    assert value <= bound * 1.001


@pytest.mark.parametrize(
    ("objective", "rule"),
    [("congestion", "greedy"), ("equilibrium", "replication"), ("equilibrium", "sampling")],
)
def test_the_papers_rules_commit_at_every_step_while_another_actor_stands_still(objective, rule):
    problem = complete_travel_times(instance("torus", 25, FIRST_REPORTED_SEED)._model)
    bench = Bench(problem, 8, objective=objective, rule=rule)
    for _ in range(2):
        bench.round()
    stopped, *others = bench.steppers
    stale, steps = stopped.propose(), sum(stepper.steps for stepper in others)
    for stepper in 20 * others:
        stepper.step()
    assert sum(stepper.steps for stepper in others) == steps + 20 * len(others)
    assert stopped.commit(stale)


def test_a_round_that_lacks_only_a_dead_actor_ends():
    bench = Bench(instance("torus", 36, FIRST_REPORTED_SEED)._model, 6)
    bench.round()
    *living, _ = bench.steppers
    until(lambda: not any([stepper.step() for stepper in living]), interval=0)  # noqa: C419
    shared = bench.board.get("shared")
    bench.board.claim(5)
    assert living[0].step()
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


@pytest.mark.parametrize("seed", [34, 51, 1020, 1037])
def test_flows_and_multipliers_do_not_circle_on_a_long_ring(seed):
    value, bound = Bench(instance("ring", 36, seed)._model, 24).settle(rounds=250)
    assert value <= bound * 1.001
