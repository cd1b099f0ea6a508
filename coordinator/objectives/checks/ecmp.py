"""The link loads of equal-cost multipath routing, by scipy."""

from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from coordinator.objectives.checks.claims import TOLERANCE, Claim, expect, require
from coordinator.objectives.checks.distances import distances
from flowmodel.arrays import Floats
from flowmodel.errors import InputError
from flowmodel.formats.parsing.text import read_text
from flowmodel.formats.policies import read_policies
from flowmodel.model.demands import Demands
from flowmodel.model.problem import Problem
from flowmodel.results.folder import ECMP_FLOW, POLICIES
from flowmodel.results.loading import Damaged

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


def with_policies_of(folder: Path, problem: Problem) -> Problem:
    try:
        return read_policies(read_text(folder / POLICIES), problem)
    except InputError as error:
        raise Damaged(str(error)) from None


def check_igp(claim: Claim) -> dict[str, float]:
    """Check that the flows are those of shortest paths under the policies, and count the demands steered."""
    loads, steered = igp_loads(claim.problem, claim.problem.demands.amount[:, None])
    alike = np.abs(claim.loads - loads[:, 0]) <= TOLERANCE * loads[:, 0] + DUST * loads.max()
    require(claim.links, alike, "flow", "is not what shortest paths and the policies give")
    return {"steered": steered}


def igp_loads(problem: Problem, amounts: Floats) -> tuple[Floats, int]:
    """Return the loads under the policies, a column for each of `amounts`, and the demands steered."""
    network, demands = problem.network, problem.demands
    assert problem.policies is not None
    legs = {(nodes[0], nodes[-1]): list(pairwise(nodes)) for nodes in problem.policies.listed()}
    every = [leg for each in legs.values() for leg in each]
    costs = distances(_between(problem, every), np.zeros(len(network.ids)))
    joined = dict(zip(every, np.isfinite(costs).tolist(), strict=True))
    followed = {
        pair: each
        for pair, each in legs.items()
        if all(map(joined.__getitem__, each)) and all(network.through[waypoint] for waypoint, _ in each[1:])
    }
    taken = [followed.get(pair, [pair]) for pair in demands.pairs()]
    counts = np.array([len(each) for each in taken], np.int64)
    by_leg = _between(problem, [leg for each in taken for leg in each])
    return _spread(by_leg, np.repeat(amounts, counts, axis=0)), int((counts > 1).sum())


def _between(problem: Problem, pairs: list[tuple[int, int]]) -> Problem:
    source, target = np.array(pairs, np.int32).reshape(-1, 2).T
    return Problem(problem.network, Demands(source, target, np.zeros(len(pairs))))


def ecmp_loads(problem: Problem) -> Floats:
    """Return the loads when each node splits a target's traffic evenly over its links on shortest paths."""
    return _spread(problem, problem.demands.amount[:, None])[:, 0]


def _spread(problem: Problem, amounts: Floats) -> Floats:
    network, demands, count = problem.network, problem.demands, len(problem.network.nodes)
    links, loads = np.flatnonzero(network.usable), np.zeros((len(network.ids), amounts.shape[1]))
    length = np.maximum(network.metric, SLIVER * (network.metric.max() or 1.0))[links]
    # Links enter a zone at a copy of it that none leaves.
    arrival = np.where(network.through, np.arange(count), count + np.cumsum(~network.through) - 1)
    tail, head, count = network.tail[links], arrival[network.head[links]], max(count, int(arrival.max()) + 1)
    order = np.argsort(length)
    shortest = order[np.unique((head * count + tail)[order], return_index=True)[1]]
    backward = sparse.csr_array((length[shortest], (head[shortest], tail[shortest])), (count, count))
    targets, row = np.unique(arrival[demands.target], return_inverse=True)
    cells = (row * count + demands.source, np.arange(len(row)))
    enter = sparse.csr_array((np.ones(len(row)), cells), (len(targets) * count, len(row)))
    step = max(CELLS_AT_ONCE // (count * amounts.shape[1] + len(links)), 1)
    for first in range(0, len(targets), step):
        distance = csgraph.dijkstra(backward, indices=targets[first : first + step])
        here, there = distance[:, tail], distance[:, head]
        target, link = np.nonzero((there < here) & (there + length <= here * (1 + TIE)))
        leaves, enters = target * count + tail[link], target * count + head[link]
        share = 1 / np.bincount(leaves)[leaves]
        hop = sparse.csr_array((share, (enters, leaves)), (distance.size, distance.size))
        moving = enter[first * count : first * count + distance.size] @ amounts
        passing = np.zeros(moving.shape)
        while moving.any():
            passing, moving = passing + moving, hop @ moving
        loads += sparse.csr_array((share, (links[link], leaves)), (len(loads), distance.size)) @ passing
    return loads
