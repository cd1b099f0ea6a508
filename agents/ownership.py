"""Assigns agents to slots."""

import numpy as np

from flowmodel.arrays import Ints
from flowmodel.model.demands import Demands
from flowmodel.model.network import Network
from flowmodel.model.priorities import tiers_of
from flowmodel.model.problem import Problem


def router_owners(network: Network, slots: int) -> Ints:
    return (np.argsort(_by_vicinity(network)) * slots // len(network.nodes)).astype(np.int32)


def commodity_owners(problem: Problem, slots: int, by_vicinity: bool, by_class: bool = False) -> Ints:
    """Return each commodity's slot. With `by_class`, each class has one or more slots of its own."""
    source = problem.demands.source
    order = _by_vicinity(problem.network) if by_vicinity else None
    if not by_class or problem.demands.classes is None:
        return _share_sources(source, slots, order)
    classes, owner = tiers_of(problem.demands), np.empty(len(source), np.int32)
    sizes = np.bincount(classes)
    counts = np.ones(len(sizes), np.int64)
    for _ in range(slots - len(sizes)):
        counts[np.argmax(sizes / counts)] += 1
    for number, count in enumerate(counts.tolist()):
        ours = classes == number
        owner[ours] = counts[:number].sum() + _share_sources(source[ours], count, order)
    return owner


def _share_sources(source: Ints, slots: int, order: Ints | None) -> Ints:
    """Return each commodity's slot. Those of one source share a slot if possible, and so share a search.

    Travellers from nearby sources compete for the same roads, which one actor resolves sooner than two. So an
    `order` of the nodes keeps nearby sources together. Otherwise sources go round-robin, largest first.
    """
    sizes = np.bincount(source)
    if slots > np.count_nonzero(sizes):
        owner = np.argsort(np.argsort(source, kind="stable")) * slots // max(len(source), 1)
    elif order is not None:
        rank = np.argsort(order[np.isin(order, source)])
        owner = (rank * slots // len(rank))[np.unique(source, return_inverse=True)[1]]
    else:
        owner = (np.argsort(np.argsort(-sizes, kind="stable")) % slots)[source]
    return owner.astype(np.int32)


def assign_new_commodities(owner: Ints, demands: Demands, slots: int, by_class: bool = False) -> Ints:
    """Return `owner` extended to the new commodities. No existing commodity changes slot.

    A new one goes to an empty slot, or else to a slot that has its source, or else to the least loaded.
    """
    source, tiers = demands.source, tiers_of(demands)
    for joining in range(len(owner), len(source)):
        load = np.bincount(owner, minlength=slots).astype(np.float64)
        load[owner[source[:joining] == source[joining]]] -= len(source) * (load.min() > 0)
        if by_class:
            load[owner[tiers[:joining] != tiers[joining]]] = np.inf
        owner = np.append(owner, np.int32(np.argmin(load)))
    return owner


def _by_vicinity(network: Network) -> Ints:
    """Return the nodes in an order that keeps neighbours close, so that few links join different slots."""
    from scipy.sparse import csgraph, csr_array

    links = csr_array((np.ones(len(network.ids)), (network.tail, network.head)), (len(network.nodes),) * 2)
    return np.asarray(csgraph.reverse_cuthill_mckee(links))
