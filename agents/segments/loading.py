"""Demands on their lists of waypoints, the utilizations that they cause, and the potential of those.

The potential is Σ exp(λ (u / U − 1)) over all cases and links, where U is the highest u. A case is a
scenario and an amount for each demand. Those of scenario `s` are `first_case[s]:first_case[s + 1]`.
"""

import math
from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Floats, Ints, Longs, ranges, starts_of
from flowmodel.compiled import inlined, inner, kernel, wide
from flowmodel.graph.search import NONE
from flowmodel.graph.segments import Segments, delay_of, entries, stride
from flowmodel.model.policies import Policies

LEAST_EXPONENT, MOST_EXPONENT = -60.0, 200.0


class Loading(NamedTuple):
    first_case: Longs
    amount: Floats
    """A row for each demand, and a column for each case."""
    lists: Ints
    """A row for each demand: its source, any waypoints and its target, and then NONE."""
    most_legs: Ints
    allowed_delay: Floats
    """A row for each demand and a column for each scenario, or no columns if there are no limits."""
    utilization: Floats
    term: Floats
    """A row for each case, and a column for each link."""
    excused: Floats
    """Shaped alike. A utilization up to this counts neither in the peak nor in the potential."""
    scale: Floats
    """λ / U, and U."""


def direct_lists(source: Ints, target: Ints, legs: int) -> Ints:
    """Return lists without waypoints, which have room for so many legs."""
    lists = np.full((len(source), legs + 2), NONE, np.int32)
    lists[:, 0], lists[:, 1] = source, target
    return lists


def pair_keys(source: Ints, target: Ints) -> Longs:
    return source.astype(np.int64) << 32 | target


def lists_under(policies: Policies, source: Ints, target: Ints, legs: int) -> Ints:
    """Return the list of each of these different pairs, with room for so many legs and for any policy."""
    _, rows, used = np.intersect1d(
        pair_keys(source, target), pair_keys(*policies.ends()), return_indices=True
    )
    sizes = np.diff(policies.start)[used]
    lists = direct_lists(source, target, max(legs, int(sizes.max(initial=0)) - 1))
    visited = policies.nodes[ranges(policies.start[used], policies.start[used + 1])]
    lists[np.repeat(rows, sizes), ranges(0 * sizes, sizes)] = visited
    return lists


def loading_of(lists: Ints, most_legs: Ints, amount: Floats, utilization: Floats) -> Loading:
    """Return a loading of one scenario, with no limits on delay and nothing excused."""
    return Loading(
        np.array([0, len(utilization)], np.int64),
        amount,
        lists,
        most_legs,
        np.empty((len(lists), 0)),
        utilization,
        np.zeros(utilization.shape),
        np.full(utilization.shape, -np.inf),
        np.zeros(2),
    )


@kernel
def leg_traffic(segments: Segments, scenario: int, lists: Ints, amount: Floats) -> Floats:
    """Return the traffic that enters each segment, by target, source and column of `amount`."""
    traffic = np.zeros((len(segments.through), len(segments.through), amount.shape[1]))
    for demand in range(len(lists)):
        nodes = lists[demand]
        legs, step = stride(segments, scenario, nodes)
        for leg in range(0, legs, step):
            for case in range(amount.shape[1]):
                traffic[nodes[leg + step], nodes[leg], case] += amount[demand, case]
    return traffic


@kernel
def link_loads(segments: Segments, scenario: int, lists: Ints, amount: Floats) -> Floats:
    """Return the loads, with a row for each link and a column for each of `amount`."""
    traffic = leg_traffic(segments, scenario, lists, amount)
    loads = np.zeros((len(segments.tail), amount.shape[1]))
    for target in range(len(traffic)):
        row = scenario * len(traffic) + target
        for at in range(segments.hops[row]):
            link = segments.hop[row, at]
            tail, head = segments.tail[link], segments.head[link]
            for case in range(amount.shape[1]):
                sent = traffic[target, tail, case] / segments.ways[row, tail]
                loads[link, case] += sent
                traffic[target, head, case] += sent
    return loads


@kernel
def list_delays(segments: Segments, lists: Ints) -> Floats:
    """Return the delay of each list's slowest path, with a column for each scenario."""
    delays = np.empty((len(lists), len(segments.hops) // len(segments.through)))
    for demand in range(len(lists)):
        for scenario in range(delays.shape[1]):
            delays[demand, scenario] = delay_of(segments, scenario, lists[demand])
    return delays


def policies_of(lists: Ints) -> Policies:
    """Return the policies of the lists that have waypoints."""
    steered = lists[lists[:, 2] != NONE]
    return Policies(starts_of((steered != NONE).sum(axis=1)), steered[steered != NONE])


@inlined
def term_at(utilization: float, excused: float, scale: Floats) -> float:
    exponent = scale[0] * (utilization - scale[1])
    return (
        math.exp(min(exponent, MOST_EXPONENT)) if exponent > LEAST_EXPONENT and utilization > excused else 0.0
    )


@inner
def peak_of(loading: Loading) -> float:
    """Return the highest utilization that is not excused."""
    peak = 0.0
    for case in range(len(loading.excused)):
        for link in range(loading.excused.shape[1]):
            if loading.utilization[case, link] > max(peak, loading.excused[case, link]):
                peak = loading.utilization[case, link]
    return peak


@inner
def set_terms(loading: Loading, sharpness: float) -> float:
    """Scale the terms to the present peak, and return their sum."""
    peak, total = max(peak_of(loading), 1e-300), 0.0
    loading.scale[0], loading.scale[1] = sharpness / peak, peak
    for case in range(len(loading.term)):
        for link in range(loading.term.shape[1]):
            term = term_at(loading.utilization[case, link], loading.excused[case, link], loading.scale)
            loading.term[case, link], total = term, total + term
    return total


@inner
def add(segments: Segments, loading: Loading, demand: int, nodes: Ints, factor: float) -> None:
    """Add a multiple of the demand, on this list, to the utilizations. The terms stay as they are."""
    for scenario in range(len(loading.first_case) - 1):
        legs, step = stride(segments, scenario, nodes)
        for leg in range(0, legs, step):
            places = entries(segments, scenario, nodes[leg], nodes[leg + step])
            for case in range(loading.first_case[scenario], loading.first_case[scenario + 1]):
                amount = factor * loading.amount[demand, case]
                for at in places:
                    loading.utilization[case, segments.pooled[at]] += amount * segments.use[at]


@inner
def shift(segments: Segments, loading: Loading, demand: int, nodes: Ints, factor: float) -> float:
    """Do as `add` does, keep the terms up to date, and return the change of the potential."""
    change = 0.0
    for scenario in range(len(loading.first_case) - 1):
        legs, step = stride(segments, scenario, nodes)
        for leg in range(0, legs, step):
            places = entries(segments, scenario, nodes[leg], nodes[leg + step])
            for case in range(loading.first_case[scenario], loading.first_case[scenario + 1]):
                amount = factor * loading.amount[demand, case]
                for at in places:
                    link = np.uint32(segments.pooled[at])
                    loading.utilization[case, link] += amount * segments.use[at]
                    term = term_at(
                        loading.utilization[case, link], loading.excused[case, link], loading.scale
                    )
                    change, loading.term[case, link] = change + (term - loading.term[case, link]), term
    return change


@inner
def slope_of(segments: Segments, loading: Loading, demand: int, nodes: Ints) -> float:
    """Return what the demand pays on a list at the potential's slopes. No move gains more than these say."""
    paid = 0.0
    for scenario in range(len(loading.first_case) - 1):
        legs, step = stride(segments, scenario, nodes)
        for leg in range(0, legs, step):
            places = entries(segments, scenario, nodes[leg], nodes[leg + step])
            for case in range(loading.first_case[scenario], loading.first_case[scenario + 1]):
                price = 0.0
                for at in places:
                    price += loading.term[case, np.uint32(segments.pooled[at])] * segments.use[at]
                paid += price * loading.amount[demand, case]
    return float(paid * loading.scale[0])


@inner
def cost_of(
    segments: Segments, loading: Loading, demand: int, nodes: Ints, factor: float, most: float
) -> float:
    """Return what `shift` would, or infinity if that is plainly over `most` or the list is not allowed."""
    least = 0.0
    for scenario in range(len(loading.first_case) - 1):
        legs, step = stride(segments, scenario, nodes)
        for leg in range(0, legs, step):
            places = entries(segments, scenario, nodes[leg], nodes[leg + step])
            for case in range(loading.first_case[scenario], loading.first_case[scenario + 1]):
                rate = factor * loading.amount[demand, case] * loading.scale[0]
                for at in places:
                    link, rise = np.uint32(segments.pooled[at]), rate * segments.use[at]
                    exponent = loading.scale[0] * (loading.utilization[case, link] - loading.scale[1]) + rise
                    if exponent > 0 and loading.excused[case, link] < 0:
                        least += math.exp(min(exponent, MOST_EXPONENT)) - loading.term[case, link]
                    else:
                        least += loading.term[case, link] * rise * (1 + rise / 2)
                if least > most:
                    return np.inf
    if not is_in_time(segments, loading, demand, nodes):
        return np.inf
    cost = shift(segments, loading, demand, nodes, factor)
    shift(segments, loading, demand, nodes, -factor)
    return cost


@inner
def is_in_time(segments: Segments, loading: Loading, demand: int, nodes: Ints) -> bool:
    for scenario in range(loading.allowed_delay.shape[1]):
        if delay_of(segments, wide(scenario), nodes) > loading.allowed_delay[demand, scenario]:
            return False
    return True


@inner
def assign(segments: Segments, loading: Loading, demands: Longs, lists: Ints) -> None:
    """Move those demands to these lists, one for each. The terms stay as they are."""
    for at in range(len(demands)):
        add(segments, loading, demands[at], loading.lists[demands[at]], -1.0)
        copy_list(lists[at], loading.lists[demands[at]])
        add(segments, loading, demands[at], lists[at], 1.0)


@inlined
def copy_list(nodes: Ints, into: Ints) -> None:
    for at in range(len(nodes)):
        into[at] = nodes[at]


@inlined
def same_list(nodes: Ints, other: Ints) -> bool:
    same = True
    for at in range(len(nodes)):
        same &= nodes[at] == other[at]
    return same


@inlined
def legs_in(nodes: Ints) -> int:
    legs = 1
    while nodes[legs + 1] != NONE:
        legs += 1
    return legs
