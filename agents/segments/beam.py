"""A beam search for the list of one demand, at the exact cost of each leg.

Prices are linear, and so miss what a large demand gains where the IGP splits it. This search sees that.
"""

import numpy as np

from agents.segments.loading import Loading, copy_list, legs_in, shift, term_at
from flowmodel.arrays import Ints, Longs
from flowmodel.compiled import inner, kernel, wide
from flowmodel.draws import uniform
from flowmodel.graph.search import NONE
from flowmodel.graph.segments import Segments, entries

WIDTH = 48
"""About so many beginnings of lists are extended by each further leg."""
LEG_COST = 1e-6
"""A leg costs this share of the present list's cost, so that of two equal lists the shorter wins."""


@kernel
def beam_lists(segments: Segments, loading: Loading, demands: Longs, random: Longs) -> Ints:
    """Return a list for each demand, as if it alone moved. It is the present one if none is cheaper."""
    found = np.empty((len(demands), loading.lists.shape[1]), np.int32)
    for at in range(len(demands)):
        present = loading.lists[demands[at]]
        copy_list(present, found[at])
        cost = -shift(segments, loading, demands[at], present, -1.0)
        _search(segments, loading, demands[at], cost, random, found[at])
        shift(segments, loading, demands[at], present, 1.0)
    return found


@kernel
def _search(
    segments: Segments, loading: Loading, demand: int, most: float, random: Longs, best: Ints
) -> None:
    count, source, target = len(segments.through), best[0], best[legs_in(best)]
    cost, lists = np.full(count, most), np.full((count, len(best)), NONE, np.int32)
    fresh, last = np.zeros(count, np.bool_), loading.most_legs[demand] - 1
    cost[source], lists[source, 0], fresh[source] = 0.0, source, True
    for legs in range(last + 1):
        begun, paid, chosen = lists.copy(), cost.copy(), np.flatnonzero(fresh)
        fresh[:] = False
        for node in chosen:
            if paid[node] >= cost[target] or node == target:
                continue
            goes_on = legs < last and uniform(random) * len(chosen) < WIDTH
            if legs:
                shift(segments, loading, demand, begun[node], 1.0)
            for onward in range(count):
                if segments.ways[onward, node] and (
                    onward == target or (goes_on and segments.through[onward])
                ):
                    so_far, limit = paid[node] + LEG_COST * most, min(cost[target], cost[onward])
                    total = so_far + _leg_cost(segments, loading, demand, wide(node), onward, limit - so_far)
                    if total < limit:
                        copy_list(begun[node], lists[onward])
                        lists[onward, legs + 1], cost[onward], fresh[onward] = onward, total, True
            if legs:
                shift(segments, loading, demand, begun[node], -1.0)
    if cost[target] < most:
        copy_list(lists[target], best)


@inner
def _leg_cost(
    segments: Segments, loading: Loading, demand: int, source: int, target: int, most: float
) -> float:
    """Return what the demand would add to the potential on a segment, or a part of it over `most`."""
    cost = 0.0
    for scenario in range(len(loading.first_case) - 1):
        places = entries(segments, scenario, source, target)
        for case in range(loading.first_case[scenario], loading.first_case[scenario + 1]):
            for at in places:
                link = np.uint32(segments.pooled[at])
                after = loading.utilization[case, link] + loading.amount[demand, case] * segments.use[at]
                cost += term_at(after, loading.excused[case, link], loading.scale) - loading.term[case, link]
                if cost > most:
                    return float(cost)
    return cost
