"""The check for upward max-min fairness: Claim 2.2, just above and just below the stated gap."""

import math

import numpy as np

from coordinator.objectives.checks.claims import TOLERANCE, Check, Claim, Recomputed, expect, require
from coordinator.objectives.fair.weights import read_weights
from flowmodel.arrays import Flags, Floats, Longs
from flowmodel.model.paths import Paths

SLACK = 1e-7
"""The gap may be off by this much: a full link's rounding error, over a rate a millionth of its capacity."""


def _recompute(claim: Claim) -> Recomputed:
    if claim.problem.tunnels is None:
        raise claim.wrong("objective", "the settings name no tunnels, and a fair result has them")
    demands, unlimited = claim.problem.demands, claim.summary["settings"].get("unlimited") is True
    claim.must_fit()
    ceiling = np.where(unlimited & (claim.required > 0), np.inf, claim.required)
    require(claim.commodities, claim.routed <= ceiling * (1 + TOLERANCE), "routed", "is more than the demand")
    weight = demands.column("weight", 1.0)
    expect(claim.commodities, "weight", weight)
    expect(claim.commodities, "level", claim.routed / weight)
    wanting = ceiling > 0
    figures = {"least_level": float((claim.routed / weight)[wanting].min()) if wanting.any() else 0.0}
    enough = ceiling[wanting] * (1 - claim.setting("gap"))
    least, most = (np.sum(claim.routed[wanting] >= enough * (1 + side * TOLERANCE)) for side in (1, -1))
    figures["sated"] = claim.within("sated", float(least), float(most))
    if "iterations" in claim.summary:
        claim.within("iterations", 0, claim.setting("iterations") or math.inf)
    gap = math.inf if (claim.routed[wanting] == 0).any() else claim.stated("gap")
    if gap != math.inf:
        for row in np.flatnonzero(_could_gain(claim, ceiling, weight, gap * (1 + SLACK) + SLACK))[:1]:
            raise claim.wrong("gap", f"commodity {row} is owed more")
        if not (gap < SLACK or _could_gain(claim, ceiling, weight, gap * (1 - SLACK) - SLACK).any()):
            raise claim.wrong("gap", "no commodity is owed that much")
    return Recomputed(float(claim.routed.sum()), None, gap, figures)


def _could_gain(claim: Claim, ceiling: Floats, weight: Floats, share: float) -> Flags:
    """Return which commodities have a tunnel on which no link blocks an increase by this share."""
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
    """Return, for each link, the places in `paths.links` that name it."""
    counts = np.bincount(paths.links, minlength=len(claim.loads))
    return np.split(np.argsort(paths.links, kind="stable"), np.cumsum(counts)[:-1])


CHECK = Check(_recompute, lambda problem, _: read_weights(problem))
