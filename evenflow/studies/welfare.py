"""What travellers and the public gain between two road results, in the unit of travel time."""

import numpy as np
from scipy.special import exprel

from flowmodel.flows.remap import new_commodities
from flowmodel.model.demands import BASE_COST
from flowmodel.results.result import Outcome

SURPLUS, WELFARE = "surplus", "welfare"


def gains(a: Outcome, b: Outcome, notes: list[str]) -> dict[str, float]:
    """Return the change in users' surplus, and that change together with the tolls that users pay."""
    if "toll_cost" not in a.summary.keys() & b.summary.keys():
        return {}
    in_b = new_commodities(a.problem, b.problem)
    ours, theirs = np.flatnonzero(in_b >= 0), in_b[in_b >= 0]
    demand, other = a.problem.demands.amount[ours], b.problem.demands.amount[theirs]
    whole = np.isclose([a.summary["offered"], b.summary["offered"]], demand.sum()).all()
    if not (whole and np.allclose(demand, other)):
        notes.append("the demands differ, so there is no change in users' surplus to give")
        return {}
    before, after = a.by_commodity["cost"][ours], b.by_commodity["cost"][theirs]
    made, now = a.commodity_figures()["routed"][ours], b.commodity_figures()["routed"][theirs]
    both = np.isfinite(before) & np.isfinite(after)
    if (np.isfinite(before) != np.isfinite(after)).any():
        notes.append("users' surplus leaves out the pairs that make trips in only one of the two")
    before, after, made, now = before[both], after[both], made[both], now[both]
    lost = (made + now) / 2 * (after - before)
    if BASE_COST in a.by_commodity or BASE_COST in b.by_commodity:
        # This is the area beside the curve of constant elasticity that passes through both points.
        at = before * after > 0
        spent, rise = made[at] * before[at], np.log(after[at] / before[at])
        lost[at] = spent * rise * exprel(np.log(now[at] * after[at] / spent))
    surplus = 0.0 - float(lost.sum())
    return {SURPLUS: surplus, WELFARE: surplus + b.summary["toll_cost"] - a.summary["toll_cost"]}
