"""Cheapest allowed paths from one source: the oracle behind every rule and certificate.

A search fills a `Tree` of labels. A label is a path, stored as its last link and the label of the rest, so
one form serves Dijkstra's algorithm (one label per node), limits on hops or delay (several per node) and
tunnels.
"""

from typing import NamedTuple, TypeVar

import numpy as np

from flowmodel.arrays import Flags, Floats, Indices, Ints, Longs, ranges, starts_of
from flowmodel.compiled import inlined, inner, kernel, wide
from flowmodel.graph.delay_search import ROUNDING, search_within_delay
from flowmodel.model.network import Network
from flowmodel.model.paths import paths_from
from flowmodel.model.problem import Problem

NONE = -1

Array = TypeVar("Array", Ints, Floats)


class Graph(NamedTuple):
    """A network's usable links. Those leaving node `v` are `out_link[first_out[v]:first_out[v + 1]]`."""

    first_out: Ints
    out_link: Ints
    out_head: Ints
    tail: Ints
    head: Ints
    usable: Flags
    relay: Flags
    """Whether a path can continue beyond each node. Zones and dead ends are not relays, and skip the heap."""

    @property
    def work(self) -> int:
        """The visits to links of a search from every node."""
        return len(self.relay) * len(self.out_link)


class Group(NamedTuple):
    """Some commodities, called members, with the paths allowed to them.

    Block `b` has members of one source, vehicle class and hop limit: `first_member[b]:first_member[b + 1]`.
    Under limits on delay, no two members of a block have the same target.
    If `fixed`, member `i` may use only tunnels `first_tunnel[i]:first_tunnel[i + 1]`.
    """

    commodity: Ints
    source: Ints
    target: Ints
    demand: Floats
    first_member: Longs
    max_hops: int
    """The largest value in `hop_limit`."""
    hop_limit: Ints
    """Each member's hop limit, or 0 for no limit."""
    fixed: bool
    first_tunnel: Longs
    tunnel_start: Longs
    tunnel_links: Ints
    vehicle: Ints
    """Each member's vehicle class. It is empty if there are none."""
    surcharges: Floats
    """As in `Problem`. A search adds the row of its class to the prices."""
    delay: Floats
    delay_limit: Floats
    """Each link's delay, and the most that each member's paths may take. Both are empty without limits.

    A limit that no allowed path meets is raised to the least delay, so that its demand is still carried.
    """


class Tree(NamedTuple):
    """The result of a search, and its working space.

    `best[v]` is the label of the cheapest path to `v`, or NONE, and `distance[v]` its cost. The empty path
    is the label whose `link` is NONE.
    """

    parent: Ints
    link: Ints
    best: Ints
    distance: Floats
    queue_cost: Floats
    queue_node: Ints
    price: Floats
    """The prices with a class's surcharges."""


def graph_of(network: Network, reverse: bool = False) -> Graph:
    tail, head = (network.head, network.tail) if reverse else (network.tail, network.head)
    count = len(network.nodes)
    links = np.flatnonzero(network.usable).astype(np.int32)
    links = links[np.argsort(tail[links], kind="stable")]
    first_out = starts_of(np.bincount(tail[links], minlength=count)).astype(np.int32)
    ends = np.concatenate([tail[links], head[links]]).astype(np.int64)
    neighbours = np.unique(ends * count + np.concatenate([head[links], tail[links]]))
    relay = np.bincount(neighbours // max(count, 1), minlength=count) > 1
    relay &= network.through
    return Graph(first_out, links, head[links], tail, head, network.usable, relay)


def group_of(problem: Problem, commodities: Indices) -> Group:
    demands = problem.demands
    limit = problem.hop_limits[commodities]
    limit[limit >= len(problem.network.nodes) - 1] = 0
    block = demands.source[commodities].astype(np.int64) << 40 | limit
    if problem.vehicles:
        block |= problem.vehicle_of[commodities].astype(np.int64) << 32
    if problem.keeps_delay_limits and demands.classes is not None:
        block |= _repeats(demands.source[commodities], demands.target[commodities]) << 24
    order = slice(None) if np.all(block[:-1] <= block[1:]) else np.argsort(block, kind="stable")
    members, limit = commodities[order].astype(np.int32), limit[order]
    source = demands.source[members]
    first_member = np.append(np.flatnonzero(np.diff(block[order], prepend=NONE)), len(members))
    tunnels, first_tunnel = paths_from([]), np.zeros(1, np.int64)
    if problem.tunnels is not None:
        begin, end = (np.searchsorted(problem.tunnels.commodity, members + i) for i in (0, 1))
        tunnels, first_tunnel = problem.tunnels.take(ranges(begin, end)), starts_of(end - begin)
    group = Group(
        members,
        source,
        demands.target[members],
        problem.demand_loads[members],
        first_member,
        int(limit.max(initial=0)),
        limit,
        problem.tunnels is not None,
        first_tunnel,
        tunnels.start,
        tunnels.links,
        problem.vehicle_of[members] if problem.vehicles else members[:0],
        problem.surcharges,
        np.empty(0),
        np.empty(0),
    )
    if not problem.keeps_delay_limits:
        return group
    delay = problem.network.columns["delay"]
    least = _least_delays(graph_of(problem.network), group, delay)
    most = np.maximum(problem.delay_limits(least, members), least) * (1 + ROUNDING / 10)
    return group._replace(delay=delay, delay_limit=most)


def _repeats(source: Ints, target: Ints) -> Longs:
    """Return, for each pair, how many times it has come before."""
    key = source.astype(np.int64) << 32 | target
    order, counts = np.argsort(key, kind="stable"), np.empty(len(key), np.int64)
    counts[order] = np.arange(len(key)) - np.searchsorted(key[order], key[order])
    return counts


@kernel
def _least_delays(graph: Graph, group: Group, delay: Floats) -> Floats:
    tree, least = new_tree(graph, group), np.empty(len(group.demand))
    for block in range(len(group.first_member) - 1):
        search_at(graph, group, group.first_member[block], group.first_member[block + 1], delay, tree)
        for member in range(group.first_member[block], group.first_member[block + 1]):
            least[member] = tree.distance[group.target[member]]
    return least


@kernel
def grow(array: Array, size: int) -> Array:
    """Return the array, or a copy with ample room if it is shorter than `size`."""
    if size <= len(array):
        return array
    larger = np.empty(2 * size, array.dtype)
    for at in range(len(array)):
        larger[at] = array[at]
    return larger


@kernel
def new_tree(graph: Graph, group: Group) -> Tree:
    nodes = len(graph.relay)
    labels = nodes * max(group.max_hops, 1) + 1
    if group.fixed:
        first_link = group.tunnel_start[group.first_tunnel[group.first_member]]
        for block in range(len(first_link) - 1):
            labels = max(labels, first_link[block + 1] - first_link[block] + 1)
    elif len(group.delay):
        for block in range(len(group.first_member) - 1):
            labels = max(labels, nodes * (group.first_member[block + 1] - group.first_member[block]))
    queue = max(len(graph.out_link), 2 * nodes) + 2
    return Tree(
        np.empty(labels, np.int32),
        np.empty(labels, np.int32),
        np.empty(nodes, np.int32),
        np.empty(nodes),
        np.empty(queue),
        np.empty(queue, np.int32),
        np.empty(len(graph.tail)),
    )


@inner
def search(graph: Graph, group: Group, begin: int, end: int, price: Floats, tree: Tree) -> int:
    """Find the cheapest allowed paths of members `begin:end`, which share a source.

    A link of infinite price is avoided. Returns how many labels the tree holds.
    """
    if len(group.vehicle):
        add_surcharges(group, begin, price, tree.price)
        return search_at(graph, group, begin, end, tree.price, tree)
    return search_at(graph, group, begin, end, price, tree)


@inner
def add_surcharges(group: Group, member: int, price: Floats, total: Floats) -> None:
    """Fill `total` with the prices that the member's class pays."""
    vehicle = group.vehicle[member]
    for link in range(len(price)):
        total[link] = max(price[link] + group.surcharges[vehicle, link], 0.0)


@inlined
def is_open(graph: Graph, group: Group, member: int, link: int) -> bool:
    """Whether the member may use the link."""
    if len(group.vehicle) and group.surcharges[group.vehicle[member], link] == np.inf:
        return False
    return bool(graph.usable[link])


@inlined
def is_in_time(group: Group, member: int, delay: float) -> bool:
    """Whether a path of that delay is allowed to the member."""
    return bool(not len(group.delay) or delay <= group.delay_limit[member] * (1 + ROUNDING))


@inner
def search_at(graph: Graph, group: Group, begin: int, end: int, price: Floats, tree: Tree) -> int:
    """Search as `search` does, at prices that already have any surcharges."""
    if group.fixed:
        return _cheapest_tunnels(graph, group, begin, end, price, tree)
    if len(group.delay):
        return search_within_delay(graph, group, wide(begin), wide(end), price, tree)
    if group.hop_limit[begin]:
        return bellman_ford(graph, wide(group.source[begin]), wide(group.hop_limit[begin]), price, tree)
    return dijkstra(graph, wide(group.source[begin]), group.target[begin:end], price, tree)


@inner
def plant(tree: Tree, source: int, label: int) -> None:
    for node in range(len(tree.best)):
        tree.best[node] = NONE
        tree.distance[node] = np.inf
    tree.best[source] = label
    tree.distance[source] = 0.0
    tree.parent[label] = tree.link[label] = NONE


@inner
def reach_all(graph: Graph, source: int, price: Floats, tree: Tree) -> int:
    """Find the cheapest path to every node."""
    return dijkstra(graph, source, graph.head[:0], price, tree)


@inner
def dijkstra(graph: Graph, source: int, targets: Ints, price: Floats, tree: Tree) -> int:
    """Run Dijkstra's algorithm, stopping once all targets are settled, if any are given.

    Each node's label is its own number.
    """
    plant(tree, source, source)
    distance, costs, nodes = tree.distance, tree.queue_cost, tree.queue_node
    costs[1], nodes[1], size = 0.0, source, 1
    settled = 0
    while size:
        cost, node = costs[1], np.uint32(nodes[1])
        while settled < len(targets) and cost >= distance[targets[settled]]:
            settled += 1
        if settled and settled == len(targets):
            break
        size = pop(costs, nodes, size)
        if cost > distance[node]:
            continue
        for at in range(np.uint32(graph.first_out[node]), np.uint32(graph.first_out[node + 1])):
            link, head = np.uint32(graph.out_link[at]), np.uint32(graph.out_head[at])
            reached = cost + price[link]
            if reached < distance[head]:
                distance[head] = reached
                tree.best[head], tree.parent[head], tree.link[head] = head, node, link
                if graph.relay[head]:
                    size = push(costs, nodes, size, reached, np.int32(head))
    return len(distance)


@inner
def push(costs: Floats, nodes: Ints, size: int, cost: float, node: np.int32) -> int:
    """Push onto a binary heap held at indices 1 to `size`, and return its new size.

    Unsigned indices avoid numba's test for negative ones.
    """
    one = np.uint64(1)
    place = np.uint64(size + 1)
    while place > one and costs[place >> one] > cost:
        costs[place], nodes[place] = costs[place >> one], nodes[place >> one]
        place >>= one
    costs[place], nodes[place] = cost, node
    return size + 1


@inner
def pop(costs: Floats, nodes: Ints, size: int) -> int:
    one, last = np.uint64(1), np.uint64(size)
    cost, node = costs[last], nodes[last]
    place, child = one, one + one
    while child < last:
        child += np.uint64(costs[child + one] < costs[child])
        if costs[child] >= cost:
            break
        costs[place], nodes[place] = costs[child], nodes[child]
        place, child = child, child << one
    costs[place], nodes[place] = cost, node
    return size - 1


@inner
def bellman_ford(graph: Graph, source: int, max_hops: int, price: Floats, tree: Tree) -> int:
    """Find the cheapest paths of at most `max_hops` links, and return the number of labels.

    Round `h` labels the nodes that are cheaper to reach in `h` hops than in fewer.
    """
    plant(tree, source, wide(0))
    tree.queue_cost[0], tree.queue_node[0] = 0.0, source
    begin, end = 0, 1
    for _ in range(max_hops):
        size = end
        for label in range(begin, end):
            cost, node = tree.queue_cost[label - begin], tree.queue_node[label - begin]
            if label and not graph.relay[node]:
                continue
            for at in range(graph.first_out[node], graph.first_out[node + 1]):
                link, head = graph.out_link[at], graph.out_head[at]
                if cost + price[link] < tree.distance[head]:
                    if tree.best[head] < end:
                        tree.best[head] = size
                        size += 1
                    tree.distance[head] = cost + price[link]
                    tree.parent[tree.best[head]], tree.link[tree.best[head]] = label, link
        begin, end = end, size
        for label in range(begin, end):
            node = graph.head[tree.link[label]]
            tree.queue_cost[label - begin], tree.queue_node[label - begin] = tree.distance[node], node
    return end


@inner
def _cheapest_tunnels(graph: Graph, group: Group, begin: int, end: int, price: Floats, tree: Tree) -> int:
    tree.parent[0] = tree.link[0] = NONE
    size = 1
    for member in range(begin, end):
        cheapest, least = NONE, np.inf
        for tunnel in range(group.first_tunnel[member], group.first_tunnel[member + 1]):
            cost = delay = 0.0
            for at in range(group.tunnel_start[tunnel], group.tunnel_start[tunnel + 1]):
                link = group.tunnel_links[at]
                cost += price[link] if graph.usable[link] else np.inf
                delay += group.delay[link] if len(group.delay) else 0.0
            if cost < least and is_in_time(group, member, delay):
                cheapest, least = tunnel, cost
        label = NONE
        if cheapest != NONE:
            label = 0
            for at in range(group.tunnel_start[cheapest], group.tunnel_start[cheapest + 1]):
                tree.parent[size], tree.link[size] = label, group.tunnel_links[at]
                label = size
                size += 1
        tree.best[group.target[member]], tree.distance[group.target[member]] = label, least
    return size
