"""The tri-criteria oracle of section 4.3.1: a cheapest unit flow within capacities, in paths not too thin."""

from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Floats, Ints
from flowmodel.compiled import inner, kernel, wide
from flowmodel.graph.dags import Dags, peel, tidy
from flowmodel.graph.search import NONE, Graph, Group, pop, push

DUST = 1e-10
"""A share of a unit flow that is smaller than this counts as rounding error."""
TIE_BREAK = 1e-9
"""Each hop costs an extra TIE_BREAK × the least positive cost / the number of nodes, so that the shortest of
several free paths is chosen."""


class Route(NamedTuple):
    """Paths whose shares add up to 1. There are none if no unit flow fits."""

    share: Floats
    hops: Ints
    links: Ints
    least: float
    """The cost of the cheapest unit flow; infinite if there is none."""


class _Residual(NamedTuple):
    room: Floats
    cost: Floats
    flow: Floats
    potential: Floats
    distance: Floats
    via: Ints
    """The link by which the search came to each node: forwards, or backwards as ~link."""
    queue_cost: Floats
    queue_node: Ints


@kernel
def cheapest_flow(graph: Graph, backward: Graph, pair: Group, room: Floats, cost: Floats) -> Route:
    """Solve MIN-COST for the one member of `pair` by successive shortest paths, in at most m paths."""
    nodes, links, source, target = len(graph.relay), len(room), pair.source[0], pair.target[0]
    hop = np.inf
    for link in range(links):
        hop = min(hop, cost[link]) if cost[link] > 0 else hop
    net = _Residual(
        room,
        cost + (hop if hop < np.inf else 1.0) * TIE_BREAK / nodes,
        np.zeros(links),
        np.zeros(nodes),
        np.empty(nodes),
        np.empty(nodes, np.int32),
        np.empty(2 * links + 2),
        np.empty(2 * links + 2, np.int32),
    )
    left = 1.0
    while left > DUST:
        if not _search(graph, backward, net, wide(source), wide(target)):
            return Route(np.empty(0), np.empty(0, np.int32), np.empty(0, np.int32), np.inf)
        left -= _augment(graph, net, wide(source), wide(target), left)
    least, first = 0.0, np.zeros(2, np.int64)
    used, amounts = np.empty(links, np.int32), np.empty(links)
    for link in range(links):
        if net.flow[link] > 0:
            used[first[1]] = link
            amounts[first[1]] = net.flow[link]
            least += net.flow[link] * cost[link]
            first[1] += 1
    _, share, hops, path_links = peel(graph, pair, tidy(graph, pair, Dags(first, used, amounts), 0.0))
    return thicken(Route(share, hops, path_links, least), DUST / 100)


@kernel
def thicken(route: Route, thinnest: float) -> Route:
    """Drop the paths with a share under `thinnest`, and scale the others up (steps 3 to 5)."""
    kept = Route(route.share.copy(), route.hops.copy(), route.links.copy(), route.least)
    paths, size, begin, total = 0, 0, 0, 0.0
    for path in range(len(route.share)):
        if route.share[path] >= thinnest:
            kept.share[paths] = route.share[path]
            kept.hops[paths] = route.hops[path]
            total += route.share[path]
            for hop in range(route.hops[path]):
                kept.links[size + hop] = route.links[begin + hop]
            paths, size = paths + 1, size + route.hops[path]
        begin += route.hops[path]
    return Route(kept.share[:paths] / total, kept.hops[:paths], kept.links[:size], route.least)


@inner
def _search(graph: Graph, backward: Graph, net: _Residual, source: int, target: int) -> bool:
    """Run Dijkstra's algorithm on reduced costs, and return whether it reached the target.

    Rounding could make a reduced cost negative, so each is clamped at 0.
    """
    for node in range(len(net.distance)):
        net.distance[node], net.via[node] = np.inf, NONE
    net.distance[source], net.queue_cost[1], net.queue_node[1], size = 0.0, 0.0, source, 1
    while size and net.queue_cost[1] < net.distance[target]:
        reached, node = net.queue_cost[1], net.queue_node[1]
        size = pop(net.queue_cost, net.queue_node, size)
        if reached > net.distance[node]:
            continue
        for at in range(graph.first_out[node], graph.first_out[node + 1]):
            link = graph.out_link[at]
            if net.room[link] - net.flow[link] > DUST / 100 and (node == source or graph.relay[node]):
                size = _relax(net, size, node, graph.out_head[at], link, net.cost[link])
        for at in range(backward.first_out[node], backward.first_out[node + 1]):
            link = backward.out_link[at]
            if net.flow[link] > DUST / 100:
                size = _relax(net, size, node, backward.out_head[at], np.int32(~link), -net.cost[link])
    if net.distance[target] == np.inf:
        return False
    for node in range(len(net.distance)):
        net.potential[node] += min(net.distance[node], net.distance[target])
    return True


@inner
def _relax(net: _Residual, size: int, tail: np.int32, head: np.int32, via: np.int32, cost: float) -> int:
    reached = net.distance[tail] + max(cost + (net.potential[tail] - net.potential[head]), 0.0)
    if reached >= net.distance[head]:
        return size
    net.distance[head], net.via[head] = reached, via
    return push(net.queue_cost, net.queue_node, size, reached, head)


@inner
def _augment(graph: Graph, net: _Residual, source: int, target: int, most: float) -> float:
    for sending in (False, True):
        node = target
        while node != source:
            via = net.via[node]
            link = via if via >= 0 else ~via
            if sending:
                net.flow[link] += most if via >= 0 else -most
            else:
                most = min(most, net.room[link] - net.flow[link] if via >= 0 else net.flow[link])
            node = graph.tail[link] if via >= 0 else graph.head[link]
    return most
