"""The best change of one cable's weights, found by trying each value at which the routing differs."""

import math
from itertools import product

import numpy as np

from agents.segments.loading import peak_of
from evenflow.studies.clock import Clock
from evenflow.studies.tune.bench import ROUNDING
from evenflow.studies.tune.dials import Dials, turn
from evenflow.studies.tune.flows import Flows, keeps_time
from flowmodel.arrays import Floats, Longs
from flowmodel.compiled import kernel

AVOIDED = 2.0**37
"""A weight that is more than any path's length, and at which sums are still exact."""
MOST_COMBINATIONS = 20_000
"""The two unequal weights of a cable change together only if there are at most so many pairs of values."""


def best_single_weight(flows: Flows, dials: Dials, clock: Clock) -> Floats:
    """Return the dials' values. Of the best changes, it is the smallest. The flows must be today's."""
    utilization, best = flows.loading.utilization, dials.today
    least, size = peak_of(flows.loading), 0.0
    busiest = dials.links[np.argsort(-utilization.max(axis=0)[dials.links], kind="stable")]
    for cable in dict.fromkeys(dials.cable[dials.of_link[busiest]].tolist()):
        if clock.over:
            break
        own = np.flatnonzero(dials.cable == cable)
        choices, today = [_values_that_differ(flows, dials, int(dial)) for dial in own], dials.today[own]
        if math.prod(map(len, choices)) <= MOST_COMBINATIONS or len(own) == 1:
            trials = np.array(list(product(*choices)))
        else:
            alone = np.eye(len(own), dtype=np.bool_)
            trials = np.vstack([np.where(alone[at], each[:, None], today) for at, each in enumerate(choices)])
        peaks, sizes = (
            _try_values(flows, dials, own, trials, least),
            np.abs(np.log(trials / today)).sum(axis=1),
        )
        sizes[peaks > peaks.min() * (1 + ROUNDING)] = np.inf
        at = int(sizes.argmin())
        if peaks[at] < least * (1 + (ROUNDING if sizes[at] < size else -ROUNDING)):
            least, size, best = peaks[at], sizes[at], dials.today.copy()
            best[own] = trials[at]
    return best


def _values_that_differ(flows: Flows, dials: Dials, dial: int) -> Floats:
    """Return each value at which a path through the dial ties with one around it, and those beside."""
    turn(flows, dials, dial, AVOIDED)
    around = flows.distance.copy()
    turn(flows, dials, dial, 1.0)
    longer = around > flows.distance
    ties = np.append(np.unique(around[longer] - flows.distance[longer]) + 1, 1.0)
    turn(flows, dials, dial, dials.today[dial])
    ties = ties[ties <= dials.most + 1]
    return np.unique(np.clip(np.concatenate([ties - 1, ties, ties + 1, dials.today[[dial]]]), 1, dials.most))


@kernel
def _try_values(flows: Flows, dials: Dials, own: Longs, trials: Floats, least: float) -> Floats:
    """Return each trial's peak, or infinity if it is over `least` or a demand is late."""
    peaks = np.full(len(trials), np.inf)
    for trial in range(len(trials)):
        for at in range(len(own)):
            turn(flows, dials, own[at], trials[trial, at])
        peak = peak_of(flows.loading)
        if peak <= least * (1 + ROUNDING) and keeps_time(flows):
            peaks[trial] = peak
    for dial in own:
        turn(flows, dials, dial, dials.today[dial])
    return peaks
