"""Cheapest allowed paths, by scipy."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from coordinator.objectives.checks.delays import cheapest_in_time
from coordinator.objectives.checks.turn_search import cheapest_by_turns
from flowmodel.arrays import Floats
from flowmodel.model.problem import Problem

SOURCES_AT_ONCE = 256
LATENESS = 1e-12
"""A path may exceed its limit on delay by this share, which is rounding."""


def longest_allowed(problem: Problem) -> Floats:
    """Return each commodity's limit on delay, or its least delay if no allowed path meets that limit."""
    least = distances(problem.without_delay_limits, problem.network.columns["delay"])
    return np.maximum(problem.delay_limits(least), least) * (1 + LATENESS)


def distances(problem: Problem, price: Floats) -> Floats:
    """Return the cost of each commodity's cheapest allowed path."""
    network, demands = problem.network, problem.demands
    if problem.vehicles:
        found = np.full(len(demands), np.inf)
        for own, commodities in problem.per_class():
            found[commodities] = distances(own, price)[commodities]
        return found
    price, found = np.where(network.capacity > 0, price, np.inf), np.full(len(demands), np.inf)
    if problem.turns is not None:
        return cheapest_by_turns(problem, price)
    if (tunnels := problem.tunnels) is not None:
        if problem.keeps_delay_limits:
            delay = tunnels.total(network.columns["delay"])
            tunnels = tunnels.take(delay <= longest_allowed(problem)[tunnels.commodity])
        np.minimum.at(found, tunnels.commodity, tunnels.total(price))
        return found
    if problem.keeps_delay_limits:
        return cheapest_in_time(problem, price, longest_allowed(problem))
    count = len(network.nodes)
    cheapest_first = np.argsort(price)[: np.count_nonzero(network.capacity)]
    pairs = network.tail[cheapest_first].astype(np.int64) * count + network.head[cheapest_first]
    links = cheapest_first[np.unique(pairs, return_index=True)[1]]
    tail, head, price = network.tail[links], network.head[links], price[links]
    # Links leave a zone from a copy of it that none enters.
    departure = np.where(network.through, np.arange(count), count + np.cumsum(~network.through) - 1)
    tail, count = departure[tail], count + int(np.count_nonzero(~network.through))
    matrix = sparse.csr_array((price, (tail, head)), (count, count))
    for limit in np.unique(problem.hop_limits).tolist():
        alike = np.flatnonzero(problem.hop_limits == limit)
        sources, row = np.unique(departure[demands.source[alike]], return_inverse=True)
        for first in range(0, len(sources), SOURCES_AT_ONCE):
            batch = sources[first : first + SOURCES_AT_ONCE]
            if limit:
                table = np.where(batch[:, None] == np.arange(count), 0.0, np.inf)
                for _ in range(min(limit, count)):
                    np.minimum.at(table.T, head, (table[:, tail] + price).T)
            else:
                table = csgraph.dijkstra(matrix, indices=batch)
            chosen = (first <= row) & (row < first + len(batch))
            found[alike[chosen]] = table[row[chosen] - first, demands.target[alike[chosen]]]
    return found
