"""Cheapest paths under turns' penalties and bans. The search's vertices are links, and its edges turns."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from flowmodel.arrays import Floats
from flowmodel.model.problem import Problem

SOURCES_AT_ONCE = 64


def cheapest_by_turns(problem: Problem, price: Floats) -> Floats:
    """The problem is that of one class, and a link of infinite price is closed."""
    network, demands, turns = problem.network, problem.demands, problem.turns
    assert turns is not None
    links, nodes = len(network.ids), len(network.nodes)
    usable = np.flatnonzero(np.isfinite(price) & (network.tail != network.head))
    ones, onward = np.ones(len(usable)), network.through[network.head[usable]] * 1.0
    entering = sparse.csr_array((onward, (usable, network.head[usable])), (links, nodes))
    leaving = sparse.csr_array((ones, (network.tail[usable], usable)), (nodes, links))
    first, second = (entering @ leaving).nonzero()
    stated = dict(
        zip(zip(turns.first.tolist(), turns.second.tolist(), strict=True), turns.stated, strict=True)
    )
    cost = price[second] + [
        stated.get(pair, 0.0) for pair in zip(first.tolist(), second.tolist(), strict=True)
    ]
    allowed = np.isfinite(cost)
    # After the links comes a vertex for setting out from each node, and then one for arriving there.
    weight = np.concatenate([cost[allowed], price[usable], np.zeros(len(usable))])
    tail = np.concatenate([first[allowed], links + network.tail[usable], usable])
    head = np.concatenate([second[allowed], usable, links + nodes + network.head[usable]])
    matrix = sparse.csr_array(
        (weight, (tail.astype(np.int32), head.astype(np.int32))), (links + 2 * nodes,) * 2
    )
    (sources, row), found = np.unique(demands.source, return_inverse=True), np.empty(len(demands))
    for begin in range(0, len(sources), SOURCES_AT_ONCE):
        table = csgraph.dijkstra(matrix, indices=links + sources[begin : begin + SOURCES_AT_ONCE])
        chosen = (begin <= row) & (row < begin + SOURCES_AT_ONCE)
        found[chosen] = table[row[chosen] - begin, links + nodes + demands.target[chosen]]
    return found
