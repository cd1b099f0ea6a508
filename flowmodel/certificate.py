"""Lower bounds that anyone can check from link prices alone."""

from flowmodel.arrays import Floats
from flowmodel.problem import Network
from flowmodel.search import Graph, Group, distances


def least_cost(graph: Graph, group: Group, price: Floats) -> float:
    """What the group would pay if each member took its cheapest allowed path."""
    # Not `@`: BLAS would wake threads of its own, which take the agents' cores.
    return float((group.demand * distances(graph, group, price)).sum())


def congestion_bound(network: Network, price: Floats, cost: float) -> float:
    """A lower bound on congestion, from any prices ≥ 0 and the `least_cost` of all demand at those prices.

    A routing with congestion U pays at most U × Σ price × capacity, and at least `cost`.
    """
    budget = float((price * network.capacity).sum())
    return cost / budget if budget > 0 else 0.0


def congestion_gap(value: float, bound: float) -> float:
    """value / bound − 1, which is 0 when there is nothing to route."""
    if value <= bound:
        return 0.0
    return value / bound - 1 if bound > 0 else float("inf")
