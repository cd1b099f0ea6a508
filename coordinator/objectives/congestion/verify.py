"""The check for least congestion: the prices' lower bound, and the figures beside it."""

import math

import numpy as np

from coordinator.objectives.checks.claims import TOLERANCE, Check, Claim, Recomputed, require
from coordinator.objectives.checks.ecmp import ecmp_loads
from flowmodel.arrays import Floats


def _recompute(claim: Claim) -> Recomputed:
    claim.must_carry_all()
    _check_rounding(claim)
    problem, summary = claim.problem, claim.summary
    value, bound = _congestion(claim, claim.loads), claim.congestion_bound()
    figures = {"bandwidth": math.fsum(claim.loads), "ecmp": _congestion(claim, ecmp_loads(problem))}
    metric = "hops" if problem.network.weight is None else "the file's weights"
    for key, expected in (("ecmp_by", metric), ("restricted", problem.restricted)):
        if summary.get(key, expected) != expected:
            raise claim.wrong(key, f"the inputs give {expected}")
    if "unrounded" in summary:
        claim.must_be_recorded("unrounded", "value")
        claim.within("unrounded", bound, math.inf)
    gap = 0.0 if value <= bound else value / bound - 1 if bound else math.inf
    has_target = "unrounded" not in summary or summary["settings"].get("gap") is not None
    return Recomputed(value, bound, gap, figures, has_target=has_target)


def _congestion(claim: Claim, loads: Floats) -> float:
    capacity = claim.problem.network.capacity
    return float((loads / np.where(capacity > 0, capacity, np.inf)).max())


def _check_rounding(claim: Claim) -> None:
    paths, most, units = claim.paths, claim.setting("max_paths"), claim.setting("split_units")
    counts = np.bincount(paths.commodity[paths.flow > 0], minlength=len(claim.routed))
    require(claim.commodities, ~(counts > most), "commodity", "has more paths than --max-paths allows")
    shares = paths.flow / np.where(claim.routed > 0, claim.routed, 1.0)[paths.commodity] * units
    whole = ~(np.abs(shares - np.round(shares)) > TOLERANCE * units)
    require(claim.listed, whole, "split", f"is not a multiple of 1/{units:g}")


CHECK = Check(_recompute)
