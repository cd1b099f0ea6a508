import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evenflow
from billboard.board import Write
from flowmodel.exact import least_congestion
from flowmodel.restrictions import restricted
from tests.support.bench import Bench
from tests.support.instances import data, random_problem, repetita

seeds = st.integers(0, 10**6)


@given(seeds, st.integers(1, 10), st.sampled_from([1e-3, 1e-5]), st.sampled_from([None, 1, 3]))
def test_agents_come_to_rest_at_the_optimum_with_no_monitor(seed, slots, gap, k_paths):
    problem = restricted(random_problem(seed)._model, k_paths, None, None)
    value, bound = Bench(problem, slots, gap=gap).settle()
    assert bound * (1 - 1e-7) <= least_congestion(problem).value <= value * (1 + 1e-7)
    assert value <= bound * (1 + gap)


@given(seeds, st.integers(1, 4))
def test_a_hop_limit_gives_the_optimum_over_all_short_paths(seed, max_hops):
    problem = restricted(random_problem(seed, nodes=7, chords=5)._model, None, None, max_hops)
    value, bound = Bench(problem, 2).settle()
    assert (
        bound * (1 - 1e-7)
        <= least_congestion(restricted(problem, 500, None, None)).value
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


def potential(network, loads, now):
    """Σ (U/λ) exp(λ(u − U)/U) + h Σ load, at the λ, U and h of a situation."""
    scale = now.congestion / now.sharpness.value
    return (
        scale * np.exp((loads / network.capacity - now.congestion) / scale).sum()
        + now.curves.toll * loads.sum()
    )


@pytest.mark.parametrize("slots", [2, 8, 32])
@pytest.mark.parametrize("seed", range(3))
def test_no_commit_raises_the_potential_however_stale_its_read(slots, seed):
    """Each actor reads, takes its own time (from 1 to 100), and commits."""
    problem = evenflow.read("topohub:sndlib/nobel-eu")._model
    bench, draw = Bench(problem, slots), random.Random(seed)
    bench.round()
    durations = [100 ** (slot / (slots - 1)) for slot in range(slots)]
    draw.shuffle(durations)
    due, proposals = list(durations), [stepper.propose() for stepper in bench.steppers]
    commits, stalest, read_at = 0, 0, [0] * slots
    while commits % 20 or not bench.finding().holds:
        assert min(due) < 1e5, "the run did not converge"
        slot = due.index(min(due))
        if proposals[slot] is not None:
            before = bench.rule.situation(bench.reading())
            assert bench.steppers[slot].commit(proposals[slot])
            after = bench.judge.paths(bench.finding()).loads(len(problem.network.ids))
            was = potential(problem.network, before.totals, before)
            assert potential(problem.network, after, before) <= was * (1 + 1e-9)
            commits, stalest = commits + 1, max(stalest, commits - read_at[slot])
        elif not any(proposals) and bench.rule.settled(bench.reading()):
            break
        proposals[slot], read_at[slot] = bench.steppers[slot].propose(), commits
        due[slot] += durations[slot] * draw.uniform(0.5, 1.5)
    value, bound = bench.checked()
    assert value <= bound * 1.001
    assert stalest >= 2


def test_a_commit_that_another_overtakes_is_refused():
    bench = Bench(random_problem(1)._model, 2)
    bench.round()
    proposal = bench.steppers[0].propose()

    def overtaken(reading):
        view = bench.board.read()
        bench.board.commit(1, bench.board.claim(1), Write(view.postings[1]), view.epoch, None)
        return proposal.move.settle(reading)

    entries = bench.board.rows("entries")
    assert not bench.steppers[0].commit(proposal._replace(move=proposal.move._replace(settle=overtaken)))
    assert bench.board.rows("entries") == entries
    assert bench.steppers[0].commit(proposal)
    assert bench.board.rows("entries") != entries


def test_agents_at_rest_write_nothing():
    bench = Bench(random_problem(2)._model, 3)
    bench.settle()
    version = bench.board.read().version
    assert not any(bench.fresh(slot).step() for slot in range(3))
    assert bench.board.read().version == version


@pytest.mark.parametrize("name", ["rf6461_real_hard", "Cogentco"])
def test_a_lone_actor_neither_rests_short_of_the_gap_nor_crawls(name):
    value, bound = Bench(evenflow.read(*repetita(name))._model, 1).settle(rounds=25)
    assert value <= bound * 1.001


def test_two_actors_that_must_trade_places_do_not_crawl():
    """On Kdl, one must clear a narrow link for the other. Steps overlap, as they do on two cores."""
    bench = Bench(evenflow.read(data("node-link", "Kdl.json"), gravity=5e5)._model, 2)
    bench.round()
    proposals = [stepper.propose() for stepper in bench.steppers]
    for slot in [1, 0] * 16:
        if proposals[slot] is not None:
            bench.steppers[slot].commit(proposals[slot])
        proposals[slot] = bench.steppers[slot].propose()
        bench.judge.promising(bench.board.read())
    assert bench.finding().holds
