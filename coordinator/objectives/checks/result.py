"""An independent check of a result folder. It uses scipy's shortest paths, and none of the agents' code."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from flowmodel.formats.weights import read_weights

from coordinator.objectives.admission.verify import admission, as_decided
from coordinator.objectives.assignment.verify import travel
from coordinator.objectives.checks.claims import GAP_TOLERANCE, TOLERANCE, Claim, Recomputed, amounts, expect
from coordinator.objectives.checks.distances import distances
from coordinator.objectives.checks.tables import check_inputs, check_paths
from coordinator.objectives.congestion.verify import congestion, delivery
from coordinator.objectives.fair.verify import fair
from flowmodel.errors import quote
from flowmodel.model.problem import Problem
from flowmodel.model.travel_times import TIMED, complete_travel_times
from flowmodel.results.folder import SUMMARY
from flowmodel.results.loading import Damaged, Sheet, read_summary

_CHECKS: dict[str, Callable[[Claim], Recomputed]] = {
    "congestion": congestion,
    "equilibrium": travel,
    "system-optimum": travel,
    "delivery": delivery,
    "fair": fair,
    "admission": admission,
}


class Verified(NamedTuple):
    value: float
    bound: float | None
    gap: float | None
    """None if it is infinite."""


def verify(problem: Problem, folder: Path) -> Verified:
    """Work every figure of the result out again. Raises Damaged at the first that is wrong."""
    summary = read_summary(folder)
    objective = str(summary["objective"])
    if objective not in _CHECKS:
        raise Damaged(
            f"{folder / SUMMARY}: objective is {quote(objective)}, but evenflow has no such objective"
        )
    if objective == "admission":
        problem = as_decided(problem, folder)
    elif objective == "fair":
        problem = read_weights(problem)
        if problem.tunnels is None:
            raise Damaged(f"{folder / SUMMARY}: its settings name no tunnels, and a fair result has them")
    elif objective in TIMED:
        problem = complete_travel_times(problem)
    links, commodities, listed = (Sheet(folder, f"{name}.csv") for name in ("links", "commodities", "paths"))
    network, demands = problem.network, problem.demands
    check_inputs(problem, links, commodities)
    paths = listed.paths(len(demands), len(network.ids))
    check_paths(problem, listed, paths)
    price, routed, loads = amounts(links, "price"), paths.routed(len(demands)), paths.loads(len(network.ids))
    distance = distances(problem, price)
    claim = Claim(problem, folder, summary, links, commodities, listed, paths, loads, routed, price, distance)
    recomputed = _CHECKS[objective](claim)
    expect(commodities, "routed", routed)
    expect(listed, "split", paths.flow / np.where(routed > 0, routed, 1.0)[paths.commodity])
    loads = loads if recomputed.loads is None else recomputed.loads
    expect(links, "flow", loads)
    expect(links, "utilization", loads / np.where(network.capacity > 0, network.capacity, np.inf))
    _compare_summary(claim, recomputed)
    return Verified(recomputed.value, recomputed.bound, recomputed.gap if recomputed.gap < math.inf else None)


def _compare_summary(claim: Claim, recomputed: Recomputed) -> None:
    summary, amount, gap = claim.summary, claim.problem.demands.amount, recomputed.gap
    figures = {
        "offered": amount.sum(),
        "routed": claim.routed.sum(),
        "unroutable": amount[np.isinf(claim.distance)].sum(),
        "value": recomputed.value,
        "bound": recomputed.bound,
        **recomputed.figures,
    }
    for key, figure in figures.items():
        if figure is None and summary.get(key, 0) is not None:
            raise claim.wrong(key, "this objective has none")
        if figure is not None and not math.isclose(claim.stated(key), figure, rel_tol=TOLERANCE):
            raise claim.wrong(key, f"the files give {figure:.12g}")
    slack = GAP_TOLERANCE if summary["objective"] in TIMED else TOLERANCE
    unbounded = gap == math.inf and summary.get("gap", 0) is None
    if not (unbounded or math.isclose(1 + claim.stated("gap"), 1 + gap, rel_tol=slack)):
        raise claim.wrong("gap", f"the files give {gap:.6g}")
    if summary.get("status") not in ("converged", "time-limit", "stalled", "stopped"):
        raise claim.wrong("status", "no run ends so")
    rounded = "unrounded" in summary and summary["settings"].get("gap") is None
    targeted = summary["objective"] != "admission" and not rounded
    if targeted and summary["status"] == "converged" and not gap <= claim.setting("gap") + slack:
        raise claim.wrong("status", f"the gap {gap:.6g} is above the target {claim.setting('gap'):g}")
