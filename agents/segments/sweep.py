"""One sweep: the links are priced, and the demands with most to gain try other lists.

A demand keeps a list only if the exact potential falls. That counts a fee for each demand whose list is not
its usual one, and a small one for each waypoint.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.segments.loading import (
    Loading,
    copy_list,
    cost_of,
    legs_in,
    same_list,
    set_terms,
    shift,
    slope_of,
    term_at,
)
from agents.segments.offers import (
    cheapest_list,
    edit_list,
    is_proper,
    products_of,
    reach_from,
    remove_waypoint,
)
from flowmodel.arrays import Floats, Ints, Longs
from flowmodel.compiled import inlined, inner, kernel, wide
from flowmodel.draws import uniform
from flowmodel.graph.segments import Segments, price_segments, stride

WAYPOINT_FEE = 0.1
"""The fee for a waypoint, as a share of that for a policy."""
LEAST_GAIN = 1e-9
"""A move must lower the potential by this share, which is more than rounding can."""
NOISE = 1.0
"""Each price is multiplied by a factor whose logarithm is spread evenly over a range this wide."""


class Terms(NamedTuple):
    """What a sweep weighs."""

    sharpness: float
    fee: float
    """The fee for a policy, as a share of the potential."""
    share: float
    """The mover's share of each link. A move must be good even if its effect is divided by this."""


class Offers(NamedTuple):
    demand: Longs
    lists: Ints
    gain: Floats


@kernel
def draw_demands(segments: Segments, loading: Loading, sharpness: float, random: Longs) -> tuple[int, Floats]:
    """Draw a case by its part of the potential. Return it, and a random key for each demand.

    The demands with the highest keys are a sample by what they pay in that case.
    """
    left, case = uniform(random) * set_terms(loading, sharpness), 0
    price = np.zeros(len(segments.tail))
    for each in range(len(loading.term)):
        case = each if left > 0 else case
        for link in range(len(price)):
            left -= loading.term[each, link]
    for link in range(len(price)):
        price[link] = loading.term[case, segments.resource[link]] * segments.per_capacity[link]
    scenario, cost = (
        _scenario_of(loading, wide(case)),
        np.empty((len(segments.through), len(segments.through))),
    )
    price_segments(segments, scenario, price, cost)
    key = np.zeros(len(loading.lists))
    for demand in range(len(key)):
        paid = _paid(segments, scenario, loading.lists[demand], cost)
        if 0 < paid < np.inf and loading.most_legs[demand]:
            key[demand] = paid * loading.amount[demand, case] / (1e-3 + uniform(random))
    return case, key


@inner
def _scenario_of(loading: Loading, case: int) -> int:
    scenario = 0
    while loading.first_case[scenario + 1] <= case:
        scenario += 1
    return scenario


@inlined
def _paid(segments: Segments, scenario: int, nodes: Ints, cost: Floats) -> float:
    (legs, step), total = stride(segments, scenario, nodes), 0.0
    for leg in range(0, legs, step):
        total += cost[nodes[leg + step], nodes[leg]]
    return total


@kernel
def cheapest_lists(
    segments: Segments, loading: Loading, case: int, size: float, demands: Longs, random: Longs
) -> Ints:
    """Return each demand's cheapest list. The demands of one source should be listed together.

    A link's price is what an amount of `size` would add to the potential there, since the slope alone would
    make a narrow link that is empty look free.
    """
    price, unit = np.zeros(len(segments.tail)), 1e-300
    for link in range(len(price)):
        resource, rise = segments.resource[link], size * segments.per_capacity[link]
        for each in range(len(loading.term)):
            after = term_at(
                loading.utilization[each, resource] + rise, loading.excused[each, resource], loading.scale
            )
            price[link] += after - loading.term[each, resource]
        unit = max(unit, price[link] * min(loading.term[case, resource], 1.0))
    for link in range(len(price)):
        price[link] *= math.exp(NOISE * uniform(random)) / unit
    scenario, cost = _scenario_of(loading, case), np.empty((len(segments.through), len(segments.through)))
    price_segments(segments, scenario, price, cost)
    width = loading.lists.shape[1]
    products, source, depth = products_of(cost, wide(width)), wide(-1), wide(0)
    lists = np.empty((len(demands), width), np.int32)
    for at in range(len(demands)):
        nodes, legs = loading.lists[demands[at]], wide(loading.most_legs[demands[at]])
        if nodes[0] != source or legs > depth:
            source, depth = wide(nodes[0]), legs
            reach_from(segments, products, source, legs)
        cheapest_list(products, source, wide(nodes[legs_in(nodes)]), legs, lists[at])
    return lists


@inlined
def _fee(nodes: Ints, usual: Ints, fee: float) -> float:
    return 0.0 if same_list(nodes, usual) else fee * (1 + WAYPOINT_FEE * legs_in(nodes))


@kernel
def weigh_offers(
    segments: Segments, loading: Loading, usual: Ints, terms: Terms, offers: Offers, edits: int, random: Longs
) -> None:
    """Improve each offer by random edits, and give it its exact gain as a share of the potential."""
    total = set_terms(loading, terms.sharpness)
    fee, trial = terms.fee * total, np.empty(loading.lists.shape[1], np.int32)
    for at in range(len(offers.demand)):
        demand, best = offers.demand[at], offers.lists[at]
        present, legs = loading.lists[demand], wide(loading.most_legs[demand])
        saved, offers.gain[at] = _fee(present, usual[demand], fee) - _fee(best, usual[demand], fee), 0.0
        if not (edits or _may_gain(segments, loading, demand, best, saved - LEAST_GAIN * total)):
            continue
        before = least = _fee(present, usual[demand], fee) - shift(segments, loading, demand, present, -1.0)
        copy_list(best, trial)
        copy_list(present, best)
        for attempt in range(edits + 1):
            if attempt:
                proper = edit_list(segments, best if attempt % 4 else usual[demand], legs, random, trial)
            else:
                proper = is_proper(segments, trial, legs)
            if proper:
                own = _fee(trial, usual[demand], fee)
                cost = own + cost_of(segments, loading, demand, trial, 1.0, least - own)
                if cost < least - LEAST_GAIN * total:
                    least = cost
                    copy_list(trial, best)
        shift(segments, loading, demand, present, 1.0)
        offers.gain[at] = (before - least) / total


@kernel
def shorter_offers(loading: Loading, usual: Ints, demands: Longs, random: Longs) -> Offers:
    """Offer each demand its usual list, or else its present one without a waypoint."""
    offers = Offers(demands, np.empty((len(demands), usual.shape[1]), np.int32), np.zeros(len(demands)))
    for at in range(len(demands)):
        nodes = offers.lists[at]
        copy_list(loading.lists[demands[at]], nodes)
        if legs_in(nodes) > 2 and uniform(random) < 0.5:
            remove_waypoint(nodes, 1 + int(uniform(random) * (legs_in(nodes) - 1)))
        else:
            copy_list(usual[demands[at]], nodes)
    return offers


@inner
def take_offers(
    segments: Segments, loading: Loading, usual: Ints, terms: Terms, offers: Offers, room: int
) -> tuple[float, float]:
    """Let the demands take their offers in order, if they gain. At most `room` may leave their usual lists.

    Return the share by which the potential fell, and the largest fall that only the mover's share prevented.
    """
    total = set_terms(loading, terms.sharpness)
    fee, gained, blocked = terms.fee * total, 0.0, 0.0
    for at in range(len(offers.demand)):
        demand, nodes = offers.demand[at], offers.lists[at]
        present = loading.lists[demand]
        leaves = same_list(present, usual[demand])
        if same_list(present, nodes) or (leaves and room <= 0):
            continue
        saved = _fee(present, usual[demand], fee) - _fee(nodes, usual[demand], fee) - LEAST_GAIN * total
        if not _may_gain(segments, loading, demand, nodes, saved):
            continue
        gain = _gain(segments, loading, demand, nodes, 1.0, saved)
        if gain > 0 and terms.share < 1:
            shared = _gain(segments, loading, demand, nodes, terms.share, saved) if terms.share else 0.0
            blocked, gain = blocked if shared > 0 else max(blocked, gain), shared
        if gain > 0:
            shift(segments, loading, demand, present, -1 / terms.share)
            shift(segments, loading, demand, nodes, 1 / terms.share)
            copy_list(nodes, present)
            gained, room = gained + gain, room - leaves
    return gained / total, blocked / total


@inner
def _may_gain(segments: Segments, loading: Loading, demand: int, nodes: Ints, saved: float) -> bool:
    now = slope_of(segments, loading, demand, loading.lists[demand])
    return slope_of(segments, loading, demand, nodes) < now + saved


@inner
def _gain(
    segments: Segments, loading: Loading, demand: int, nodes: Ints, share: float, saved: float
) -> float:
    present = loading.lists[demand]
    most = saved / share - shift(segments, loading, demand, present, -1 / share)
    cost = cost_of(segments, loading, demand, nodes, 1 / share, most)
    shift(segments, loading, demand, present, 1 / share)
    return share * (most - cost)
