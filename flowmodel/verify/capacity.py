"""The checks for least congestion and for delivery."""

import math

import numpy as np

from flowmodel.verify.claims import TOLERANCE, Claim, Truth, amounts, expect, require


def congestion(claim: Claim) -> Truth:
    claim.must_carry(np.zeros(len(claim.routed), np.bool_))
    capacity, reachable = claim.problem.network.capacity, np.isfinite(claim.distance)
    value = float((claim.loads / np.where(capacity > 0, capacity, np.inf)).max())
    budget = math.fsum(claim.price * capacity)
    bound = math.fsum(claim.owed[reachable] * claim.distance[reachable]) / budget if budget else 0.0
    return Truth(value, bound, 0.0 if value <= bound else value / bound - 1 if bound else math.inf)


def delivery(claim: Claim) -> Truth:
    commodities, owed = claim.commodities, claim.owed
    claim.must_carry(claim.routed <= owed)
    claim.must_fit()
    columns = {name: amounts(commodities, name) for name in ("injected", "delivered", "backlog", "rate")}
    expect(commodities, "injected", columns["delivered"] + columns["backlog"])
    rate = columns.pop("rate")
    require(commodities, rate <= owed * (1 + TOLERANCE), "rate", "is more than the demand")
    value = float(rate.sum() / owed.sum()) if owed.any() else 1.0
    return Truth(value, 1.0, 1 - value, {name: float(column.sum()) for name, column in columns.items()})
