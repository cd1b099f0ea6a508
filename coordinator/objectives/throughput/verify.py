"""The check for throughput: flows that fit, and the prices' upper bound for each priority."""

import math
from pathlib import Path

import numpy as np

from coordinator.objectives.capacities import keep_to_room
from coordinator.objectives.checks.claims import (
    TOLERANCE,
    Check,
    Claim,
    Recomputed,
    amounts,
    capacity_settings,
    expect,
)
from coordinator.objectives.checks.distances import distances
from coordinator.objectives.checks.ecmp import check_ecmp
from coordinator.objectives.checks.priorities import check_priorities, tiers_in
from flowmodel.formats.columns import read_priorities
from flowmodel.model.problem import Problem

SLACK = 1e-6
"""A priority's bound may be off by this share, as its room is a small difference of large loads."""


def _recompute(claim: Claim) -> Recomputed:
    claim.must_fit()
    claim.must_not_exceed_demands()
    share, amount = capacity_settings(claim.folder)["max_utilization"], claim.problem.demands.amount
    rows, worth, bounds = [], np.zeros(len(claim.price)), []
    for priority, members, room in tiers_in(claim):
        price = claim.price if priority is None else amounts(claim.links, f"price_{priority}")
        distance = claim.distance if priority is None else distances(claim.problem, price)
        surplus = math.fsum((amount * np.maximum(1 - distance / share, 0.0))[members])
        value = math.fsum(claim.routed[members])
        bounds.append(bound := max(claim.worth(price, room) / share + surplus, value))
        gap, worth = _gap(value, bound), np.maximum(worth, price * (room > 0))
        if claim.summary.get("status") == "converged" and gap > claim.setting("gap") + SLACK:
            raise claim.wrong("status", f"a gap of {gap:.6g} is above the target {claim.setting('gap'):g}")
        figures = {"value": value, "bound": bound, "gap": gap if gap < math.inf else None}
        rows.append({"priority": priority, "offered": math.fsum(amount[members]), **figures})
    check_priorities(claim, rows, SLACK)
    value, bound = math.fsum(claim.routed), math.fsum(bounds)
    if rows[0]["priority"] is not None:
        expect(claim.links, "price", worth)
        bound = claim.within("bound", bound * (1 - SLACK), bound * (1 + SLACK))
    return Recomputed(value, bound, _gap(value, bound), check_ecmp(claim))


def _gap(value: float, bound: float) -> float:
    return 0.0 if bound <= value * (1 + TOLERANCE / 10) else bound / value - 1 if value else math.inf


def _complete(problem: Problem, folder: Path) -> Problem:
    return keep_to_room(read_priorities(problem), capacity_settings(folder))


CHECK = Check(_recompute, _complete)
