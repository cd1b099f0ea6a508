"""Lower bounds that anyone can check from link prices alone."""

import numpy as np

from flowmodel.arrays import Floats
from flowmodel.graph.distances import distances
from flowmodel.graph.parts import parts_of
from flowmodel.graph.search import Graph, Group
from flowmodel.model.network import Network
from flowmodel.parallel import in_parallel

SLIGHT = 0.02
"""The share of Σ price × capacity that a certificate may drop, as a fraction of the target gap."""


def sparse_price(network: Network, price: Floats, gap: float) -> Floats:
    """Return the prices with the negligible ones set to 0.

    They certify nearly the same bound, and are much faster to evaluate: see `distances`.
    """
    budget = price * network.own_capacity
    return np.where(budget * len(budget) >= SLIGHT * gap * budget.sum(), price, 0.0)


def paid(price: Floats, loads: Floats) -> float:
    # Not `@`: BLAS would start threads of its own, which take the agents' cores.
    return float((price * loads).sum())


def excess_cost(
    graph: Graph,
    group: Group,
    price: Floats,
    loads: Floats,
    by_class: Floats | None = None,
    all_cores: bool = False,
) -> float:
    """Return what the group pays for its loads beyond its `least_cost`."""
    return max(paid_by(group, price, loads, by_class) - least_cost(graph, group, price, all_cores), 0.0)


def paid_by(group: Group, price: Floats, loads: Floats, by_class: Floats | None) -> float:
    """Return what the group pays for its loads, with its surcharges. `by_class` splits them by class."""
    surcharge = 0.0 if by_class is None else paid(np.where(by_class > 0, group.surcharges, 0.0), by_class)
    return paid(price, loads) + surcharge


def least_cost(graph: Graph, group: Group, price: Floats, all_cores: bool = False) -> float:
    """Return what the group would pay if each member took its cheapest allowed path."""
    parts = parts_of(group, len(price)) if all_cores else [group]
    return sum(in_parallel(lambda part: paid(distances(graph, part, price), part.demand), parts))


def congestion_bound(network: Network, price: Floats, cost: float) -> float:
    """Return a lower bound on congestion, from any prices ≥ 0 and the `least_cost` of all demand at them.

    A routing with congestion U pays at most U × Σ price × capacity less what the preload pays, and at least
    `cost`. Links that share a capacity must have one price.
    """
    budget = paid(price, network.own_capacity)
    return (cost + paid(price, network.preload)) / budget if budget > 0 else 0.0


def smoothing_error(network: Network, price: Floats, loads: Floats) -> float:
    """Return the gap that would remain if no flow had any excess cost.

    It is 1 − (price-weighted mean utilization) / (largest utilization).
    """
    congestion = network.congestion(loads)
    return (
        max(1 - congestion_bound(network, price, paid(price, loads)) / congestion, 0.0) if congestion else 0.0
    )


def ratio_gap(value: float, bound: float) -> float:
    """Return value / bound − 1, or 0 if the value is at most the bound, as when there is nothing to route."""
    if value <= bound:
        return 0.0
    return value / bound - 1 if bound > 0 else float("inf")
