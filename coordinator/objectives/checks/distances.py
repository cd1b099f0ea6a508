"""Cheapest allowed paths, by scipy."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from flowmodel.arrays import Floats
from flowmodel.model.problem import Problem

SOURCES_AT_ONCE = 256


def distances(problem: Problem, price: Floats) -> Floats:
    """Return the cost of each commodity's cheapest allowed path."""
    network, demands = problem.network, problem.demands
    if problem.vehicles:
        found = np.full(len(demands), np.inf)
        for own, commodities in problem.per_class():
            found[commodities] = distances(own, price)[commodities]
        return found
    price, found = np.where(network.capacity > 0, price, np.inf), np.full(len(demands), np.inf)
    if problem.tunnels is not None:
        np.minimum.at(found, problem.tunnels.commodity, problem.tunnels.total(price))
        return found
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
