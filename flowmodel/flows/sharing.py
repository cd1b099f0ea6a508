"""Rates on tunnels, and the certificate of upward max-min fairness (Claim 2.2 of Danna et al.).

A commodity's *level* is its rate divided by its weight. Fairness compares levels.
"""

from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Flags, Floats, Ints, Longs, starts_of, sum_by
from flowmodel.compiled import inner, kernel, wide
from flowmodel.graph.search import Group
from flowmodel.model.paths import Paths
from flowmodel.model.problem import Problem


class Sharing(NamedTuple):
    """Member `i` has tunnels `first[i]:first[i + 1]`; tunnel `p` crosses `links[start[p]:start[p + 1]]`."""

    first: Longs
    start: Longs
    links: Ints
    member: Ints
    """The member (the commodity) that each tunnel belongs to."""
    open: Flags
    """Whether all of each tunnel's links are usable."""
    ceiling: Floats
    weight: Floats
    capacity: Floats
    first_crossing: Longs
    crossing: Ints
    """The tunnels that cross link `e` are `crossing[first_crossing[e]:first_crossing[e + 1]]`."""


def sharing_of(problem: Problem, group: Group, unlimited: bool) -> Sharing:
    network, weight = problem.network, problem.demands.column("weight", 1.0)
    member = np.repeat(np.arange(len(group.demand), dtype=np.int32), np.diff(group.first_tunnel))
    paths = Paths(member, np.zeros(len(member)), group.tunnel_start, group.tunnel_links)
    ceiling = np.full(len(group.demand), np.inf) if unlimited else group.demand
    return _sharing(paths, ceiling, weight[group.commodity], network.capacity * network.usable)


def part_of(sharing: Sharing, chosen: Flags, room: Floats) -> tuple[Sharing, Longs, Longs]:
    """Return the sharing of that room by the chosen members that have an open tunnel in it.

    The positions of its members and of its tunnels in the whole come with it.
    """
    paths = Paths(sharing.member, np.zeros(len(sharing.member)), sharing.start, sharing.links)
    tunnels = np.flatnonzero(chosen[sharing.member])
    paths = paths.take(tunnels)
    members = np.unique(paths.commodity[paths.total(np.where(room > 0, 0.0, 1.0)) == 0]).astype(np.int64)
    kept = np.isin(paths.commodity, members)
    paths = paths._replace(commodity=np.searchsorted(members, paths.commodity).astype(np.int32)).take(kept)
    return _sharing(paths, sharing.ceiling[members], sharing.weight[members], room), members, tunnels[kept]


def _sharing(paths: Paths, ceiling: Floats, weight: Floats, capacity: Floats) -> Sharing:
    """The `commodity` of each path is its member."""
    tunnel = np.repeat(np.arange(len(paths.flow), dtype=np.int32), paths.hops)
    return Sharing(
        starts_of(np.bincount(paths.commodity, minlength=len(weight))),
        paths.start,
        paths.links,
        paths.commodity,
        paths.total(np.where(capacity > 0, 0.0, 1.0)) == 0,
        ceiling,
        weight,
        capacity,
        starts_of(np.bincount(paths.links, minlength=len(capacity))),
        tunnel[np.argsort(paths.links, kind="stable")],
    )


def rates_of(sharing: Sharing, flow: Floats) -> Floats:
    return sum_by(sharing.member, flow, len(sharing.weight))


def splits_of(sharing: Sharing, flow: Floats, otherwise: Floats) -> Floats:
    """Return each open tunnel's share of its member's flow, or `otherwise` for a member that has none."""
    flow = flow * sharing.open
    rate = rates_of(sharing, flow)[sharing.member]
    return np.where(rate > 0, flow / np.where(rate > 0, rate, 1.0), otherwise)


def first_splits(sharing: Sharing, how: str, seed: int) -> Floats:
    """Return the initial splits of Section 5.1 of Danna et al.

    `how` is `decay` (10^−rank by length), `length` (10^−hops), `uniform` or `random`.
    """
    hops, count = np.where(sharing.open, np.diff(sharing.start), 2**30), len(sharing.member)
    order, leader = np.lexsort((hops, sharing.member)), sharing.first[sharing.member]
    if how == "random":
        weights = 1 - np.random.default_rng(seed).random(count)
    elif how == "uniform":
        weights = np.ones(count)
    else:
        behind = hops - hops[order][leader] if how == "length" else np.argsort(order) - leader
        weights = 10.0 ** -np.minimum(behind, 100)
    return splits_of(sharing, weights, np.zeros(count))


@kernel
def tunnel_loads(sharing: Sharing, flow: Floats) -> Floats:
    loads = np.zeros(len(sharing.capacity))
    for tunnel in range(len(flow)):
        spread(sharing, wide(tunnel), flow[tunnel], loads)
    return loads


@inner
def spread(sharing: Sharing, tunnel: int, amount: float, per_link: Floats) -> None:
    if amount != 0:
        for at in range(sharing.start[tunnel], sharing.start[tunnel + 1]):
            per_link[np.uint32(sharing.links[at])] += amount


def trim(sharing: Sharing, flow: Floats) -> Floats:
    """Return the flows, each scaled down as far as its ceiling or its most overloaded link requires."""
    rate = rates_of(sharing, flow * sharing.open)
    flow = flow * sharing.open / np.maximum(rate / sharing.ceiling, 1.0)[sharing.member]
    loads = tunnel_loads(sharing, flow)
    over = np.divide(loads, sharing.capacity, out=np.ones(len(loads)), where=loads > sharing.capacity)
    return flow / np.maximum.reduceat(over[sharing.links], sharing.start[:-1]) if len(flow) else flow


def fairness_gap(sharing: Sharing, flow: Floats) -> float:
    """Return the largest share γ by which some member's rate could grow on some tunnel.

    It may grow only at the cost of members with higher levels.

    A link blocks γ if the members up to 1 + γ times this one's level leave under γ × its rate there, or
    under γ × the capacity if that is less. So γ = 0 is Claim 2.2, with a demand as a private link.
    """
    rate = rates_of(sharing, flow)
    return _fairness_gap(sharing, flow, rate, np.argsort(rate / sharing.weight))


@kernel
def _fairness_gap(sharing: Sharing, flow: Floats, rate: Floats, order: Longs) -> float:
    first, end = sharing.first_crossing, sharing.first_crossing[:-1].copy()
    levels, held = np.empty(len(sharing.links)), np.empty(len(sharing.links))
    for member in order:
        for tunnel in range(sharing.first[member], sharing.first[member + 1]):
            for at in range(sharing.start[tunnel], sharing.start[tunnel + 1] if flow[tunnel] > 0 else 0):
                link = sharing.links[at]
                below = held[end[link] - 1] if end[link] > first[link] else 0.0
                levels[end[link]] = rate[member] / sharing.weight[member]
                held[end[link]] = below + flow[tunnel]
                end[link] += 1
    most = 0.0
    for tunnel in range(len(flow)):
        member = sharing.member[tunnel]
        if rate[member] == 0:
            return np.inf
        level, owed = rate[member] / sharing.weight[member], sharing.ceiling[member] / rate[member] - 1
        for at in range(sharing.start[tunnel], sharing.start[tunnel + 1]):
            if owed <= most or not sharing.open[tunnel]:
                break
            link = sharing.links[at]
            capacity, low, high = sharing.capacity[link], first[link], end[link]
            unit = min(rate[member], capacity)
            while low < high:  # Find the first member whose flow blocks the γ at which it counts.
                middle = (low + high) // 2
                if capacity - held[middle] <= (levels[middle] / level - 1) * unit:
                    high = middle
                else:
                    low = middle + 1
            owed = min(owed, (capacity - (held[low - 1] if low > first[link] else 0.0)) / unit)
            if low < end[link]:
                owed = min(owed, levels[low] / level - 1)
        if sharing.open[tunnel]:
            most = max(most, owed)
    return most
