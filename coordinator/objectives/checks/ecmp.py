"""The link loads of equal-cost multipath routing, by scipy."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from coordinator.objectives.checks.claims import Claim, expect
from flowmodel.arrays import Floats
from flowmodel.model.problem import Problem
from flowmodel.results.folder import ECMP_FLOW

TIE = 1e-12
"""Lengths that differ by less than this share are equal."""
SLIVER = 1e-9
"""A link is at least this share of the longest, so that traffic cannot circle on links of weight 0."""
CELLS_AT_ONCE = 2_000_000


def check_ecmp(claim: Claim) -> dict[str, float]:
    """Check the column of links.csv, which early results lack, and return the summary's figure."""
    loads = ecmp_loads(claim.problem.stated)
    metric = "hops" if claim.problem.network.weight is None else "the file's weights"
    if claim.summary.get("ecmp_by", metric) != metric:
        raise claim.wrong("ecmp_by", f"the inputs give {metric}")
    if ECMP_FLOW in claim.links.cells:
        expect(claim.links, ECMP_FLOW, loads)
    return {"ecmp": claim.congestion(loads)}


def ecmp_loads(problem: Problem) -> Floats:
    """Return the loads when each node splits a target's traffic evenly over its links on shortest paths."""
    network, demands, count = problem.network, problem.demands, len(problem.network.nodes)
    links, loads = np.flatnonzero(network.usable), np.zeros(len(network.ids))
    length = np.maximum(network.metric, SLIVER * (network.metric.max() or 1.0))[links]
    # Links enter a zone at a copy of it that none leaves.
    arrival = np.where(network.through, np.arange(count), count + np.cumsum(~network.through) - 1)
    tail, head, count = network.tail[links], arrival[network.head[links]], max(count, int(arrival.max()) + 1)
    order = np.argsort(length)
    shortest = order[np.unique((head * count + tail)[order], return_index=True)[1]]
    backward = sparse.csr_array((length[shortest], (head[shortest], tail[shortest])), (count, count))
    targets, row = np.unique(arrival[demands.target], return_inverse=True)
    wanted = sparse.csr_array((demands.amount, (row, demands.source)), (len(targets), count))
    step = max(CELLS_AT_ONCE // (count + len(links)), 1)
    for first in range(0, len(targets), step):
        distance = csgraph.dijkstra(backward, indices=targets[first : first + step])
        here, there = distance[:, tail], distance[:, head]
        target, link = np.nonzero((there < here) & (there + length <= here * (1 + TIE)))
        leaves, enters = target * count + tail[link], target * count + head[link]
        share = 1 / np.bincount(leaves)[leaves]
        hop = sparse.csr_array((share, (enters, leaves)), (distance.size, distance.size))
        moving, passing = wanted[first : first + step].toarray().ravel(), np.zeros(distance.size)
        while moving.any():
            passing, moving = passing + moving, hop @ moving
        loads += np.bincount(links[link], share * passing[leaves], len(loads))
    return loads
