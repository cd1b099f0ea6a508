"""The link loads of equal-cost multipath routing, by scipy."""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from coordinator.objectives.checks.claims import TOLERANCE, Claim, expect, require
from coordinator.objectives.checks.distances import distances
from flowmodel.arrays import Floats
from flowmodel.model.demands import Demands
from flowmodel.model.problem import Problem
from flowmodel.results.folder import ECMP_FLOW

TIE = 1e-12
"""Lengths that differ by less than this share are equal."""
SLIVER = 1e-9
"""A link is at least this share of the longest, so that traffic cannot circle on links of weight 0."""
CELLS_AT_ONCE = 2_000_000
DUST = 1e-13
"""Paths may leave out this share of the largest load, where traffic is split dozens of times over."""


def check_ecmp(claim: Claim) -> dict[str, float]:
    """Check the column of links.csv, which early results lack, and return the summary's figure."""
    loads = ecmp_loads(claim.problem.stated)
    metric = "hops" if claim.problem.network.weight is None else "the file's weights"
    if claim.summary.get("ecmp_by", metric) != metric:
        raise claim.wrong("ecmp_by", f"the inputs give {metric}")
    if ECMP_FLOW in claim.links.cells:
        expect(claim.links, ECMP_FLOW, loads)
    return {"ecmp": claim.congestion(loads)}


def check_igp(claim: Claim) -> dict[str, float]:
    """Check that the flows are those of shortest paths under the policies, and count the demands steered."""
    problem, network = claim.problem, claim.problem.network
    assert problem.policies is not None
    legs = {(nodes[0], nodes[-1]): list(pairwise(nodes)) for nodes in problem.policies.listed()}
    every = [leg for each in legs.values() for leg in each]
    costs = distances(_between(problem, every, [0.0] * len(every)), np.zeros(len(network.ids)))
    joined = dict(zip(every, np.isfinite(costs).tolist(), strict=True))
    followed = {
        pair: each
        for pair, each in legs.items()
        if all(map(joined.__getitem__, each)) and all(network.through[waypoint] for waypoint, _ in each[1:])
    }
    taken = [followed.get(pair, [pair]) for pair in problem.demands.pairs()]
    amount = np.repeat(problem.demands.amount, [len(each) for each in taken]).tolist()
    loads = ecmp_loads(_between(problem, [leg for each in taken for leg in each], amount))
    alike = np.abs(claim.loads - loads) <= TOLERANCE * loads + DUST * loads.max()
    require(claim.links, alike, "flow", "is not what shortest paths and the policies give")
    return {"steered": sum(len(each) > 1 for each in taken)}


def _between(problem: Problem, pairs: list[tuple[int, int]], amount: list[float]) -> Problem:
    source, target = np.array(pairs, np.int32).reshape(-1, 2).T
    return Problem(problem.network, Demands(source, target, np.array(amount)))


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
