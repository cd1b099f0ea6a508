"""Sums over all the paths of a DAG, and the measure of a δ-ε-equilibrium (Definition 2)."""

from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Floats, Longs
from flowmodel.compiled import inner, kernel, wide
from flowmodel.graph.dags import Dags
from flowmodel.graph.search import Graph, Group

FINEST_SHARE = 1e-3
"""A path prefix that carries less than this share of its commodity is bounded, and not followed further."""


class Onward(NamedTuple):
    """For each node of one member's DAG, a quantity summed along the paths from there to the target."""

    mean: Floats
    least: Floats
    most: Floats
    variance: Floats
    flow: Floats
    """The flow through each node."""
    first_out: Longs
    """The position in the `Dags` at which each node's outgoing links begin."""


@kernel
def new_onward(graph: Graph) -> Onward:
    nodes = len(graph.relay)
    return Onward(
        np.empty(nodes),
        np.empty(nodes),
        np.empty(nodes),
        np.empty(nodes),
        np.empty(nodes),
        np.empty(nodes, np.int64),
    )


@inner
def look_onward(graph: Graph, dags: Dags, member: int, per_link: Floats, onward: Onward) -> None:
    """Fill `onward` with the sums of `per_link` over a member's paths, in one backward pass over its DAG."""
    begin, at = dags.first[member], dags.first[member + 1] - 1
    target = graph.head[dags.link[at]]
    onward.mean[target] = onward.least[target] = onward.most[target] = onward.variance[target] = 0.0
    while at >= begin:
        node, end = graph.tail[dags.link[at]], at + 1
        flow, total, spread, least, most = 0.0, 0.0, 0.0, np.inf, 0.0
        while at >= begin and graph.tail[dags.link[at]] == node:
            step, head = per_link[dags.link[at]], graph.head[dags.link[at]]
            flow, total = flow + dags.flow[at], total + dags.flow[at] * (step + onward.mean[head])
            least, most = min(least, step + onward.least[head]), max(most, step + onward.most[head])
            at -= 1
        for out in range(at + 1, end):
            step, head = per_link[dags.link[out]], graph.head[dags.link[out]]
            spread += dags.flow[out] * (
                onward.variance[head] + (step + onward.mean[head] - total / flow) ** 2
            )
        onward.mean[node], onward.variance[node], onward.flow[node] = total / flow, spread / flow, flow
        onward.least[node], onward.most[node], onward.first_out[node] = least, most, at + 1


@kernel
def expensive_flow(graph: Graph, group: Group, dags: Dags, price: Floats, margin: float) -> float:
    """Return an upper bound on the flow on paths that cost over `margin` more than their commodity's mean.

    Counting such paths is #P-hard. The result is exact unless a prefix with under FINEST_SHARE of its
    commodity leads to both expensive and cheap paths. Cantelli's bound is used for such a prefix.
    """
    onward, total = new_onward(graph), 0.0
    room = len(graph.tail) + 1
    nodes, shares, budgets = np.empty(room, np.int32), np.empty(room), np.empty(room)
    for member in range(len(group.demand)):
        look_onward(graph, dags, wide(member), price, onward)
        source, size = group.source[member], 1
        nodes[0], shares[0], budgets[0] = source, 1.0, onward.mean[source] + margin
        while size:
            size -= 1
            node, share, budget = nodes[size], shares[size], budgets[size]
            if onward.most[node] <= budget:
                continue
            if onward.least[node] > budget:
                total += share * group.demand[member]
            elif share < FINEST_SHARE:
                slack, variance = budget - onward.mean[node], onward.variance[node]
                chance = variance / (variance + slack**2) if slack > 0 else 1.0
                total += chance * share * group.demand[member]
            else:
                at = onward.first_out[node]
                while at < dags.first[member + 1] and graph.tail[dags.link[at]] == node:
                    nodes[size], budgets[size] = graph.head[dags.link[at]], budget - price[dags.link[at]]
                    shares[size] = share * dags.flow[at] / onward.flow[node]
                    at, size = at + 1, size + 1
    return total
