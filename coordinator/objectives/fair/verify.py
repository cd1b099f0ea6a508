"""The check for upward max-min fairness: Claim 2.2, just above and just below the stated gap."""

import math

import numpy as np

from coordinator.objectives.checks.claims import TOLERANCE, Claim, Recomputed, expect, require
from flowmodel.arrays import Flags, Floats, Longs
from flowmodel.model.paths import Paths

SLACK = 1e-7
"""A full link's rounding error, over a rate that may be a millionth of its capacity."""


def fair(claim: Claim) -> Recomputed:
    demands, unlimited = claim.problem.demands, claim.summary["settings"].get("unlimited") is True
    claim.must_fit()
    ceiling = np.where(unlimited & (claim.owed > 0), np.inf, claim.owed)
    require(claim.commodities, claim.routed <= ceiling * (1 + TOLERANCE), "routed", "is more than the demand")
    weight = np.ones(len(demands)) if demands.weight is None else demands.weight
    expect(claim.commodities, "weight", weight)
    expect(claim.commodities, "level", claim.routed / weight)
    wanting = ceiling > 0
    figures = {"least_level": float((claim.routed / weight)[wanting].min()) if wanting.any() else 0.0}
    gap = math.inf if (claim.routed[wanting] == 0).any() else claim.stated("gap")
    if gap != math.inf:
        for row in np.flatnonzero(_owed(claim, ceiling, weight, gap * (1 + SLACK) + SLACK))[:1]:
            raise claim.wrong("gap", f"commodity {row} is owed more")
        if not (gap < SLACK or _owed(claim, ceiling, weight, gap * (1 - SLACK) - SLACK).any()):
            raise claim.wrong("gap", "no commodity is owed that much")
    return Recomputed(float(claim.routed.sum()), None, gap, figures)


def _owed(claim: Claim, ceiling: Floats, weight: Floats, share: float) -> Flags:
    """Which commodities have a tunnel on which no link blocks an increase by this share."""
    tunnels, paths, rate, network = claim.problem.tunnels, claim.paths, claim.routed, claim.problem.network
    assert tunnels is not None
    level, users = rate / weight, np.repeat(paths.commodity, paths.hops)
    flows, askers = np.repeat(paths.flow, paths.hops), np.repeat(tunnels.commodity, tunnels.hops)
    blocks = np.zeros(len(askers))
    for link, (using, asking) in enumerate(
        zip(_by_link(paths, claim), _by_link(tunnels, claim), strict=True)
    ):
        using, who = using[np.argsort(level[users[using]])], askers[asking]
        held = np.append(0.0, np.cumsum(flows[using]))
        held = held[np.searchsorted(level[users[using]], level[who] * (1 + share), "right")]
        capacity = network.capacity[link]
        blocks[asking] = capacity - held <= share * np.minimum(rate[who], capacity)
    free = np.add.reduceat(blocks, tunnels.start[:-1]) == 0 if len(blocks) else blocks > 0
    return (np.bincount(tunnels.commodity[free], minlength=len(rate)) > 0) & (rate * (1 + share) < ceiling)


def _by_link(paths: Paths, claim: Claim) -> list[Longs]:
    """For each link, the places in `paths.links` that name it."""
    counts = np.bincount(paths.links, minlength=len(claim.loads))
    return np.split(np.argsort(paths.links, kind="stable"), np.cumsum(counts)[:-1])
