"""Estimates under the IGP, whose routing does not depend on the demands."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from evenflow.studies.estimate.counters import growth, seen_by
from evenflow.studies.estimate.entropy import Fitted, Noise, Response, nearest
from evenflow.studies.estimate.found import Found
from flowmodel.arrays import Floats, sum_by
from flowmodel.errors import InputError
from flowmodel.formats.counts import RECEIVED, SENT, Count
from flowmodel.formats.read import gravity
from flowmodel.graph.distances import routable
from flowmodel.graph.igp import igp_paths
from flowmodel.model.demands import Demands
from flowmodel.model.problem import Problem

LEAST_NOISE, GROSS, SMALL = 1e-4, 0.1, 0.05
"""Noise is a share of the count, and of this much of the mean count."""
GRAVITY_ROUNDS, BALANCING_ROUNDS = 8, 20


def with_all_pairs(problem: Problem) -> Problem:
    """Return the problem with a demand between all nodes, or all zones, that have a path."""
    every = (problem := replace(problem, demands=gravity(problem.network, 1.0))).demands
    if not (kept := routable(problem)).any():
        raise InputError("no two nodes have a path between them; check the links' capacities and status")
    return replace(problem, demands=Demands(every.source[kept], every.target[kept], every.amount[kept]))


def estimates(problem: Problem, steps: Sequence[Sequence[Count]], has_prior: bool) -> Iterator[Found]:
    counters = {counter: at for at, counter in enumerate(dict.fromkeys(c.counter for s in steps for c in s))}
    every, preloads = seen_by(list(counters), problem, igp_paths(problem))
    for counts in steps:
        rows, values = (
            [counters[each.counter] for each in counts],
            np.array([each.value for each in counts]),
        )
        seen, counted = every[rows], values - preloads[rows]
        noise = Noise(values + SMALL * (values.mean() or 1.0), LEAST_NOISE, GROSS)
        if has_prior:
            prior = problem.demands.amount
            fitted = nearest(Response(seen), counted, prior * growth(seen @ prior, counted), noise)
        else:
            prior, fitted = _from_gravity(problem, counts, seen, counted, noise)
        yield Found(prior, fitted, seen @ prior + preloads[rows], seen @ fitted.amounts + preloads[rows])


def _from_gravity(
    problem: Problem, counts: Sequence[Count], seen: Any, counted: Floats, noise: Noise
) -> tuple[Floats, Fitted]:
    """Take each node's totals from its own counters, or else from the last estimate, until they settle."""
    demands, nodes = problem.demands, len(problem.network.nodes)
    amounts = (
        demands.amount * max(counted.sum(), 1e-9 * noise.scale.sum()) / ((seen @ demands.amount).sum() or 1.0)
    )
    ends, doubted = {SENT: demands.source, RECEIVED: demands.target}, set[int]()
    for _ in range(GRAVITY_ROUNDS):
        totals = {side: sum_by(end, amounts, nodes) for side, end in ends.items()}
        guessed = {side: total > 0 for side, total in totals.items()}
        for at, ((_, node, side, _), value, _) in enumerate(counts):
            if side and at not in doubted:
                totals[side][node], guessed[side][node] = value, False
        prior = np.ones(len(demands))
        for _ in range(BALANCING_ROUNDS):
            for side, end in ends.items():
                prior *= (totals[side] / np.maximum(sum_by(end, prior, nodes), 1e-300))[end]
        # A total of 0 may be a counter that is stuck, and links' counters could not fill an empty cell.
        fitted = nearest(Response(seen), counted, prior := np.maximum(prior, 1e-9 * amounts.mean()), noise)
        wrong = {
            each.suspect
            for each in fitted.contradictions
            if each.set_aside and counts[each.suspect].counter.side
        }
        if wrong <= doubted and not any(each.any() for each in guessed.values()):
            break
        amounts, doubted = fitted.amounts, doubted | wrong
    return prior, fitted
