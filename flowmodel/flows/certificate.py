"""Lower bounds that anyone can check from link prices alone."""

import numpy as np

from flowmodel.arrays import Floats
from flowmodel.graph.distances import distances
from flowmodel.graph.search import Graph, Group
from flowmodel.model.problem import Network

SLIGHT = 0.02
"""Of the target gap: the part of all prices, by capacity, that a certificate does without."""


def sparse_price(network: Network, price: Floats, gap: float) -> Floats:
    """The prices with the slight ones at 0. They certify about as much, and far sooner: see `distances`."""
    budget = price * network.capacity
    return np.where(budget * len(budget) >= SLIGHT * gap * budget.sum(), price, 0.0)


def paid(price: Floats, loads: Floats) -> float:
    # Not `@`: BLAS would wake threads of its own, which take the agents' cores.
    return float((price * loads).sum())


def excess_cost(graph: Graph, group: Group, price: Floats, loads: Floats) -> float:
    """What the group pays for its loads beyond its `least_cost`."""
    return max(paid(price, loads) - least_cost(graph, group, price), 0.0)


def least_cost(graph: Graph, group: Group, price: Floats) -> float:
    """What the group would pay if each member took its cheapest allowed path."""
    return paid(distances(graph, group, price), group.demand)


def congestion_bound(network: Network, price: Floats, cost: float) -> float:
    """A lower bound on congestion, from any prices ≥ 0 and the `least_cost` of all demand at those prices.

    A routing with congestion U pays at most U × Σ price × capacity, and at least `cost`.
    """
    budget = paid(price, network.capacity)
    return cost / budget if budget > 0 else 0.0


def smoothing_error(network: Network, price: Floats, loads: Floats) -> float:
    """1 − the price-weighted mean utilization over the largest: the gap if no flow had any excess."""
    congestion = network.congestion(loads)
    return (
        max(1 - congestion_bound(network, price, paid(price, loads)) / congestion, 0.0) if congestion else 0.0
    )


def ratio_gap(value: float, bound: float) -> float:
    """value / bound − 1, which is 0 when there is nothing to route."""
    if value <= bound:
        return 0.0
    return value / bound - 1 if bound > 0 else float("inf")
