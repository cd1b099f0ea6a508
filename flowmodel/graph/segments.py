"""Each segment's use of each link, in some scenarios. A segment is a pair of nodes, joined by the IGP.

A scenario is the network with some links down. The arrays have a row for each scenario and target, numbered
`scenario * nodes + target`, and a column for each source. A segment's shares are worked out when they are
first asked for, and kept in a pool that is emptied when it is full.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Flags, Floats, Ints, Longs
from flowmodel.compiled import inlined, inner, kernel, wide
from flowmodel.errors import InputError
from flowmodel.graph.ecmp import Hops, Routers, find_hops, find_slowest, new_hops, routers_of
from flowmodel.graph.search import NONE, new_tree
from flowmodel.model.network import Network

MOST_CELLS = 100_000_000
"""The most nodes × (nodes + links) of one scenario. Its arrays then take under 2 GB."""
POOL = 2**24


class Segments(NamedTuple):
    tail: Ints
    head: Ints
    through: Flags
    """Whether each node may be a waypoint."""
    resource: Ints
    per_capacity: Floats
    """Traffic on link `e` adds this much per unit to the utilization of `resource[e]`."""
    hop: Ints
    hops: Ints
    first: Ints
    ways: Ints
    """As in `Hops`. A row of `hop` has `hops` links."""
    slowest: Floats
    """The delay of each segment's slowest path. It has no columns unless delays matter."""
    place: Ints
    """Where each segment begins and ends in the pool. Its end is NONE until it is there."""
    pooled: Ints
    use: Floats
    """The pool: a resource, and what one unit on the segment adds to its utilization."""
    filled: Longs
    traffic: Floats


def check_size(network: Network, what: str) -> None:
    if (nodes := len(network.nodes)) * (nodes + len(network.ids)) > MOST_CELLS:
        raise InputError(
            f"{what} keeps a route between every two nodes, and {nodes:,} are too many; give one IGP area"
        )


def most_legs_from(network: Network, legs: int) -> Ints:
    """Return the most legs of a list from each node. A router pushes one SID for each, up to its depth."""
    depths = [network.origin.sid_depths.get(name, legs) for name in network.nodes]
    return np.clip(depths, 1, legs).astype(np.int32)


def resources_of(network: Network) -> Ints:
    """Return the link that stands for each link's capacity: itself, or the first of two that share one."""
    links = np.arange(len(network.ids), dtype=np.int32)
    return (
        links if network.twin is None else np.where(network.twin < 0, links, np.minimum(links, network.twin))
    )


def by_resource(network: Network, loads: Floats) -> Floats:
    """Return the utilizations, in which a capacity that two links share is counted at the first alone."""
    return np.ascontiguousarray(
        network.utilization(loads) * (resources_of(network) == np.arange(len(network.ids)))
    )


def scenario_weights(routers: Routers, down: Sequence[Sequence[int]]) -> Floats:
    """Return a row of weights for each scenario, in which a link that is down has an infinite one."""
    weights = np.tile(routers.weight, (len(down), 1))
    for row, links in zip(weights, down, strict=True):
        row[list(links)] = np.inf
    return weights


def segments_of(network: Network, down: Sequence[Sequence[int]] = ((),), delays: bool = False) -> Segments:
    """`down` has the links that are down in each scenario."""
    nodes, links = len(network.nodes), len(network.ids)
    rows, routers = len(down) * nodes, routers_of(network, network.tail[:0], network.head[:0])
    pool = min(rows * nodes * links, POOL) + links
    segments = Segments(
        network.tail,
        network.head,
        network.through,
        resources_of(network),
        network.per_capacity,
        np.empty((rows, links), np.int32),
        np.empty(rows, np.int32),
        np.empty((rows, nodes), np.int32),
        np.empty((rows, nodes), np.int32),
        np.zeros((rows, nodes * delays)),
        np.full((rows, nodes, 2), NONE, np.int32),
        np.empty(pool, np.int32),
        np.empty(pool),
        np.zeros(1, np.int64),
        np.zeros(nodes),
    )
    delay = network.columns["delay"] if delays else np.empty(0)
    for scenario, weight in enumerate(scenario_weights(routers, down)):
        _find_routes(routers._replace(weight=weight), delay, scenario * nodes, segments)
    return segments


@kernel
def _find_routes(routers: Routers, delay: Floats, offset: int, segments: Segments) -> None:
    tree, scratch = new_tree(routers.backward, routers.by_target), new_hops(routers.graph)
    for target in range(len(segments.through)):
        row = offset + target
        hops = Hops(
            segments.hop[row], segments.first[row], segments.ways[row], scratch.waiting, scratch.ready
        )
        segments.hops[row] = size = find_hops(routers, wide(target), tree, hops)
        if len(delay):
            find_slowest(routers.graph, hops, size, delay, segments.slowest[row])


@inner
def _fill(segments: Segments, row: int, source: int) -> None:
    if segments.filled[0] + len(segments.tail) > len(segments.use):
        segments.filled[0] = 0
        for other in range(len(segments.place)):
            for node in range(len(segments.through)):
                segments.place[other, node, 1] = NONE
    end, traffic = segments.filled[0], segments.traffic
    segments.place[row, source, 0], traffic[source] = end, 1.0 if segments.ways[row, source] else 0.0
    for at in range(segments.first[row, source], segments.hops[row]):
        link = segments.hop[row, at]
        tail = segments.tail[link]
        if traffic[tail] > 0:
            share = traffic[tail] / segments.ways[row, tail]
            traffic[segments.head[link]] += share
            segments.pooled[end] = segments.resource[link]
            segments.use[end], end = share * segments.per_capacity[link], end + 1
            if at + 1 == segments.first[row, tail] + segments.ways[row, tail]:
                traffic[tail] = 0.0
    traffic[row % len(traffic)] = 0.0
    segments.place[row, source, 1] = segments.filled[0] = end


@inlined
def entries(segments: Segments, scenario: int, source: int, target: int) -> range:
    """Return a segment's places in the pool. They hold until the next call."""
    row = scenario * len(segments.through) + target
    if segments.place[row, source, 1] == NONE:
        _fill(segments, row, wide(source))
    return range(np.uint32(segments.place[row, source, 0]), np.uint32(segments.place[row, source, 1]))


@inlined
def stride(segments: Segments, scenario: int, nodes: Ints) -> tuple[int, int]:
    """Return the legs of a list, and the step between the nodes that its traffic visits.

    A list is a source, any waypoints and a target, followed by NONE. The step is 1, unless a waypoint is out
    of reach: then the traffic goes straight to the target.
    """
    legs, whole = 0, True
    while nodes[legs + 1] != NONE:
        row = scenario * len(segments.through) + nodes[legs + 1]
        whole &= segments.ways[row, nodes[legs]] > 0 and (legs == 0 or segments.through[nodes[legs]])
        legs += 1
    return legs, 1 if whole else legs


@inner
def delay_of(segments: Segments, scenario: int, nodes: Ints) -> float:
    """Return the delay of a list's slowest path, or 0 if it has no path."""
    (legs, step), total = stride(segments, scenario, nodes), 0.0
    for leg in range(0, legs, step):
        total += segments.slowest[scenario * len(segments.through) + nodes[leg + step], nodes[leg]]
    return total


@inner
def price_segments(segments: Segments, scenario: int, price: Floats, cost: Floats) -> None:
    """Fill `cost[target, source]` with what one unit pays on each segment, at these prices of the links."""
    for target in range(len(cost)):
        row, onward = scenario * len(cost) + target, cost[target]
        for node in range(len(onward)):
            onward[node] = 0.0 if segments.ways[row, node] or node == target else np.inf
        for at in range(segments.hops[row] - 1, -1, -1):
            link = np.uint32(segments.hop[row, at])
            tail, head = np.uint32(segments.tail[link]), np.uint32(segments.head[link])
            onward[tail] += (price[link] + onward[head]) / segments.ways[row, tail]
