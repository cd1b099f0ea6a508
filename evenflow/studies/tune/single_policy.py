"""The best single policy, found by trying every list of every demand on the worst link."""

import numpy as np

from agents.segments.loading import Loading, add, copy_list, legs_in, peak_of
from agents.segments.offers import is_allowed
from evenflow.studies.clock import Clock
from evenflow.studies.tune.bench import ROUNDING
from flowmodel.arrays import Floats, Ints, Longs
from flowmodel.compiled import inner, kernel, wide
from flowmodel.graph.search import NONE
from flowmodel.graph.segments import Segments, entries, stride

MOST_LISTS = 2_000_000
"""Lists with more than two waypoints are all tried only if there are at most so many of that length."""


def best_single_policy(segments: Segments, loading: Loading, clock: Clock) -> tuple[Longs, Ints]:
    """Return the demand and its list, each in an array that is empty if no change lowers the peak."""
    counted = np.where(loading.utilization > loading.excused, loading.utilization, 0.0)
    case, link = map(int, np.unravel_index(counted.argmax(), counted.shape))
    least, found = float(counted[case, link]), (np.empty(0, np.int64), loading.lists[:0])
    floor = _peaks_without(
        segments, loading, int(np.searchsorted(loading.first_case, case, "right")) - 1, link
    )
    for demand in np.argsort(floor, kind="stable"):
        if clock.over or floor[demand] >= least * (1 - ROUNDING):
            break
        nodes = loading.lists[demand].copy()
        if (peak := _try_lists(segments, loading, demand, floor[demand], least, nodes)) < least:
            least, found = peak, (np.array([demand]), nodes[None])
    return found


@kernel
def _peaks_without(segments: Segments, loading: Loading, scenario: int, link: int) -> Floats:
    """Return the peak without each demand that uses the link in that scenario, and infinity for any other."""
    floor = np.full(len(loading.lists), np.inf)
    for demand in range(len(floor)):
        nodes, uses = loading.lists[demand], False
        legs, step = stride(segments, scenario, nodes)
        for leg in range(0, legs, step):
            for at in entries(segments, scenario, nodes[leg], nodes[leg + step]):
                uses |= segments.pooled[at] == link
        if uses:
            add(segments, loading, demand, nodes, -1.0)
            floor[demand] = peak_of(loading)
            add(segments, loading, demand, nodes, 1.0)
    return floor


@kernel
def _try_lists(
    segments: Segments, loading: Loading, demand: int, floor: float, least: float, best: Ints
) -> float:
    """Write the shortest of the demand's best lists and return its peak, if that is under `least`."""
    present, count, nodes = loading.lists[demand], len(segments.through), np.full(len(best), NONE, np.int32)
    add(segments, loading, demand, present, -1.0)
    for waypoints in range(loading.most_legs[demand]):
        if waypoints > 2 and float(count) ** waypoints > MOST_LISTS:
            break
        nodes[0], nodes[waypoints + 1] = present[0], present[legs_in(present)]
        for number in range(count**waypoints):
            if floor >= least * (1 - ROUNDING):
                break
            for place in range(waypoints):
                nodes[1 + place] = number // count**place % count
            if _legs_fit(segments, loading, demand, nodes, least) and is_allowed(
                segments, loading, demand, nodes
            ):
                add(segments, loading, demand, nodes, 1.0)
                peak = peak_of(loading)
                if peak < least * (1 - ROUNDING):
                    least = peak
                    copy_list(nodes, best)
                add(segments, loading, demand, nodes, -1.0)
    add(segments, loading, demand, present, 1.0)
    return least


@inner
def _legs_fit(segments: Segments, loading: Loading, demand: int, nodes: Ints, peak: float) -> bool:
    """Whether each leg by itself keeps the links under the peak, or excused."""
    for scenario in range(len(loading.first_case) - 1):
        legs, step = stride(segments, wide(scenario), nodes)
        for leg in range(0, legs, step):
            for at in entries(segments, scenario, nodes[leg], nodes[leg + step]):
                link = segments.pooled[at]
                for case in range(loading.first_case[scenario], loading.first_case[scenario + 1]):
                    most = max(peak * (1 - ROUNDING), loading.excused[case, link])
                    if (
                        loading.utilization[case, link] + loading.amount[demand, case] * segments.use[at]
                        > most
                    ):
                        return False
    return True
