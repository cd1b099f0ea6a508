"""Each commodity's k shortest loop-free paths: Yen's algorithm with Lawler's speedup and A* spur searches."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowmodel.arrays import Floats, Indices, Ints, starts_of
from flowmodel.compiled import compiling, inner, kernel, wide
from flowmodel.graph.search import (
    NONE,
    Graph,
    Group,
    Tree,
    bellman_ford,
    dijkstra,
    graph_of,
    group_of,
    grow,
    new_tree,
    reach_all,
)
from flowmodel.model.paths import Paths, join_paths
from flowmodel.model.problem import Problem
from flowmodel.progress import report_progress

BATCH_SECONDS = 0.1
"""A kernel cannot be interrupted, so commodities go to it in batches that take about this long."""
FEW_PATHS = 5000
"""Listing more paths than this takes longer in Python than compiling does."""


class Ranking(NamedTuple):
    """One commodity's best paths so far, cheapest first, and a spare last row for the next candidate."""

    links: NDArray[np.int32]
    hops: Ints
    cost: Floats
    branch: Ints
    """For each path, the hop at which it branches off the path that it was derived from."""


def k_shortest(problem: Problem, commodities: Indices, k: int) -> Paths:
    """Return each commodity's k shortest paths within the problem's hop limit.

    They go by free-flow cost if the problem has travel times, and otherwise by the network's metric. They are
    sorted by commodity, shortest first.
    """
    if problem.vehicles:
        each = (k_shortest(own, np.intersect1d(commodities, ours), k) for own, ours in problem.per_class())
        return join_paths(list(each)).by_commodity()
    network = problem.network
    group = group_of(replace(problem.without_delay_limits, tunnels=None), commodities)
    order = np.argsort(group.target, kind="stable")
    length = network.metric if problem.free_flow_cost is None else problem.free_flow_cost
    graphs, parts, done, batch = (graph_of(network), graph_of(network, True)), [], 0, 1
    while done < len(order):
        report_progress(f"Listing the {k:,} shortest paths of each commodity", done / len(order))
        began = time.monotonic()
        with compiling(k * len(order) > FEW_PATHS):
            member, hops, links = _search_all(*graphs, group, order[done : done + batch], length, k)
        parts.append(Paths(group.commodity[member], np.zeros(len(member)), starts_of(hops), links))
        done += batch
        batch *= 2 if time.monotonic() - began < BATCH_SECONDS else 1
    return join_paths(parts).by_commodity()


@kernel
def _search_all(
    graph: Graph, backward: Graph, group: Group, order: Indices, weight: Floats, k: int
) -> tuple[Ints, Ints, Ints]:
    tree, nodes = new_tree(graph, group), len(graph.relay)
    ranking = Ranking(
        np.empty((k + 1, nodes), np.int32),
        np.empty(k + 1, np.int32),
        np.empty(k + 1),
        np.empty(k + 1, np.int32),
    )
    reduced, price = np.empty(len(weight)), np.empty(len(weight))
    owner, hops, links = np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.int32)
    paths, size, target = wide(0), wide(0), wide(NONE)
    for member in order:
        if group.target[member] != target:
            target = wide(group.target[member])
            reach_all(backward, target, weight, tree)
            for link in range(len(weight)):
                slack = weight[link] + tree.distance[graph.head[link]] - tree.distance[graph.tail[link]]
                reduced[link] = price[link] = max(slack, 0.0) if np.isfinite(slack) else np.inf
        found = _rank(
            graph,
            wide(group.source[member]),
            group.target[member : member + 1],
            wide(group.hop_limit[member]),
            reduced,
            price,
            tree,
            ranking,
        )
        owner, hops = grow(owner, paths + found), grow(hops, paths + found)
        links = grow(links, size + found * nodes)
        for row in range(found):
            owner[paths], hops[paths], paths = member, ranking.hops[row], paths + 1
            for hop in range(ranking.hops[row]):
                links[size], size = ranking.links[row, hop], size + 1
    return owner[:paths], hops[:paths], links[:size]


@inner
def _rank(
    graph: Graph,
    source: int,
    targets: Ints,
    max_hops: int,
    weight: Floats,
    price: Floats,
    tree: Tree,
    best: Ranking,
) -> int:
    """Fill the ranking and return its length. `targets` holds the one target.

    `price` equals `weight` before and after.
    """
    count = _try_spur(graph, source, targets, max_hops, price, tree, best, wide(0), wide(0), 0.0, wide(0))
    row = wide(0)
    while row < min(count, len(best.cost) - 2):
        spent = 0.0
        for hop in range(best.hops[row]):
            node = wide(graph.tail[best.links[row, hop]])
            if hop >= best.branch[row]:
                for earlier in range(row + 1):
                    same = 0
                    while (
                        same < min(hop, best.hops[earlier])
                        and best.links[earlier, same] == best.links[row, same]
                    ):
                        same += 1
                    if same == hop:
                        price[best.links[earlier, hop]] = np.inf
                count = _try_spur(graph, node, targets, max_hops, price, tree, best, row, hop, spent, count)
            for at in range(graph.first_out[node], graph.first_out[node + 1]):
                price[graph.out_link[at]] = np.inf
            spent += weight[best.links[row, hop]]
        for hop in range(best.hops[row]):
            node = wide(graph.tail[best.links[row, hop]])
            for at in range(graph.first_out[node], graph.first_out[node + 1]):
                price[graph.out_link[at]] = weight[graph.out_link[at]]
        row += 1
    return count


@inner
def _try_spur(
    graph: Graph,
    node: int,
    targets: Ints,
    max_hops: int,
    price: Floats,
    tree: Tree,
    best: Ranking,
    row: int,
    hop: int,
    spent: float,
    count: int,
) -> int:
    """Insert a candidate path into the ranking, and return the ranking's new length.

    The candidate is the first `hop` links of path `row`, followed by the cheapest path onward from `node`.
    """
    if max_hops:
        bellman_ford(graph, node, max_hops - hop, price, tree)
    else:
        dijkstra(graph, node, targets, price, tree)
    target = targets[0]
    if tree.best[target] == NONE:
        return count
    cost, place = spent + tree.distance[target], count
    while place > row + 1 and best.cost[place - 1] > cost:
        best.hops[place], best.cost[place] = best.hops[place - 1], best.cost[place - 1]
        best.branch[place] = best.branch[place - 1]
        for at in range(best.hops[place]):
            best.links[place, at] = best.links[place - 1, at]
        place -= 1
    hops, label = hop, tree.best[target]
    while tree.link[label] != NONE:
        hops, label = hops + 1, tree.parent[label]
    best.hops[place], best.cost[place], best.branch[place], label = hops, cost, hop, tree.best[target]
    for at in range(hops - 1, hop - 1, -1):
        best.links[place, at], label = tree.link[label], tree.parent[label]
    for at in range(hop):
        best.links[place, at] = best.links[row, at]
    return min(count + 1, len(best.cost) - 1)
