"""The cost of every commodity's cheapest allowed path, at fixed link prices.

Sources that reach each other at zero cost are *twins*: they are equally far from every node, so one search
serves them all. A certificate of congestion prices only a few links, and then nearly all sources are twins.
"""

from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Flags, Floats, Ints
from flowmodel.compiled import inner, kernel, wide
from flowmodel.graph.search import NONE, Graph, Group, Tree, graph_of, group_of, new_tree, reach_all, search
from flowmodel.model.junctions import with_turn_links
from flowmodel.model.problem import Problem


class _Twins(NamedTuple):
    last_in: Ints
    earlier_in: Ints
    """The links of price 0 into each node, as linked lists that begin at `last_in` and end with NONE."""
    first_of: Ints
    """For each node, the source whose twin it was found to be."""
    found: Ints


@kernel
def distances(graph: Graph, group: Group, price: Floats) -> Floats:
    """Return the cost of each member's cheapest allowed path, or infinity if it has no path."""
    tree, twins, blocks = new_tree(graph, group), _new_twins(graph, price), len(group.first_member) - 1
    found, waiting = np.empty(len(group.demand)), np.full(len(graph.relay), NONE, np.int32)
    for block in range(0 if len(group.vehicle) or len(group.delay) else blocks):
        if not group.fixed and not group.hop_limit[group.first_member[block]]:
            waiting[group.source[group.first_member[block]]] = block
    done = np.zeros(blocks, np.bool_)
    for block in range(blocks):
        if done[block]:
            continue
        begin, end = group.first_member[block], group.first_member[block + 1]
        source = wide(group.source[begin])
        twinned = waiting[source] == block and graph.relay[source] and twins.last_in[source] != NONE
        if twinned:
            reach_all(graph, source, price, tree)
        else:
            search(graph, group, begin, end, price, tree)
        _read_off(group, wide(block), tree, found)
        if twinned:
            for twin in twins.found[: _find_twins(graph, source, tree, twins)]:
                if waiting[twin] > block:
                    _read_off(group, wide(waiting[twin]), tree, found)
                    done[waiting[twin]] = True
    return found


@inner
def _read_off(group: Group, block: int, tree: Tree, found: Floats) -> None:
    for member in range(np.uint64(group.first_member[block]), np.uint64(group.first_member[block + 1])):
        found[member] = tree.distance[np.uint32(group.target[member])]


@kernel
def _new_twins(graph: Graph, price: Floats) -> _Twins:
    nodes = len(graph.relay)
    last_in, earlier_in = np.full(nodes, NONE, np.int32), np.empty(len(price), np.int32)
    for link in graph.out_link:
        if price[link] == 0:
            earlier_in[link], last_in[graph.head[link]] = last_in[graph.head[link]], link
    return _Twins(last_in, earlier_in, np.full(nodes, NONE, np.int32), np.empty(nodes, np.int32))


@inner
def _find_twins(graph: Graph, source: int, tree: Tree, twins: _Twins) -> int:
    """List the twins of the tree's source in `twins.found`, and return their count.

    The search follows links of price 0 backwards, among the nodes that the source reaches at zero cost. Paths
    cannot pass through a node that is not a relay, so such a node is a twin only if it has one outgoing link.
    """
    twins.found[0], twins.first_of[source], count, visited = source, source, 1, 0
    while visited < count:
        node, visited = twins.found[visited], visited + 1
        link = twins.last_in[node] if graph.relay[node] else NONE
        while link != NONE:
            tail = graph.tail[link]
            alike = graph.relay[tail] or graph.first_out[tail + 1] - graph.first_out[tail] == 1
            if alike and tree.distance[tail] == 0 and twins.first_of[tail] != source:
                twins.found[count], twins.first_of[tail], count = tail, source, count + 1
            link = twins.earlier_in[link]
    return count


def cheapest_costs(problem: Problem, price: Floats) -> Floats:
    """Return `distances` for every commodity, in the problem's order."""
    group, found = group_of(problem, np.arange(len(problem.demands))), np.empty(len(problem.demands))
    found[group.commodity] = distances(graph_of(problem.network), group, price)
    return found


def routable(problem: Problem) -> Flags:
    """Return a mask of the commodities that have positive demand and an allowed path."""
    problem = with_turn_links(problem.without_delay_limits if problem.has_delay_limits else problem).routed
    group = group_of(problem, np.flatnonzero(problem.demands.amount > 0))
    # Classes without bans reach the same nodes, so their sources can be twins.
    banned = np.isinf(group.surcharges) & problem.network.usable
    group = group._replace(vehicle=group.vehicle if banned.any() else group.vehicle[:0])
    costs = distances(graph_of(problem.network), group, np.zeros(len(problem.network.ids)))
    found = np.zeros(len(problem.demands), np.bool_)
    found[group.commodity] = np.isfinite(costs)
    return found
