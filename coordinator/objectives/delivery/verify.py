"""The check for delivery: flows that fit, traffic that is all accounted for, and any proof of overload."""

import numpy as np

from coordinator.objectives.capacities import keep_to_room
from coordinator.objectives.checks.claims import TOLERANCE, Check, Claim, Recomputed, amounts, expect, require


def _recompute(claim: Claim) -> Recomputed:
    commodities, required = claim.commodities, claim.required
    claim.must_carry_all(excused=claim.routed <= required)
    claim.must_fit()
    columns = {name: amounts(commodities, name) for name in ("injected", "delivered", "backlog", "rate")}
    expect(commodities, "injected", columns["delivered"] + columns["backlog"])
    rate = columns.pop("rate")
    require(commodities, rate <= required * (1 + TOLERANCE), "rate", "is more than the demand")
    value = float(rate.sum() / required.sum()) if required.any() else 1.0
    for key in ("ticks", "mean_delay"):
        claim.must_be_recorded(key, key)
    figures = {name: float(column.sum()) for name, column in columns.items()}
    return Recomputed(value, 1.0, 1 - value, figures | _overload(claim))


def _overload(claim: Claim) -> dict[str, float]:
    """Return the overload that the prices prove, unless it is at the mean of capacities that changed."""
    if not claim.price.any():
        if claim.summary.get("overload") is not None:
            raise claim.wrong("overload", "no link has a price that would prove it")
        return {}
    if claim.summary["settings"].get("capacities"):
        claim.within("overload", 1.0, np.inf)
        return {}
    return {"overload": claim.congestion_bound()}


CHECK = Check(_recompute, lambda problem, _: keep_to_room(problem, {}))
