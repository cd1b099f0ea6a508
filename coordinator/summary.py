"""From a certified snapshot to a result."""

from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any, NamedTuple

from billboard.codec import numbers
from coordinator.objectives.certifier import Assessment, Certifier
from coordinator.settings import Settings
from flowmodel.arrays import Floats
from flowmodel.graph.delays import breach_text, breaches_of
from flowmodel.graph.overview import warnings_of
from flowmodel.model.plausibility import unrouted
from flowmodel.number_text import finite, unit_text
from flowmodel.results.folder import DELAY, WEIGHT
from flowmodel.results.result import FORMAT, Outcome, listed_paths


class RunFacts(NamedTuple):
    """What a summary says of the run, and no snapshot shows."""

    engine: str = ""
    status: str = ""
    seconds: Mapping[str, float] = {}
    faults: Sequence[Mapping[str, Any]] = ()
    warnings: Sequence[str] = ()
    further: Mapping[str, Any] = {}


def build_outcome(
    certifier: Certifier,
    settings: Settings,
    assessment: Assessment,
    metrics: Mapping[str, Sequence[float]],
    run: RunFacts,
) -> Outcome:
    job, problem = certifier.job, certifier.job.problem
    amount, result_parts = problem.demands.amount, certifier.result_parts(assessment)
    tuning, loads = job.tuning, result_parts.loads
    doubt = _doubt(certifier, result_parts.paths.loads(len(problem.network.ids)) if loads is None else loads)
    options = {
        "objective": tuning.objective,
        "rule": tuning.rule,
        **tuning.options,
        "gap": tuning.gap or None,
    }
    options |= {"time_limit": settings.time_limit, "k_paths": problem.k_paths, "max_hops": problem.max_hops}
    options |= {"chaos": settings.chaos or None, **settings.sources}
    late = breaches_of(problem) if problem.keeps_delay_limits else []
    summary = {
        "format": FORMAT,
        "version": version("evenflow"),
        "objective": tuning.objective,
        "rule": tuning.rule,
        "engine": run.engine,
        "actors": job.slots,
        "status": run.status,
        "value": assessment.value,
        "bound": assessment.bound,
        "gap": finite(assessment.gap),
        "offered": float(amount.sum()),
        "routed": float(amount[job.routable].sum()),
        "unroutable": float(amount[~job.routable].sum()),
        **result_parts.summary,
        "seconds": dict(run.seconds),
        "faults": list(run.faults),
        "warnings": [
            *filter(None, [doubt]),
            *settings.advice,
            *warnings_of(problem, job.routable),
            *([breach_text(late, problem.reading.delay_unit)] if late else ()),
            *result_parts.warnings,
            *run.warnings,
        ],
        "settings": options | dict(problem.reading.options),
        "shared": numbers(assessment.shared),
        **run.further,
        "implausible": doubt or None,
        "unit": unit_text(unit) if (unit := problem.network.origin.unit) else None,
        "network": problem.network.origin.name or None,
    }
    by_link = dict(result_parts.by_link)
    if problem.policies is not None or tuning.options["weights"] is not None:
        by_link[WEIGHT] = problem.network.metric
    if DELAY in problem.network.columns:
        by_link[DELAY], summary["delay_unit"] = (
            problem.network.columns[DELAY],
            problem.reading.delay_unit or None,
        )
    paths = listed_paths(problem, result_parts.paths)
    return Outcome(
        problem.stated,
        paths,
        assessment.price,
        summary,
        metrics,
        result_parts.by_commodity,
        by_link,
        result_parts.loads,
        result_parts.tables,
    )


def _doubt(certifier: Certifier, loads: Floats) -> str:
    """Say what a reader must know first. Other figures say little if most of the demand has no path."""
    problem, routable = certifier.job.problem, certifier.job.routable
    amount = problem.demands.amount
    missing = unrouted(problem, routable) if len(amount) or problem.requests is None else ""
    odd = certifier.implausible(loads) if 2 * amount[routable].sum() >= amount.sum() > 0 else ""
    return f"{missing} {odd}".strip()
