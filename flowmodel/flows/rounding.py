"""Round a routing to one that routers can hold: few paths per commodity, and splits in whole units.

Each commodity is cut to its largest paths and rounded. A local search then moves units from path to path, and
onto new cheapest paths, while that lowers Σ exp(λu/U). It is a heuristic: the exact problem is NP-hard.
"""

import math
from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Floats, Longs, starts_of
from flowmodel.compiled import inner, kernel, wide
from flowmodel.flows.pricing import LinkState, exponential, link_state_at, reprice
from flowmodel.flows.routing import cheapest_routing, unfold
from flowmodel.graph.search import Graph, Group
from flowmodel.model.network import Network
from flowmodel.model.paths import Paths, join_paths

SHARPNESS = (10, 20, 20, 40, 40, 80, 80, 160, 160, 320, 320, 640, 640)
CLOSE_ENOUGH, WORTHWHILE = 1e-4, 1e-6
"""The search stops within CLOSE_ENOUGH of the unrounded congestion, relatively. A move must lower the
potential by more than the share WORTHWHILE."""


class _Holding(NamedTuple):
    """Paths whose `flow` is a number of units. Commodity `c` has paths `first[c]:first[c + 1]`."""

    paths: Paths
    first: Longs
    unit: Floats
    """The flow in one unit of each commodity."""


def round_splits(network: Network, graph: Graph, group: Group, paths: Paths, most: int, units: int) -> Paths:
    """Return a routing in which each commodity splits `units` equal units over at most `most` paths.

    `paths` must carry the whole demand of `group`.
    """
    count, links = int(group.commodity.max(initial=0)) + 1, len(network.ids)
    goal, unit = network.congestion(paths.loads(links)) * (1 + CLOSE_ENOUGH), paths.routed(count) / units
    held = _in_units(paths.take(paths.flow > 0), count, most, units)
    best, least = held, math.inf
    for sharpness in (*SHARPNESS, None):
        loads = held._replace(flow=held.flow * unit[held.commodity]).loads(links)
        if (congestion := network.congestion(loads)) < least:
            best, least = held, congestion
        if least <= goal or sharpness is None:
            break
        state = link_state_at(exponential(network, sharpness, congestion), loads)
        hop = float(state.price.max()) * 1e-6
        cheapest = unfold(cheapest_routing(graph, group, state.price + hop), group.commodity)
        held = join_paths([held, cheapest._replace(flow=np.zeros(len(cheapest.flow)))]).by_commodity()
        _improve(_Holding(held, starts_of(np.bincount(held.commodity, minlength=count)), unit), state, most)
        held = held.take(held.flow > 0)
    return best._replace(flow=best.flow * unit[best.commodity])


def _in_units(paths: Paths, count: int, most: int, units: int) -> Paths:
    """Return each commodity's `most` largest paths, with its units apportioned by largest remainder."""
    paths = paths.take(np.lexsort((-paths.flow, paths.commodity)))
    paths = paths.take(_ranks(paths) < most)
    exact = paths.flow / paths.routed(count)[paths.commodity] * units
    paths = paths._replace(flow=np.floor(exact)).take(np.lexsort((np.floor(exact) - exact, paths.commodity)))
    paths = paths._replace(flow=paths.flow + (_ranks(paths) < units - paths.routed(count)[paths.commodity]))
    return paths.take(paths.flow > 0)


def _ranks(paths: Paths) -> Longs:
    return np.arange(len(paths.flow)) - np.searchsorted(paths.commodity, paths.commodity)


@kernel
def _improve(holding: _Holding, state: LinkState, most: int) -> None:
    """Move all, a half, a quarter and so on of each path's units to another, if that lowers the potential."""
    paths, marks, potential = holding.paths, np.zeros(len(state.load)), 0.0
    for link in range(len(marks)):
        potential += state.price[link] / state.curves.rate[link] if state.curves.rate[link] > 0 else 0.0
    for commodity in range(len(holding.unit)):
        first, end = holding.first[commodity], holding.first[commodity + 1]
        for dear in range(first, end):
            used = 0
            for path in range(first, end):
                used += paths.flow[path] > 0
            chosen, amount, gain = dear, 0.0, WORTHWHILE * potential
            for cheap in range(first, end if paths.flow[dear] > 0 else first):
                units = paths.flow[dear] * (cheap != dear and not _repeats(paths, first, cheap))
                previous = -np.inf
                while units >= 1 and _cost(paths, cheap, state) < _cost(paths, dear, state):
                    found = _shift(paths, dear, cheap, units * holding.unit[commodity], state, marks, False)
                    if found > gain:
                        chosen, amount, gain = cheap, units, found
                    elif 0 < found <= previous:
                        break
                    previous = found
                    units = 0.0 if used >= most and paths.flow[cheap] == 0 else np.floor(units / 2)
            if amount > 0:
                _shift(paths, dear, wide(chosen), amount * holding.unit[commodity], state, marks, True)
                paths.flow[dear], paths.flow[chosen] = paths.flow[dear] - amount, paths.flow[chosen] + amount


@inner
def _cost(paths: Paths, path: int, state: LinkState) -> float:
    cost = 0.0
    for link in paths.links[paths.start[path] : paths.start[path + 1]]:
        cost += state.price[link]
    return cost


@inner
def _repeats(paths: Paths, first: int, path: int) -> bool:
    hops = paths.start[path + 1] - paths.start[path]
    for other in range(first, path):
        if paths.start[other + 1] - paths.start[other] == hops:
            same = 0
            while (
                same < hops
                and paths.links[paths.start[other] + same] == paths.links[paths.start[path] + same]
            ):
                same += 1
            if same == hops:
                return True
    return False


@inner
def _shift(
    paths: Paths, dear: int, cheap: int, flow: float, state: LinkState, marks: Floats, commit: bool
) -> float:
    """Return how much moving `flow` from path `dear` to path `cheap` lowers the potential.

    With `commit`, also update the links' state. `marks` holds one zero per link, before and after.
    """
    for path, sign in ((dear, -1.0), (cheap, 1.0)):
        for link in paths.links[paths.start[path] : paths.start[path + 1]]:
            marks[link] += sign * flow
    gain = 0.0
    for path in (dear, cheap):
        for link in paths.links[paths.start[path] : paths.start[path + 1]]:
            if marks[link] != 0:
                rate = state.curves.rate[link]
                gain -= state.price[link] / rate * math.expm1(min(rate * marks[link], 600.0))
                if commit:
                    reprice(state, wide(link), state.load[link] + marks[link])
                marks[link] = 0.0
    return gain
