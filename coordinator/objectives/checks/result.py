"""An independent check of a result folder. It uses scipy's shortest paths, and none of the agents' code."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from coordinator.objectives import OBJECTIVES
from coordinator.objectives.checks.claims import TOLERANCE, Check, Claim, Recomputed, amounts, expect
from coordinator.objectives.checks.distances import distances
from coordinator.objectives.checks.tables import check_inputs, check_other_tables, check_paths
from coordinator.objectives.declaration import rule_kind
from flowmodel.errors import quote
from flowmodel.formats.delays import read_delays
from flowmodel.model.problem import Problem
from flowmodel.results.folder import DELAY, EVALUATED, RESTED, SUMMARY
from flowmodel.results.loading import Damaged, Sheet, read_summary

RUN_FACTS = ("format", "actors")
"""The numbers in a summary that say nothing of the routing."""


class Verified(NamedTuple):
    value: float
    bound: float | None
    gap: float | None
    """The gap, or None if it is infinite."""
    unchecked: list[str]
    """The figures that the files do not determine, and which were therefore not worked out again."""
    taken: list[str]
    """What had to be taken on the result's word."""
    infeasible: bool


def check_of(summary: Mapping[str, Any], folder: Path) -> Check:
    """Return the check for a summary's objective, unless evenflow could not have written that summary."""
    objective = OBJECTIVES.get(str(summary["objective"]))
    if objective is None or rule_kind(str(summary.get("rule"))) not in objective.all_rules:
        key = "objective" if objective is None else "rule"
        raise Damaged(
            f"{folder / SUMMARY}: {key} is {quote(summary.get(key))}, but evenflow has no such {key}"
        )
    if not isinstance(summary.get("settings"), dict) or not isinstance(summary.get("changes", []), list):
        raise Damaged(f"{folder / SUMMARY}: the settings or the changes are missing")
    check: Check = objective.load("verify:CHECK")
    return check


def verify(
    given: Problem,
    folder: Path,
    adjust: Callable[[Problem], Problem] = lambda problem: problem,
    recompute: Callable[[Claim], Recomputed] | None = None,
) -> Verified:
    """Work every figure of the result out again, and raise Damaged at the first that is wrong.

    `adjust` restricts the problem's paths and applies live changes, once the objective's columns are read.
    `recompute` takes the place of the objective's, for a study whose figures are its own.
    """
    summary = read_summary(folder)
    check = check_of(summary, folder)
    problem = adjust(check.complete(given, folder))
    links, commodities, listed = (Sheet(folder, f"{name}.csv") for name in ("links", "commodities", "paths"))
    problem = read_delays(problem) if DELAY in links.cells else problem
    network, demands = problem.network, problem.demands
    check_inputs(problem.stated, links, commodities)
    paths = listed.paths(len(demands), len(network.ids))
    check_paths(problem, listed, paths)
    price, routed, loads = amounts(links, "price"), paths.routed(len(demands)), problem.loads_of(paths)
    distance = distances(problem, price)
    claim = Claim(
        given, problem, folder, summary, links, commodities, listed, paths, loads, routed, price, distance
    )
    recomputed = (recompute or check.recompute)(claim)
    expect(commodities, "routed", routed)
    expect(listed, "split", paths.flow / np.where(routed > 0, routed, 1.0)[paths.commodity])
    loads = loads if recomputed.loads is None else recomputed.loads
    expect(links, "flow", loads)
    expect(links, "utilization", claim.utilization(loads))
    for key in (counts := summary.keys() & {"rounds", "steps"}):
        claim.must_be_recorded(key, key)
    checked = {*_compare_summary(claim, recomputed), "gap", *counts, *RUN_FACTS}
    unchecked = [
        key for key, figure in summary.items() if type(figure) in (int, float) and key not in checked
    ]
    unchecked += [*recomputed.unchecked, *check_other_tables(claim)]
    gap = recomputed.gap if recomputed.gap < math.inf else None
    return Verified(
        recomputed.value, recomputed.bound, gap, unchecked, list(recomputed.taken), recomputed.infeasible
    )


def _compare_summary(claim: Claim, recomputed: Recomputed) -> list[str]:
    """Compare the summary with what was worked out, and return the names of the figures compared."""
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
    slack = recomputed.gap_tolerance
    unbounded = gap == math.inf and summary.get("gap", 0) is None
    if not (unbounded or math.isclose(1 + claim.stated("gap"), 1 + gap, rel_tol=slack)):
        raise claim.wrong("gap", f"the files give {gap:.6g}")
    cut_off = amount.any() and not claim.required.any()  # Earlier releases called such a run converged.
    if (summary.get("status") == "infeasible") != recomputed.infeasible and not cut_off:
        raise claim.wrong(
            "status", f"the prices {'prove' if recomputed.infeasible else 'do not prove'} infeasibility"
        )
    searched = recomputed.searched or claim.problem.policies is None
    endings = ("converged", "time-limit", "stalled", "stopped") if searched else (EVALUATED,)
    if summary.get("status") not in (*endings, *[RESTED] * recomputed.may_rest, "infeasible"):
        raise claim.wrong("status", "no run ends so")
    if recomputed.has_target and summary["status"] == "converged" and not gap <= claim.setting("gap") + slack:
        raise claim.wrong("status", f"the gap {gap:.6g} is above the target {claim.setting('gap'):g}")
    return list(figures)
