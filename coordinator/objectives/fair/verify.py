"""The check for upward max-min fairness: Claim 2.2, just above and just below the stated gap."""

import math
from pathlib import Path

import numpy as np

from coordinator.objectives.capacities import keep_to_room
from coordinator.objectives.checks.claims import (
    TOLERANCE,
    Check,
    Claim,
    Recomputed,
    capacity_settings,
    expect,
    require,
)
from coordinator.objectives.checks.ecmp import check_ecmp
from coordinator.objectives.checks.priorities import Tier, check_priorities, tiers_in
from coordinator.objectives.fair.weights import read_weights
from flowmodel.arrays import Flags, Floats, Longs
from flowmodel.formats.columns import read_priorities
from flowmodel.model.paths import Paths
from flowmodel.model.problem import Problem

SLACK = 1e-7
"""The gap may be off by this much: a full link's rounding error, over a rate a millionth of its capacity."""
LOWER_SLACK = 1e-5
"""The same for a less important priority, whose room may itself be a millionth of the capacity."""


def _recompute(claim: Claim) -> Recomputed:
    if claim.problem.tunnels is None:
        raise claim.wrong("objective", "the settings name no tunnels, and a fair result has them")
    demands, unlimited = claim.problem.demands, claim.summary["settings"].get("unlimited") is True
    claim.must_fit()
    expect(claim.links, "price", np.zeros(len(claim.price)))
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
    if "ecmp" in claim.summary:
        figures |= check_ecmp(claim)
    rows, stated = [], claim.summary.get("priorities", [claim.summary])
    for at, tier in enumerate(tiers_in(claim)):
        said = stated[at] if isinstance(stated, list) and at < len(stated) else None
        gap = _check_gap(
            claim, tier, np.where(tier.members, ceiling, 0.0), said, LOWER_SLACK if at else SLACK
        )
        totals = {
            "offered": math.fsum(demands.amount[tier.members]),
            "value": math.fsum(claim.routed[tier.members]),
        }
        rows.append({"priority": tier.priority, **totals, "bound": None, "gap": gap})
    check_priorities(claim, rows, TOLERANCE)
    largest = max(math.inf if row["gap"] is None else row["gap"] for row in rows)
    return Recomputed(float(claim.routed.sum()), None, largest, figures)


def _check_gap(claim: Claim, tier: Tier, ceiling: Floats, said: object, slack: float) -> float | None:
    """Return a priority's gap as the summary states it, or None if it is infinite."""
    tunnels, gap = claim.problem.tunnels, said.get("gap") if isinstance(said, dict) else None
    assert tunnels is not None
    has_room = np.isin(np.arange(len(ceiling)), tunnels.commodity[tunnels.total(1.0 * (tier.room == 0)) == 0])
    if (claim.routed[has_room & (ceiling > 0)] == 0).any() or (gap is None and tier.priority is not None):
        return None
    if not isinstance(gap, int | float) or not gap >= 0:
        raise claim.wrong("gap", "it is not a share of 0 or more")
    for row in np.flatnonzero(_could_gain(claim, tier, ceiling, gap * (1 + slack) + slack))[:1]:
        raise claim.wrong("gap", f"commodity {row} is owed more")
    if not (gap < slack or _could_gain(claim, tier, ceiling, gap * (1 - slack) - slack).any()):
        raise claim.wrong("gap", "no commodity is owed that much")
    return gap


def _could_gain(claim: Claim, tier: Tier, ceiling: Floats, share: float) -> Flags:
    """Return which of its commodities have a tunnel on which no link blocks an increase by this share."""
    tunnels, paths, rate = claim.problem.tunnels, claim.paths, claim.routed
    assert tunnels is not None
    level, users = rate / claim.problem.demands.column("weight", 1.0), np.repeat(paths.commodity, paths.hops)
    flows = np.repeat(paths.flow * tier.members[paths.commodity], paths.hops)
    askers = np.repeat(tunnels.commodity, tunnels.hops)
    blocks = np.zeros(len(askers))
    for link, (using, asking) in enumerate(
        zip(_by_link(paths, claim), _by_link(tunnels, claim), strict=True)
    ):
        using, who = using[np.argsort(level[users[using]])], askers[asking]
        held = np.append(0.0, np.cumsum(flows[using]))
        held = held[np.searchsorted(level[users[using]], level[who] * (1 + share), "right")]
        blocks[asking] = tier.room[link] - held <= share * np.minimum(rate[who], tier.room[link])
    free = np.add.reduceat(blocks, tunnels.start[:-1]) == 0 if len(blocks) else blocks > 0
    return (np.bincount(tunnels.commodity[free], minlength=len(rate)) > 0) & (rate * (1 + share) < ceiling)


def _by_link(paths: Paths, claim: Claim) -> list[Longs]:
    """Return, for each link, the places in `paths.links` that name it."""
    counts = np.bincount(paths.links, minlength=len(claim.loads))
    return np.split(np.argsort(paths.links, kind="stable"), np.cumsum(counts)[:-1])


def _complete(problem: Problem, folder: Path) -> Problem:
    return keep_to_room(read_weights(read_priorities(problem)), capacity_settings(folder))


CHECK = Check(_recompute, _complete)
