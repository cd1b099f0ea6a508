"""Each cable's sensible choices of modules near some capacity, as rungs of rising capacity and cost."""

import heapq
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from evenflow.studies.upgrade.cuts import TOLERANCE
from evenflow.studies.upgrade.offers import Offers
from flowmodel.arrays import Floats, Longs

RUNGS = 64


class Ladders(NamedTuple):
    counts: Floats
    """By cable, rung and module."""
    added: Floats
    cost: Floats

    def rungs_for(self, needed: Floats) -> Longs:
        """Return each cable's lowest rung that gives so much, or else its highest."""
        too_low: Longs = (self.added * (1 + TOLERANCE / 10) < needed[:, None]).sum(axis=1)
        return np.minimum(too_low, RUNGS - 1)

    def plan(self, rungs: Longs) -> Floats:
        return self.counts[np.arange(len(rungs)), rungs]


def ladders_around(offers: Offers, needed: Floats) -> Ladders:
    """Far from 0, a ladder stands on a bulk of the module that is cheapest per unit."""
    relative = np.round(offers.costs / offers.costs[:, :1], 9)
    counts = np.array(
        [_rungs(tuple(sizes), tuple(costs)) for sizes, costs in zip(offers.sizes, relative, strict=True)]
    )
    bulk = (needed - offers.added(counts[:, RUNGS // 2])) / offers.sizes[:, 0]
    counts[:, :, 0] += np.maximum(np.ceil(bulk), 0.0)[:, None]
    return Ladders(counts, *((counts * each[:, None]).sum(axis=2) for each in (offers.sizes, offers.costs)))


def rounded_up(offers: Offers, needed: Floats) -> Floats:
    ladders = ladders_around(offers, needed)
    return ladders.plan(ladders.rungs_for(needed))


@lru_cache(1024)
def _rungs(sizes: tuple[float, ...], costs: tuple[float, ...]) -> Floats:
    """List the cheapest choices, of which each gives more than any before."""
    waiting, found, most = [(0.0, 0.0, (0,) * len(sizes))], list[tuple[int, ...]](), -1.0
    while len(found) < RUNGS:
        cost, less, counts = heapq.heappop(waiting)
        if -less > most:
            found.append(counts)
            most = -less
            for at in (at for at, size in enumerate(sizes) if size):
                more = (*counts[:at], counts[at] + 1, *counts[at + 1 :])
                heapq.heappush(waiting, (round(cost + costs[at], 9), less - sizes[at], more))
    return np.array(found, np.float64)
