"""The cheapest plan under today's routing, whose loads do not depend on the capacities."""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from evenflow.studies.upgrade.cuts import Cuts, Cutter
from evenflow.studies.upgrade.master import Master
from flowmodel.arrays import Floats, Longs
from flowmodel.errors import InputError
from flowmodel.graph.distances import routable
from flowmodel.graph.igp import route
from flowmodel.model.policies import policies_from

MOST_NEW = 8
"""A new link changes the routing, so every set of them is tried."""


class Bought(NamedTuple):
    counts: Floats
    reasons: dict[int, int]
    """For each upgraded cable, a case that does not fit without it."""


def needs_under_igp(cutter: Cutter, closed: list[int] | None = None) -> tuple[Floats, Longs]:
    """Return what each cable must gain, and in which case. It is infinite if `closed` strands traffic."""
    offers, matrix = cutter.offers, cutter.cases.matrix
    most, worst = np.zeros(len(offers.cables)), np.zeros(len(offers.cables), np.int64)
    for problem, cases, carried in (each for each in cutter.scenarios if len(each.cases)):
        network = problem.network.with_capacity(closed or [], 0.0)
        problem = replace(problem, network=network, policies=problem.policies or policies_from([]))
        amounts = cutter.traffic.amounts[:, matrix[cases]]
        if closed and amounts[carried & ~routable(problem)].any():
            return most + np.inf, worst
        for case, loads in zip(cases, route(problem, amounts.T).loads, strict=True):
            needed = offers.needed(loads, network)
            worst, most = np.where(needed > most, case, worst), np.maximum(most, needed)
    return most, worst


def cheapest_under_igp(cutter: Cutter, new: list[int]) -> Bought:
    """`new` are the cables that are in the IGP only if they are built."""
    offers, best = cutter.offers, None
    if len(new) > MOST_NEW:
        raise InputError(
            f"each new link changes shortest paths, and {len(new):,} of capacity 0 are too many to try;"
            f" keep at most {MOST_NEW}, or use --routing optimal"
        )
    for built in (list(each) for count in range(len(new) + 1) for each in combinations(new, count)):
        cheapest = np.where(offers.sizes > 0, offers.costs, np.inf).min(axis=1)
        if best is not None and cheapest[built].sum() >= offers.cost(best.counts):
            continue
        needed, worst = needs_under_igp(
            cutter, [link for each in new if each not in built for link in offers.cables[each]]
        )
        if np.isfinite(needed).all():
            counts = _covering(cutter, needed)
            if best is None or offers.cost(counts) < offers.cost(best.counts):
                best = Bought(counts, {cable: int(worst[cable]) for cable in np.flatnonzero(needed).tolist()})
    assert best is not None
    return best


def _covering(cutter: Cutter, needed: Floats) -> Floats:
    """Return the cheapest modules that give each cable so much. Each is a problem of its own."""
    offers, counts = cutter.offers, np.zeros(cutter.offers.sizes.shape)
    for cable in np.flatnonzero(needed).tolist():
        if np.count_nonzero(offers.sizes[cable]) == 1:
            counts[cable, 0] = np.ceil(needed[cable] / offers.sizes[cable, 0] * (1 - 1e-9))
            continue
        master = Master(offers._replace(sizes=offers.sizes[[cable]], costs=offers.costs[[cable]]))
        master.add(Cuts(np.ones((1, 1)), needed[[cable]], np.zeros(1, np.int64), np.ones(1, np.bool_)))
        counts[cable] = master.choose(None, 0.0, np.inf).result().counts
    return counts
