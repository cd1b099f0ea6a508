"""From counts to a matrix, as a result: that of routing the matrix, or the last of a series."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from agents.job import new_job
from coordinator.settings import Settings
from evenflow.studies.estimate import (
    CLASSES,
    DEMANDS,
    ESTIMATE,
    FIT,
    ON_ROADS,
    PRIOR,
    TOTALS_FIT,
    backbones,
    roads,
)
from evenflow.studies.estimate.tables import class_table, demand_table
from evenflow.studies.estimate.wording import contradictions, estimate_text
from evenflow.studies.fit import fit_figures, fit_table
from evenflow.studies.solving import solve_case
from flowmodel.errors import InputError, quote
from flowmodel.formats.counts import Count, CountReader
from flowmodel.formats.parsing.header import Chosen
from flowmodel.model.problem import Problem
from flowmodel.progress import phase, report_progress
from flowmodel.results.result import Outcome

MOST_COUNTS = 10_000
"""The fit keeps a few square matrices of this size."""


def study(
    problem: Problem, settings: Settings, has_prior: bool, counts: object, totals: object, chosen: Chosen
) -> Outcome:
    """The problem is prepared, and its demands are the prior, or else all pairs."""
    began, on_roads = time.perf_counter(), settings.tuning.objective == ON_ROADS
    problem, steps = _read(problem, counts, totals, chosen)
    with phase("Estimating"):
        if on_roads and len(steps) > 1:
            raise InputError(
                f"--counts has {len(steps):,} times, and an equilibrium is of one; keep its rows"
            )
        if on_roads:
            estimated, solved = roads.estimate(problem, settings.tuning, steps[0])
            found = [estimated]
        else:
            found = []
            for estimated in backbones.estimates(problem, steps, has_prior):
                found.append(estimated)
                report_progress("Estimating", len(found) / len(steps))
            demands = replace(problem.demands, amount=estimated.fitted.amounts)
            solved = solve_case(new_job(replace(problem, demands=demands), settings.tuning, 1))
    outcome, flat = solved.outcome(settings), [count for each in steps for count in each]
    before, after = (np.concatenate([getattr(each, name) for each in found]) for name in ("before", "after"))
    tables = {
        DEMANDS: demand_table(
            problem, {s[0].time: f.fitted.amounts for s, f in zip(steps, found, strict=True)}
        )
    }
    for name, of_links in ((FIT, True), (TOTALS_FIT, False)):
        if rows := [at for at, count in enumerate(flat) if bool(count.counter.links) == of_links]:
            tables[name] = fit_table(problem.network, [flat[at] for at in rows], after[rows], on_roads)
            tables[name][PRIOR] = before[rows]
    if problem.reading.options.get("classes"):
        tables[CLASSES] = class_table(problem)
    doubts = contradictions(problem.network, steps, found, outcome.summary["unit"])
    figures: dict[str, Any] = {
        **fit_figures(tables[FIT]),
        "steps": len(steps),
        "cases": 1,
        "converged": 0,
        outcome.summary["status"]: 1,
        "has_prior": has_prior,
        "prior_total": float(estimated.prior.sum()),
        "moved": float(np.abs(estimated.fitted.amounts - estimated.prior).sum() / estimated.prior.sum()),
        "contradictions": sum(len(each.fitted.contradictions) for each in found),
        "seconds": time.perf_counter() - began,
        "files": [name for name in ESTIMATE.optional if name in tables],
    }
    summary = {**outcome.summary, "study": ESTIMATE.name, ESTIMATE.name: figures}
    summary["settings"] = {**summary["settings"], "scale": None, "gravity": None}
    summary |= {"warnings": [*doubts, *summary["warnings"]], "study_text": estimate_text(summary)}
    by_commodity = {**outcome.by_commodity, PRIOR: estimated.prior}
    return replace(outcome, summary=summary, tables={**outcome.tables, **tables}, by_commodity=by_commodity)


def _read(
    problem: Problem, counts: object, totals: object, chosen: Chosen
) -> tuple[Problem, list[list[Count]]]:
    """Return the problem with the notes of this reading, and the counts of each time."""
    classes, encoding = [each.name for each in problem.vehicles], problem.reading.options.get("encoding")
    reader, steps = CountReader(problem.network, classes, encoding, chosen), dict[str, list[Count]]()
    for count in reader.of_links(counts):
        steps.setdefault(count.time, []).append(count)
    for count in () if totals is None else reader.of_nodes(totals):
        if count.time not in steps:
            what = (
                f"has the time {quote(count.time)}, which --counts lacks"
                if count.time
                else "has only one time"
            )
            raise InputError(f"--totals {what}; give both tables the same times")
        steps[count.time].append(count)
    if (most := max(map(len, steps.values()))) > MOST_COUNTS:
        raise InputError(
            f"there are {most:,} counts for one time, over {MOST_COUNTS:,}; if they are a series, name"
            " its column time"
        )
    return problem.with_notes(*reader.notes), list(steps.values())
