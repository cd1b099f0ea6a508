"""Lists that a demand may try: the cheapest at the links' prices, and random edits of a list.

Cheapest lists are found by min-plus products of the segments' costs. Those are whole numbers, whose minima
the compiler finds eight at a time.
"""

from typing import NamedTuple

import numpy as np

from agents.segments.loading import Loading, copy_list, is_in_time, legs_in
from flowmodel.arrays import Flags, Floats, Ints, Longs
from flowmodel.compiled import inlined, inner, kernel, wide
from flowmodel.draws import below, uniform
from flowmodel.graph.search import NONE
from flowmodel.graph.segments import Segments

UNIT, FAR = 2**17, 2**29
"""The whole number that stands for a cost of 1, and that of a segment that must not be used."""


class Products(NamedTuple):
    cost: Ints
    """The cost of each segment, by target and source."""
    reach: Ints
    """Row `k` has the least cost from one source to each waypoint, in at most `k + 1` legs."""


@kernel
def products_of(cost: Floats, legs: int) -> Products:
    whole = np.empty(cost.shape, np.int32)
    for target in range(len(cost)):
        for source in range(len(cost)):
            whole[target, source] = np.int32(min(cost[target, source] * UNIT + 1, FAR))
    return Products(whole, np.empty((legs, len(cost)), np.int32))


@inlined
def _least_sum(first: Ints, second: Ints) -> np.int32:
    least = np.int32(FAR)
    for at in range(len(first)):
        least = min(least, np.int32(first[at] + second[at]))
    return least


@inner
def reach_from(segments: Segments, products: Products, source: int, legs: int) -> None:
    """Fill in `reach` for lists of that many legs."""
    for level in range(legs - 1):
        for node in range(len(products.cost)):
            least = products.cost[node, source]
            if level:
                least = min(least, _least_sum(products.reach[level - 1], products.cost[node]))
            products.reach[level, node] = least if segments.through[node] and node != source else FAR


@inner
def cheapest_list(products: Products, source: int, target: int, legs: int, nodes: Ints) -> None:
    """Write the cheapest list from the source of `reach`."""
    count, node = 0, target
    for level in range(legs - 2, -1, -1):
        least = _least_sum(products.reach[level], products.cost[node])
        if least < products.cost[node, source]:
            before = 0
            while products.reach[level, before] + products.cost[node, before] != least:
                before += 1
            nodes[count], count, node = node, count + 1, before
    nodes[count], nodes[count + 1] = node, source
    for at in range((count + 2) // 2):
        nodes[at], nodes[count + 1 - at] = nodes[count + 1 - at], nodes[at]
    for at in range(count + 2, len(nodes)):
        nodes[at] = NONE


@inner
def remove_waypoint(nodes: Ints, place: int) -> None:
    for at in range(place, len(nodes) - 1):
        nodes[at] = nodes[at + 1]


@inner
def edit_list(segments: Segments, old: Ints, most_legs: int, random: Longs, nodes: Ints) -> bool:
    """Write `old` with a waypoint or two added, removed or replaced. Return whether that is a proper list."""
    copy_list(old, nodes)
    for _ in range(1 + (uniform(random) < 0.3) + (uniform(random) < 0.1)):
        legs = legs_in(nodes)
        if legs > 1 and (legs >= most_legs or uniform(random) < 0.6):
            remove_waypoint(nodes, 1 + below(random, legs - 1))
            legs -= 1
            if uniform(random) < 0.2:
                continue
        if legs < most_legs:
            place = 1 + below(random, legs)
            for at in range(legs, place - 1, -1):
                nodes[at + 1] = nodes[at]
            nodes[place] = below(random, len(segments.through))
    return is_proper(segments, nodes, most_legs)


@inner
def is_proper(segments: Segments, nodes: Ints, most_legs: int) -> bool:
    """Whether a list is short enough, names no node twice, and can be followed in the first scenario."""
    legs = legs_in(nodes)
    for at in range(1, legs + 1):
        if not segments.ways[nodes[at], nodes[at - 1]] or not (at == legs or segments.through[nodes[at]]):
            return False
        for earlier in range(at - 1):
            if nodes[earlier] == nodes[at]:
                return False
    return legs <= most_legs


@kernel
def proper_lists(segments: Segments, lists: Ints, most_legs: int) -> Flags:
    proper = np.empty(len(lists), np.bool_)
    for at in range(len(lists)):
        proper[at] = is_proper(segments, lists[at], most_legs)
    return proper


@inner
def is_allowed(segments: Segments, loading: Loading, demand: int, nodes: Ints) -> bool:
    proper = is_proper(segments, nodes, wide(loading.most_legs[demand]))
    return proper and is_in_time(segments, loading, demand, nodes)
