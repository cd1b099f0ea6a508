"""Self-stabilization, from any board and across any change."""

import math
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evenflow
from benchmarks.families import FIRST_REPORTED_SEED, instance
from billboard.codec import decode, encode
from flowmodel.flows.changes import apply_change
from flowmodel.flows.lp import least_congestion
from flowmodel.formats.restrictions import restrict_paths
from tests.support.bench import Bench
from tests.support.checker import rows
from tests.support.damage import damage_board
from tests.support.instances import random_problem
from tests.support.sizes import large_but

seeds = st.integers(0, 10**6)


@settings(max_examples=30)
@given(
    st.data(),
    seeds,
    st.integers(1, 7),
    st.integers(1, 20),
    st.sampled_from([(None, None), (3, None), (None, 4)]),
)
def test_from_any_board_the_agents_reach_the_optimum(draws, seed, slots, rounds, limits):
    problem = restrict_paths(random_problem(seed)._model, limits[0], None, limits[1])
    bench = Bench(problem, slots, edit_from=draws.draw(st.sampled_from([None, 1])))
    for _ in range(rounds):
        bench.round()
    damage_board(draws, bench.board)
    bench.steppers = [bench.fresh(slot) for slot in range(slots)]
    value, bound = bench.settle()
    assert value <= bound * 1.001
    if problem.max_hops is None:
        assert value == pytest.approx(least_congestion(problem).value, rel=1e-3)


ABSURD = {
    "NaN": lambda links: {"multipliers": np.full(links, math.nan)},
    "negative": lambda links: {"multipliers": -np.ones(links)},
    "huge": lambda links: {"multipliers": np.full(links, 1e300)},
    "one huge": lambda links: {"multipliers": np.append(1e90, np.ones(links - 1))},
    "all zero": lambda links: {"multipliers": np.zeros(links)},
    "all on one link": lambda links: {"multipliers": np.eye(links)[7]},
    "too short": lambda links: {"multipliers": np.ones(links - 1)},
    "empty": lambda links: {"multipliers": np.ones(0)},
    "whole numbers": lambda links: {"multipliers": np.ones(links, np.int32)},
    "stiff and fine": lambda links: {"multipliers": np.ones(links), "stiffness": 1000.0, "coarseness": 1e-15},
    "no trust": lambda links: {
        "multipliers": np.ones(links),
        "trust": 1 / 32,
        "record": 1e-300,
        "waited": 1e9,
    },
    "means far off": lambda links: {"to_mean": np.full(links, 1e20, np.float32), "waited": 20},
    "means of NaN": lambda links: {"to_mean": np.full(links, math.nan, np.float32)},
    "no tolls": lambda links: {"toll_ceiling": 1e-300, "task": 1, "balanced": 2**31, "tag": 2**31},
}


@pytest.mark.parametrize("rounds", [3, 3000])
@pytest.mark.parametrize("damage", ABSURD)
def test_absurd_multipliers_heal_in_mid_run_and_at_rest(damage, rounds):
    bench = Bench(evenflow.read("topohub:sndlib/germany50")._model, 2)
    all(bench.round() for _ in range(rounds))
    bench.board.put("shared", encode({**bench.reading().shared, **ABSURD[damage](bench.rule.link_count)}))
    value, bound = bench.settle(rounds=1000)
    assert value <= bound * 1.001


@pytest.mark.parametrize("family", ["jellyfish", "planned", "grid"])
def test_the_living_do_their_best_beside_a_dead_actor_and_all_converge_on_its_return(family):
    problem = instance(family, 30, FIRST_REPORTED_SEED)._model
    bench = Bench(problem, 3)
    for _ in range(2):
        bench.round()
    bench.board.claim(2)
    bench.steppers.pop()
    frozen, before = bench.board.rows("postings")["2"], bench.assessment().value
    value, _ = bench.settle()
    assert value < before
    assert bench.board.rows("postings")["2"] == frozen
    assert not bench.rule.settled(bench.reading())
    bench.steppers.append(bench.fresh(2))
    value, bound = bench.settle()
    assert value <= bound * 1.001
    assert value == pytest.approx(least_congestion(problem).value, rel=1e-3)


@pytest.mark.parametrize("family", large_but(["jellyfish", "planned", "ring"], "jellyfish", "planned"))
@pytest.mark.parametrize("speeds", [(100, 1), (1, 10, 100)])
def test_actors_converge_though_one_is_a_hundred_times_as_fast_as_another(family, speeds):
    bench = Bench(instance(family, 14, FIRST_REPORTED_SEED)._model, len(speeds))
    turns = [stepper for stepper, speed in zip(bench.steppers, speeds, strict=True) for _ in range(speed)]
    random.Random(0).shuffle(turns)
    bench.steppers = turns
    value, bound = bench.settle()
    assert value <= bound * 1.001


def test_an_idle_actor_finds_damage_that_leaves_the_length_alone():
    bench = Bench(random_problem(3)._model, 1)
    bench.settle()
    entry = decode(bench.board.row("entries", "0"))
    entry["flow"][0] = math.nan
    bench.board.set_row("entries", "0", encode(entry))
    assert not bench.assessment().complete
    bench.steppers[0].advance()
    value, bound = bench.settle()
    assert value <= bound * 1.001


def random_change(draw, problem):
    if draw.random() < 0.5:
        return {"link": draw.choice(problem.network.ids), "capacity": draw.choice([0, 0, 0.3, 5, 100])}
    if draw.random() < 0.2:
        return {"scale": draw.choice([0.01, 3])}
    source, target = draw.sample(problem.network.nodes, 2)
    if draw.random() < 0.5:
        source, target = problem.pair(draw.randrange(len(problem.demands)))
    return {"source": source, "target": target, "amount": draw.choice([0, 0.5, 8])}


@settings(max_examples=20)
@given(seeds, st.integers(1, 7), st.sampled_from([None, 3]))
def test_across_changes_every_certificate_is_right_for_its_moment(seed, slots, k_paths):
    draw = random.Random(seed)
    bench = Bench(restrict_paths(random_problem(seed, nodes=6, chords=3)._model, k_paths, None, None), slots)
    for _ in range(8):
        proposals = [stepper.propose() for stepper in bench.steppers]
        bench.publish(
            bench.job.revise(apply_change(bench.job.problem, random_change(draw, bench.job.problem)))
        )
        for stepper, proposal in zip(bench.steppers, proposals, strict=True):
            if proposal is not None:
                stepper.commit(proposal)
        optimum = least_congestion(bench.job.problem).value
        for _ in range(draw.randrange(25)):
            assessment = bench.assessment()
            assert assessment.bound <= optimum * (1 + 1e-7)
            if assessment.complete:
                assert (assessment.value, assessment.bound) == pytest.approx(bench.checked(), rel=1e-9)
                assert optimum <= assessment.value * (1 + 1e-7)
            draw.choice(bench.steppers).step()
    assert bench.settle()[0] == pytest.approx(optimum, rel=1e-3)


def test_a_change_to_an_idle_link_moves_no_flow():
    bench = Bench(random_problem(5, chords=20, commodities=5)._model, 2)
    bench.settle()
    paths, network = bench.certifier.paths(bench.assessment()), bench.job.problem.network
    idle = network.ids[np.flatnonzero(paths.loads(len(network.ids)) == 0)[0]]
    bench.publish(bench.job.revise(apply_change(bench.job.problem, {"link": idle, "capacity": 0})))
    bench.settle()
    assert list(rows(bench.certifier.paths(bench.assessment()))) == list(rows(paths))
