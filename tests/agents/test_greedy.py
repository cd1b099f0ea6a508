"""The published rule, in the paper's lock step: one actor hosts all commodities, on one reading."""

import math

import networkx as nx
import numpy as np
import pytest

import evenflow
from billboard.codec import decode
from flowmodel.flows.lp import least_congestion
from tests.support.bench import Bench
from tests.support.checker import rows
from tests.support.instances import random_problem


def crowded_ring():
    """Three commodities that all begin on the link 0 > 1, and have another way round."""
    graph = nx.cycle_graph(4)
    return evenflow.Problem.from_networkx(graph, {(0, 1): 2.0, (3, 1): 0.5, (0, 2): 0.5})._model


def flows(bench):
    """f_i(e)."""
    problem = bench.job.problem
    table = np.zeros((len(problem.demands), len(problem.network.ids)))
    for commodity, flow, links in rows(
        bench.certifier.paths(bench.certifier.assess(*bench.board.snapshot(), False))
    ):
        table[commodity, links] += flow
    return table


@pytest.mark.parametrize(
    ("problem", "epsilon"),
    [
        (crowded_ring(), 0.1),
        (crowded_ring(), 0.5),
        (random_problem(4, nodes=5, chords=2, commodities=5)._model, 0.5),
    ],
)
def test_the_speed_limits_and_lemmas_hold_with_the_published_constants(problem, epsilon):
    capacity, m, k = problem.network.capacity, len(problem.network.ids), len(problem.demands)
    alpha = epsilon / (4 * math.log2(m))
    beta, hops = alpha / 8 * epsilon / math.log2(m), len(problem.network.nodes) - 1
    bench = Bench(problem, 1, rule="greedy", epsilon=epsilon)
    bench.round()
    first = before = flows(bench)
    scales = set()
    for _ in range(1500):
        bench.round()
        after, mu = flows(bench), decode(bench.board.get("shared"))["scale"]
        offset = mu / math.log2(m) * capacity / k * math.log2(1 + alpha / 8)
        assert np.all(after <= (1 + beta) * np.maximum(before, offset) * (1 + 1e-9))
        assert np.all(after >= before * (1 - beta / (4 * hops)) * (1 - 1e-9))
        old, new = (m ** (table.sum(axis=0) / capacity / mu) for table in (before, after))
        assert np.all(np.abs(np.log(new / old)) <= math.log(1 + alpha / 4))  # Lemma B.1
        assert new.sum() <= old.sum()  # Corollary B.3
        before = after
        scales.add(mu)
    assert len(scales) == 1
    assert (after.sum(axis=0) / capacity).max() < (first.sum(axis=0) / capacity).max()


def test_the_limits_are_reached_and_not_only_kept():
    graph = nx.MultiDiGraph([(0, 1), (0, 1)])
    bench = Bench(evenflow.Problem.from_networkx(graph, {(0, 1): 1.0})._model, 1, rule="greedy", epsilon=0.5)
    bench.round()
    bench.round()
    beta = 0.5 / 4 / 8 * 0.5
    assert sorted(flows(bench)[0]) == pytest.approx([beta / 4, 1 - beta / 4])


@pytest.mark.parametrize("seed", [0, 1, pytest.param(4, marks=pytest.mark.large)])
def test_it_rests_within_twice_epsilon_of_the_optimum(seed):
    """These instances begin outside that band. On some others, small moves go on inside it."""
    problem = random_problem(seed, nodes=5, chords=3, commodities=4)._model
    bench = Bench(problem, 2, rule="greedy", epsilon=0.3, speed=30.0, gap=0.6)
    bench.round()
    first, limit = bench.checked()[0], least_congestion(problem).value * 1.6
    assert bench.settle(rounds=20_000)[0] <= limit < first


@pytest.mark.parametrize(("speed", "oscillates"), [(100.0, False), (1e9, True)])
def test_with_the_limits_lifted_it_oscillates(speed, oscillates):
    problem = crowded_ring()
    bench, values = Bench(problem, 1, rule="greedy", epsilon=0.1, speed=speed), []
    for _ in range(3000):
        bench.round()
        values.append(flows(bench).sum(axis=0))
    swing = np.abs(np.diff(values[-50:], axis=0)).max(axis=1)
    congestion = np.max(values[-50:], axis=1) / least_congestion(problem).value
    if oscillates:
        assert swing.min() > 0.4
        assert congestion.min() > 1.2
    else:
        assert swing.max() < 0.01
        assert congestion.max() < 1.2
