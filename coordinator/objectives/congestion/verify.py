"""The check for least congestion: the prices' lower bound, and the figures beside it."""

import math

import numpy as np

from coordinator.objectives.capacities import apply_sharing
from coordinator.objectives.checks.claims import (
    TOLERANCE,
    Check,
    Claim,
    Recomputed,
    capacity_settings,
    require,
)
from coordinator.objectives.checks.ecmp import check_ecmp, check_igp, with_policies_of
from coordinator.objectives.congestion import SEGMENTS
from flowmodel.results.folder import POLICIES
from flowmodel.results.loading import Damaged


def _recompute(claim: Claim) -> Recomputed:
    claim.must_carry_all()
    _check_rounding(claim)
    problem, summary = claim.problem, claim.summary
    value, bound = claim.congestion(claim.loads), claim.congestion_bound()
    figures = {"bandwidth": math.fsum(claim.loads), **check_ecmp(claim)}
    if summary.get("restricted", problem.restricted) != problem.restricted:
        raise claim.wrong("restricted", f"the inputs give {problem.restricted}")
    if "unrounded" in summary:
        claim.must_be_recorded("unrounded", "value")
        claim.within("unrounded", bound, math.inf)
    if problem.policies is not None:
        claim.must_be_recorded("optimum", "value")
        figures |= check_igp(claim) | {"optimum": claim.within("optimum", bound, math.inf)}
    if steers := summary["rule"] == SEGMENTS:
        figures |= _check_policies(claim)
    gap = 0.0 if value <= bound else value / bound - 1 if bound else math.inf
    has_target = "unrounded" not in summary or summary["settings"].get("gap") is not None
    return Recomputed(value, bound, gap, figures, has_target=has_target, may_rest=steers)


def _check_policies(claim: Claim) -> dict[str, float]:
    steered = with_policies_of(claim.folder, claim.problem)
    assert steered.policies is not None
    if not (np.diff(steered.policies.start) - 1 <= claim.setting("max_segments")).all():
        raise Damaged(f"{claim.folder / POLICIES} has a policy of more segments than --max-segments allows")
    return check_igp(claim._replace(problem=steered))


def _check_rounding(claim: Claim) -> None:
    paths, most, units = claim.paths, claim.setting("max_paths"), claim.setting("split_units")
    counts = np.bincount(paths.commodity[paths.flow > 0], minlength=len(claim.routed))
    require(claim.commodities, ~(counts > most), "commodity", "has more paths than --max-paths allows")
    shares = paths.flow / np.where(claim.routed > 0, claim.routed, 1.0)[paths.commodity] * units
    whole = ~(np.abs(shares - np.round(shares)) > TOLERANCE * units)
    require(claim.listed, whole, "split", f"is not a multiple of 1/{units:g}")


CHECK = Check(_recompute, lambda problem, folder: apply_sharing(problem, capacity_settings(folder)))
