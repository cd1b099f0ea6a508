"""The check for least cost: flows that fit, and the prices' lower bound or their proof of infeasibility."""

import math
from pathlib import Path

from coordinator.objectives.capacities import apply_sharing
from coordinator.objectives.checks.claims import (
    TOLERANCE,
    Check,
    Claim,
    Recomputed,
    capacity_settings,
    close,
    expect,
    require,
)
from coordinator.objectives.checks.distances import distances
from coordinator.objectives.checks.ecmp import check_ecmp
from coordinator.objectives.cost import COSTS
from coordinator.objectives.cost.link_costs import cost_basis, read_costs
from flowmodel.model.problem import Problem
from flowmodel.results.loading import read_summary

BOUND_TOLERANCE = 1e-12
"""The bound is a difference of two sums, and may be off by this share of them."""


def _recompute(claim: Claim) -> Recomputed:
    network, limit = claim.problem.network, capacity_settings(claim.folder)["max_utilization"]
    basis, cost = cost_basis(claim.problem, claim.summary["settings"].get("cost_by")), network.columns["cost"]
    if claim.summary.get("cost_by") != basis:
        raise claim.wrong("cost_by", f"the settings give {basis}")
    expect(claim.links, "cost", cost)
    fits = (claim.utilization(claim.loads) <= limit * (1 + TOLERANCE)) | (claim.loads == 0)
    require(claim.links, fits, "flow", "is more than the link has room for")
    claim.must_not_exceed_demands()
    value, figures = math.fsum(cost * claim.loads), check_ecmp(claim)
    if "needed_utilization" in claim.summary:
        figures["needed_utilization"] = needed = claim.congestion_bound()
        return Recomputed(value, None, math.inf, figures, infeasible=needed > limit * (1 + TOLERANCE))
    price, room = claim.price / limit, limit * network.capacity - claim.combined(claim.preload)
    paid = claim.paid_at_least(distances(claim.problem, cost + price))
    bound = max(paid - claim.worth(price, room), 0.0)
    whole = close(claim.routed, claim.required).all() and claim.congestion(claim.loads) <= limit * (
        1 + TOLERANCE
    )
    trimmed = not whole or claim.summary.get("gap") is None
    bound = bound if trimmed else min(bound, value)
    if abs(claim.stated("bound") - bound) <= BOUND_TOLERANCE * paid:
        bound = claim.stated("bound")
    gap = math.inf if trimmed else 0.0 if value <= bound else value / bound - 1 if bound else math.inf
    return Recomputed(value, bound, gap, figures)


def _complete(problem: Problem, folder: Path) -> Problem:
    cost_by = read_summary(folder)["settings"].get("cost_by")
    return apply_sharing(
        read_costs(problem, cost_by if cost_by in COSTS else None), capacity_settings(folder)
    )


CHECK = Check(_recompute, _complete)
