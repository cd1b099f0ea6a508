"""The checks for least congestion and for delivery."""

import math

import numpy as np

from coordinator.objectives.checks.claims import TOLERANCE, Claim, Recomputed, amounts, expect, require


def congestion(claim: Claim) -> Recomputed:
    claim.must_carry(np.zeros(len(claim.routed), np.bool_))
    _check_rounding(claim)
    capacity, reachable = claim.problem.network.capacity, np.isfinite(claim.distance)
    value = float((claim.loads / np.where(capacity > 0, capacity, np.inf)).max())
    budget = math.fsum(claim.price * capacity)
    bound = math.fsum(claim.owed[reachable] * claim.distance[reachable]) / budget if budget else 0.0
    return Recomputed(value, bound, 0.0 if value <= bound else value / bound - 1 if bound else math.inf)


def _check_rounding(claim: Claim) -> None:
    paths, most, units = claim.paths, claim.setting("max_paths"), claim.setting("split_units")
    counts = np.bincount(paths.commodity[paths.flow > 0], minlength=len(claim.routed))
    require(claim.commodities, ~(counts > most), "commodity", "has more paths than --max-paths allows")
    shares = paths.flow / np.where(claim.routed > 0, claim.routed, 1.0)[paths.commodity] * units
    whole = ~(np.abs(shares - np.round(shares)) > TOLERANCE * units)
    require(claim.listed, whole, "split", f"is not a multiple of 1/{units:g}")


def delivery(claim: Claim) -> Recomputed:
    commodities, owed = claim.commodities, claim.owed
    claim.must_carry(claim.routed <= owed)
    claim.must_fit()
    columns = {name: amounts(commodities, name) for name in ("injected", "delivered", "backlog", "rate")}
    expect(commodities, "injected", columns["delivered"] + columns["backlog"])
    rate = columns.pop("rate")
    require(commodities, rate <= owed * (1 + TOLERANCE), "rate", "is more than the demand")
    value = float(rate.sum() / owed.sum()) if owed.any() else 1.0
    return Recomputed(value, 1.0, 1 - value, {name: float(column.sum()) for name, column in columns.items()})
