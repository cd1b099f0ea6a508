"""From a series and its cases to a plan, as a result.

The result's own paths are those of the intact network under the matrix of the worst case, after the changes.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from agents.job import new_job
from agents.segments.loading import policies_of
from agents.segments.search import UNLIMITED
from coordinator.settings import Settings
from evenflow.studies.search_record import SearchRecord
from evenflow.studies.series import Steps
from evenflow.studies.solving import solve_case
from evenflow.studies.survival import cases_to_serve
from evenflow.studies.traffic import traffic_of
from evenflow.studies.tune import ALL, BEFORE_CAPACITY, BEFORE_FLOW, CHANGES, STEP, TUNE
from evenflow.studies.tune.bench import Bench, Setup
from evenflow.studies.tune.dials import check_weights, dials_of
from evenflow.studies.tune.ordering import ordered
from evenflow.studies.tune.planner import Limits, Planner
from evenflow.studies.tune.tables import change_table, weight_steps, weight_table
from evenflow.studies.tune.wording import plan_text, plan_warnings
from flowmodel.arrays import Floats
from flowmodel.compiled import compiling
from flowmodel.errors import InputError
from flowmodel.flows.certificate import ratio_gap
from flowmodel.formats.policies import policy_table
from flowmodel.formats.weights import with_weights
from flowmodel.graph.igp import route
from flowmodel.graph.segments import check_size
from flowmodel.model.problem import Problem
from flowmodel.number_text import finite, fullness
from flowmodel.options import Values
from flowmodel.progress import phase
from flowmodel.results.folder import CASES, EVALUATED, POLICIES, WEIGHTS, WORST_CAPACITY, WORST_FLOW
from flowmodel.results.result import Outcome

OWN_SETTINGS = ("max_policies", "max_weights", "max_segments", "survive", "cases", "seed", "time_limit")


def study(
    series: Steps, prepare: Callable[[Problem], Problem], settings: Settings, values: Values
) -> Outcome:
    limits = Limits(*(UNLIMITED if values[name] == ALL else values[name] for name in OWN_SETTINGS[:2]))
    if not any(limits):
        raise InputError("nothing may change; raise --max-policies or --max-weights")
    first = prepare(series.first)
    check_size(first.network, "tune")
    if limits.cables:
        check_weights(first.network)
    noted, cases = cases_to_serve(first, len(series), values["survive"], values["cases"])
    with compiling():
        bench = Bench(traffic_of(series, prepare), cases, values["max_segments"])
        record, dials = SearchRecord(values["time_limit"], fullness), dials_of(bench.network)
        clock, interrupted = record.clock, False
        with phase("Searching"):
            planner = Planner(bench, dials, values["seed"], clock, record.note)
            try:
                planner.search(limits)
            except (KeyboardInterrupt, SystemExit):
                interrupted = True
        searched, setup, today = clock.taken, planner.best.setup, planner.today
        with phase("Ordering the changes"):
            bench.excuse(bench.set_aside[:0], setup)
            after = bench.judge(setup)
            changes, order, peaks = ordered(bench, dials, setup, today.peak)
    worst, was_worst, bound = int(after.peaks.argmax()), int(today.peaks.argmax()), planner.bound
    problem = _under(prepare(series.problem(cases.matrix[worst])), setup)
    notes = noted.reading.notes[len(first.reading.notes) :]
    outcome = _evaluated(problem.with_notes(*notes), settings)
    least, others = (
        min(bound.value, after.peak),
        np.setdiff1d(np.arange(len(today.by_link)), planner.set_aside),
    )
    totals: dict[str, Any] = {
        "cases": len(bench.every),
        "converged": 0,
        EVALUATED: len(bench.every),
        "matrices": len(series),
        "worst": worst,
        "worst_before": was_worst,
        "bound_case": bound.case,
        "policies": len(changes.demand),
        "cables": len(set(dials.cable[changes.dial].tolist())),
        "worst_step": float(peaks.max(initial=0.0)),
        "set_aside": planner.set_aside.tolist(),
        "others_before": float(today.by_link[others].max(initial=0.0)),
        "others_after": float(after.by_link[others].max(initial=0.0)),
        "search_seconds": searched,
        "seconds": clock.taken,
        "timed_out": searched >= (values["time_limit"] or math.inf),
        "interrupted": interrupted,
        "settings": {name: values[name] for name in OWN_SETTINGS},
    }
    summary: dict[str, Any] = {key: value for key, value in outcome.summary.items() if key != "optimum"} | {
        "value": after.peak,
        "before": today.peak,
        "bound": least,
        "gap": finite(ratio_gap(after.peak, least)),
        "seconds": {**outcome.summary["seconds"], "solve": searched, "total": clock.taken},
        "settings": {**outcome.summary["settings"], "gap": None, **totals["settings"]},
        "files": [name for name in outcome.summary["files"] if name != POLICIES],
        "study": TUNE.name,
        TUNE.name: totals,
    }
    summary["warnings"] = [*summary["warnings"], *plan_warnings(summary, bench, setup)]
    summary["study_text"] = plan_text(summary, bench.network)
    tables = {
        CHANGES: change_table(bench.network, changes, order, peaks),
        POLICIES: policy_table(policies_of(setup.lists), bench.network),
        WEIGHTS: weight_table(problem.network),
        CASES: cases.columns(bench.network, bench.traffic.names)
        | {"before": today.peaks, "congestion": after.peaks}
        | {"busiest": np.array([bench.network.label(link) for link in after.busiest.tolist()], object)},
    }
    by_link = {
        STEP: weight_steps(changes, order),
        **dict(zip((BEFORE_CAPACITY, BEFORE_FLOW), _links_in(bench, bench.today, was_worst), strict=True)),
        **dict(zip((WORST_CAPACITY, WORST_FLOW), _links_in(bench, setup, worst), strict=True)),
    }
    return replace(
        outcome,
        price=bound.price,
        summary=summary,
        metrics=record.metrics(after.peak, least),
        by_link={**outcome.by_link, **by_link},
        tables={**outcome.tables, **tables},
    )


def _under(problem: Problem, setup: Setup) -> Problem:
    return replace(with_weights(problem, setup.weights), policies=policies_of(setup.lists))


def _evaluated(problem: Problem, settings: Settings) -> Outcome:
    """Return the result of the problem's own routing. The plan brings the bound, so any will do here."""
    return solve_case(new_job(problem, replace(settings.tuning, gap=0.5), 1)).outcome(settings)


def _links_in(bench: Bench, setup: Setup, case: int) -> tuple[Floats, Floats]:
    """Return the capacities and the loads in one case."""
    cases = bench.cases
    problem = cases.failures[cases.failure[case]].strike(
        _under(bench.traffic.alone(cases.matrix[case]), setup)
    )
    return problem.network.capacity, route(problem, problem.demands.amount[None]).loads[0]
