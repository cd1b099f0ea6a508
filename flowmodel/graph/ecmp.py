"""Equal-cost multipath routing: the baseline that networks run today."""

import numpy as np

from flowmodel.arrays import Floats
from flowmodel.compiled import inner, kernel, wide
from flowmodel.graph.search import Graph, Group, Tree, graph_of, group_of, new_tree, reach_all
from flowmodel.model.demands import Demands
from flowmodel.model.problem import Problem
from flowmodel.progress import report_progress

TIE = 1e-12
BATCH_LINKS = 2**21
"""Progress is reported after the searches have gone over about this many links."""


def ecmp_loads(problem: Problem) -> Floats:
    """Return the link loads if each node splits a target's traffic evenly over its shortest-path links.

    Path restrictions do not apply. Demand with no path is left out.
    """
    network, demands = problem.network, problem.demands
    reverse = Problem(network, Demands(demands.target, demands.source, demands.amount))
    # A link of weight 0 gets a tiny weight, or traffic could loop.
    weight = np.maximum(network.metric, 1e-9 * (network.metric.max(initial=0.0) or 1.0))
    by_target = group_of(reverse, np.arange(len(demands)))
    graph, backward, loads = graph_of(network), graph_of(network, reverse=True), np.zeros(len(weight))
    targets, batch = len(by_target.first_member) - 1, BATCH_LINKS // (len(weight) + 1) + 1
    for first in range(0, targets, batch):
        report_progress("Routing by shortest paths", first / targets)
        _spread(graph, backward, by_target, first, min(first + batch, targets), weight, loads)
    return loads


@kernel
def _spread(
    graph: Graph, backward: Graph, by_target: Group, first: int, last: int, weight: Floats, loads: Floats
) -> None:
    """Add the traffic to the targets of blocks `first:last` to the loads."""
    tree, nodes = new_tree(backward, by_target), len(graph.relay)
    traffic, ready = np.empty(nodes), np.empty(nodes, np.int32)
    for block in range(first, last):
        begin, end = by_target.first_member[block], by_target.first_member[block + 1]
        reach_all(backward, wide(by_target.source[begin]), weight, tree)
        ways, waiting = np.zeros(nodes, np.int32), np.zeros(nodes, np.int32)
        for link in graph.out_link:
            if _on_shortest_path(graph, link, weight, tree):
                ways[graph.tail[link]] += 1
                waiting[graph.head[link]] += 1
        count = 0
        for node in range(nodes):
            traffic[node], ready[count] = 0.0, node
            count += waiting[node] == 0
        for member in range(begin, end):
            traffic[by_target.target[member]] += by_target.demand[member]
        while count:
            count -= 1
            node = ready[count]
            for link in graph.out_link[graph.first_out[node] : graph.first_out[node + 1]]:
                if _on_shortest_path(graph, link, weight, tree):
                    head = graph.head[link]
                    loads[link] += traffic[node] / ways[node]
                    traffic[head] += traffic[node] / ways[node]
                    waiting[head] -= 1
                    if waiting[head] == 0:
                        ready[count], count = head, count + 1


@inner
def _on_shortest_path(graph: Graph, link: np.int32, weight: Floats, tree: Tree) -> bool:
    head = graph.head[link]
    here, there = tree.distance[graph.tail[link]], tree.distance[head]
    return bool(
        (graph.relay[head] or there == 0) and there < here and there + weight[link] <= here * (1 + TIE)
    )
