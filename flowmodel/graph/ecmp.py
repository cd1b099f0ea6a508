"""Equal-cost multipath routing: each node splits a target's traffic evenly over its shortest-path links."""

from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Floats, Ints, Longs, starts_of
from flowmodel.compiled import inner, kernel, wide
from flowmodel.graph.search import Graph, Group, Tree, graph_of, group_of, grow, new_tree, reach_all
from flowmodel.model.demands import Demands
from flowmodel.model.network import Network
from flowmodel.model.paths import Paths
from flowmodel.model.problem import Problem
from flowmodel.progress import report_progress

TIE = 1e-12
BATCH_LINKS = 2**21
"""Progress is reported after the searches have gone over about this many links."""
MOST_PATHS = 64
"""A pair with more shortest paths than this gets fewer, which load every link just as all of them do."""
WHOLE = 2**60
"""Those fewer paths are found in whole parts of this many, so that rounding leaves nothing behind."""


class Spread(NamedTuple):
    loads: Floats
    """A row of link loads for each row of amounts."""
    delay: Floats
    """The delay of each pair's slowest path. It is 0 if links have none, and infinite if there is no path."""


class Routers(NamedTuple):
    graph: Graph
    backward: Graph
    by_target: Group
    """The pairs, each turned round."""
    weight: Floats


class Hops(NamedTuple):
    """The links on which routers forward to one target, each after all those that lead to its tail.

    Those of node `v` are `links[first[v]:first[v] + ways[v]]`.
    """

    links: Ints
    first: Ints
    ways: Ints
    waiting: Ints
    ready: Ints


def ecmp_loads(problem: Problem) -> Floats:
    """Return the link loads. Path restrictions do not apply, and demand with no path is left out."""
    demands = problem.demands
    loads: Floats = spread(problem.network, demands.source, demands.target, demands.amount[None]).loads[0]
    return loads


def spread(network: Network, source: Ints, target: Ints, amounts: Floats) -> Spread:
    """Send traffic between the pairs. Each row of `amounts` is one matrix, and all share the searches."""
    routers, links = routers_of(network, source, target), len(network.ids)
    by_pair, delay = np.ascontiguousarray(amounts.T), network.columns.get("delay", np.zeros(links))
    found = Spread(np.zeros((links, len(amounts))), np.empty(len(source)))
    targets, batch = len(routers.by_target.first_member) - 1, BATCH_LINKS // (links + 1) + 1
    for first in range(0, targets, batch):
        report_progress("Routing by shortest paths", first / targets)
        _spread(routers, first, min(first + batch, targets), by_pair, delay, found)
    return found._replace(loads=np.ascontiguousarray(found.loads.T))


def ecmp_paths(network: Network, source: Ints, target: Ints) -> Paths:
    """Return the paths of the pairs, in their order. Each path's flow is its share of its pair's traffic."""
    pair, share, hops, links = _list_paths(routers_of(network, source, target))
    return Paths(pair, share, starts_of(hops), links).by_commodity()


def routers_of(network: Network, source: Ints, target: Ints) -> Routers:
    reverse = Problem(network, Demands(target, source, np.ones(len(source))))
    # A link of weight 0 gets a tiny weight, or traffic could loop.
    weight = np.maximum(network.metric, 1e-9 * (network.metric.max(initial=0.0) or 1.0))
    by_target = group_of(reverse, np.arange(len(source)))
    return Routers(graph_of(network), graph_of(network, reverse=True), by_target, weight)


@kernel
def new_hops(graph: Graph) -> Hops:
    each = np.empty((4, len(graph.relay)), np.int32)
    return Hops(np.empty(len(graph.tail), np.int32), each[0], each[1], each[2], each[3])


@inner
def find_hops(routers: Routers, target: int, tree: Tree, hops: Hops) -> int:
    """Fill in the hops to the target, and return their number. A link of infinite weight is down."""
    graph, distance = routers.graph, tree.distance
    reach_all(routers.backward, target, routers.weight, tree)
    for node in range(len(distance)):
        hops.ways[node] = hops.waiting[node] = 0
    for link in graph.out_link:
        head = graph.head[link]
        here, there = distance[graph.tail[link]], distance[head]
        onward = (graph.relay[head] or there == 0) and there < here < np.inf
        # The tree's prices are free, and so mark the links that are on shortest paths.
        tree.price[link] = onward and there + routers.weight[link] <= here * (1 + TIE)
        hops.waiting[head] += tree.price[link] > 0
    ready = size = 0
    for node in range(len(distance)):
        hops.ready[ready] = node
        ready += hops.waiting[node] == 0
    while ready:
        ready -= 1
        node = hops.ready[ready]
        hops.first[node] = size
        for at in range(graph.first_out[node], graph.first_out[node + 1]):
            link, head = graph.out_link[at], graph.out_head[at]
            if tree.price[link]:
                hops.links[size], size = link, size + 1
                hops.ways[node] += 1
                hops.waiting[head] -= 1
                if hops.waiting[head] == 0:
                    hops.ready[ready], ready = head, ready + 1
    return size


@inner
def find_slowest(graph: Graph, hops: Hops, size: int, delay: Floats, slowest: Floats) -> None:
    """Raise each node's entry from 0 to the delay of its slowest path to the hops' target."""
    for at in range(size - 1, -1, -1):
        link = hops.links[at]
        slowest[graph.tail[link]] = max(slowest[graph.tail[link]], slowest[graph.head[link]] + delay[link])


@kernel
def _spread(routers: Routers, first: int, last: int, amounts: Floats, delay: Floats, found: Spread) -> None:
    """Add the traffic to the targets of blocks `first:last` to the loads. A matrix is a column here."""
    graph, pairs, matrices = routers.graph, routers.by_target, amounts.shape[1]
    tree, hops = new_tree(routers.backward, pairs), new_hops(graph)
    for block in range(first, last):
        begin, end = pairs.first_member[block], pairs.first_member[block + 1]
        size = find_hops(routers, wide(pairs.source[begin]), tree, hops)
        traffic, slowest = np.zeros((len(graph.relay), matrices)), np.zeros(len(graph.relay))
        find_slowest(graph, hops, size, delay, slowest)
        for member in range(begin, end):
            node, pair = pairs.target[member], pairs.commodity[member]
            found.delay[pair] = slowest[node] if hops.ways[node] else np.inf
            for matrix in range(matrices):
                traffic[node, matrix] += amounts[pair, matrix]
        for link in hops.links[:size]:
            tail, head = graph.tail[link], graph.head[link]
            for matrix in range(matrices):
                found.loads[link, matrix] += traffic[tail, matrix] / hops.ways[tail]
                traffic[head, matrix] += traffic[tail, matrix] / hops.ways[tail]


@kernel
def _list_paths(routers: Routers) -> tuple[Ints, Floats, Ints, Ints]:
    graph, pairs, nodes = routers.graph, routers.by_target, len(routers.graph.relay)
    tree, hops = new_tree(routers.backward, pairs), new_hops(graph)
    owner, share, lengths = np.empty(0, np.int32), np.empty(0), np.empty(0, np.int32)
    links, left, paths, used = np.empty(0, np.int32), np.empty(len(graph.tail), np.int64), wide(0), wide(0)
    for block in range(len(pairs.first_member) - 1):
        begin, end = pairs.first_member[block], pairs.first_member[block + 1]
        size, count = find_hops(routers, wide(pairs.source[begin]), tree, hops), np.zeros(nodes)
        count[pairs.source[begin]] = 1.0
        for at in range(size - 1, -1, -1):
            count[graph.tail[hops.links[at]]] += count[graph.head[hops.links[at]]]
        for member in range(begin, end):
            source, listed = wide(pairs.target[member]), wide(0)
            unsent = wide(WHOLE if count[source] > MOST_PATHS else 0)
            few = 0 if unsent else int(count[source])
            if unsent:
                _divide(graph, hops, size, source, left)
            while unsent > 0 or listed < few:
                owner, share, lengths = (
                    grow(owner, paths + 1),
                    grow(share, paths + 1),
                    grow(lengths, paths + 1),
                )
                links = grow(links, used + nodes)
                if unsent:
                    length, sent = _peel_widest(graph, hops, source, left, links[used:])
                    share[paths], unsent = sent / WHOLE, unsent - sent
                else:
                    length, share[paths] = _nth_path(graph, hops, source, count, listed, links[used:])
                owner[paths], lengths[paths] = pairs.commodity[member], length
                paths, used, listed = paths + 1, used + length, listed + 1
    return owner[:paths], share[:paths], lengths[:paths], links[:used]


@inner
def _nth_path(graph: Graph, hops: Hops, node: int, count: Floats, n: int, path: Ints) -> tuple[int, float]:
    """Write one of the node's `count` paths, and return its length and its share."""
    length, share, skip = 0, 1.0, float(n)
    while hops.ways[node]:
        at = hops.first[node]
        while skip >= count[graph.head[hops.links[at]]]:
            skip, at = skip - count[graph.head[hops.links[at]]], at + 1
        path[length], share = hops.links[at], share / hops.ways[node]
        node, length = wide(graph.head[hops.links[at]]), length + 1
    return length, share


@kernel
def _divide(graph: Graph, hops: Hops, size: int, source: int, parts: Longs) -> None:
    """Give each hop its parts of the source's traffic."""
    held = np.zeros(len(graph.relay), np.int64)
    held[source] = WHOLE
    for at in range(size):
        tail = graph.tail[hops.links[at]]
        parts[at] = held[tail] // (hops.first[tail] + hops.ways[tail] - at)
        held[tail] -= parts[at]
        held[graph.head[hops.links[at]]] += parts[at]


@inner
def _peel_widest(graph: Graph, hops: Hops, node: int, left: Longs, path: Ints) -> tuple[int, int]:
    """Write the path that always takes the hop with most parts left. Return its length and what it takes."""
    length, sent = 0, wide(WHOLE)
    while hops.ways[node]:
        widest = hops.first[node]
        for at in range(widest + 1, widest + hops.ways[node]):
            widest = at if left[at] > left[widest] else widest
        path[length], sent = widest, min(sent, left[widest])
        node, length = wide(graph.head[hops.links[widest]]), length + 1
    for at in range(length):
        left[path[at]] -= sent
        path[at] = hops.links[path[at]]
    return length, sent
