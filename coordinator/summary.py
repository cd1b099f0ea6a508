"""From a certified snapshot to a result."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from importlib.metadata import version
from typing import Any, NamedTuple

from billboard.codec import numbers
from coordinator.judges import Finding, Judge
from coordinator.settings import Settings
from coordinator.wording import finite
from flowmodel.overview import warnings_of
from flowmodel.result import FORMAT, Outcome, listed_paths


class Circumstances(NamedTuple):
    """What a summary says of the run, and no snapshot shows."""

    engine: str = ""
    status: str = ""
    seconds: Mapping[str, float] = {}
    faults: Sequence[Mapping[str, Any]] = ()
    warnings: Sequence[str] = ()
    further: Mapping[str, Any] = {}


def outcome_of(
    judge: Judge,
    settings: Settings,
    finding: Finding,
    metrics: Mapping[str, Sequence[float]],
    run: Circumstances,
) -> Outcome:
    job, problem = judge.job, judge.job.problem
    amount, account = problem.demands.amount, judge.account(finding)
    options = {"time_limit": settings.time_limit, "k_paths": problem.k_paths, "max_hops": problem.max_hops}
    summary = {
        "format": FORMAT,
        "version": version("evenflow"),
        "objective": job.tuning.objective,
        "rule": job.tuning.rule,
        "engine": run.engine,
        "actors": job.slots,
        "status": run.status,
        "value": finding.value,
        "bound": finding.bound,
        "gap": finite(finding.gap),
        "offered": float(amount.sum()),
        "routed": float(amount[job.routable].sum()),
        "unroutable": float(amount[~job.routable].sum()),
        **account.summary,
        "seconds": dict(run.seconds),
        "faults": list(run.faults),
        "warnings": [*warnings_of(problem, job.routable), *account.warnings, *run.warnings],
        "settings": asdict(job.tuning)
        | {"gap": job.tuning.gap or None}
        | options
        | dict(problem.shaping)
        | settings.recorded,
        "shared": numbers(finding.shared),
        **run.further,
    }
    paths = listed_paths(problem, account.paths)
    return Outcome(
        problem,
        paths,
        finding.price,
        summary,
        metrics,
        account.by_commodity,
        account.by_link,
        account.loads,
        account.tables,
    )
