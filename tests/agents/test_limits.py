"""Throughput and cost, stepped by the test: they heal from any board, and rest without a monitor."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import capacity_lp
from coordinator.objectives.preparing import prepare_problem
from coordinator.objectives.validation import tuning_for
from flowmodel.flows.changes import apply_change
from tests.support.bench import Bench
from tests.support.capacities import problem_of, utilizations
from tests.support.damage import damage_board

seeds = st.integers(0, 10**6)


def bench_for(problem, objective, slots, **options):
    prepared = prepare_problem(problem._model, tuning_for(objective, **options)).problem
    return Bench(prepared, slots, objective=objective, **options)


def rest(bench):
    assert any(not bench.round() for _ in range(5000)), "the agents never came to rest"
    return bench.assessment()


@settings(max_examples=40)
@given(
    st.data(), seeds, st.integers(3, 7), st.integers(1, 20), st.sampled_from(["throughput", "tiers", "cost"])
)
def test_from_any_board_the_agents_reach_the_optimum(draws, seed, slots, rounds, kind):
    problem = problem_of(seed, 1.2 if kind == "cost" else 8, 3 * (kind == "tiers"), preloaded=True)
    bench = bench_for(problem, "cost" if kind == "cost" else "throughput", slots)
    for _ in range(rounds):
        bench.round()
    damage_board(draws, bench.board)
    bench.steppers = [bench.fresh(slot) for slot in range(slots)]
    found, model = rest(bench), bench.job.problem.stated
    if kind == "cost" and (optimum := capacity_lp.least_cost(model, model.network.metric).value) is None:
        assert found.hopeless
        return
    assert found.holds
    assert max(utilizations(model, bench.certifier.paths(found))) <= 1 + 1e-9
    if kind != "tiers":
        optimum = optimum if kind == "cost" else capacity_lp.most_throughput(model).value
        assert found.value == pytest.approx(optimum, rel=1e-3)


def test_agents_rest_on_a_proof_of_infeasibility_and_go_on_once_there_is_room():
    bench = bench_for(problem_of(1, 9), "cost", 2)
    assert rest(bench).hopeless
    bench.publish(bench.job.revise(model := apply_change(bench.job.problem, {"scale": 0.1})))
    assert rest(bench).value == pytest.approx(
        capacity_lp.least_cost(model, model.network.metric).value, rel=1e-3
    )


def test_a_priority_does_not_depend_on_those_below_it():
    benches = [bench_for(problem_of(4, 8, 3), "throughput", 3) for _ in range(2)]
    benches[1].steppers = benches[1].steppers[:1]
    for slot in (1, 2):
        benches[1].board.end_lease(slot)
    for bench in benches:
        rest(bench)
    first, alone = (bench.reading().postings[0]["fitted"] for bench in benches)
    assert first.any()
    assert np.array_equal(first, alone)
