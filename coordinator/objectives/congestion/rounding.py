"""A result for routers that hold only a few paths, or only coarse splits."""

from dataclasses import replace
from typing import NamedTuple

from agents.job import Job
from evenflow.report.wording import finite
from flowmodel.flows.certificate import ratio_gap
from flowmodel.flows.rounding import FINE_UNITS, round_splits
from flowmodel.formats.parsing.numbers import whole
from flowmodel.results.result import Outcome, listed_paths


class Rounding(NamedTuple):
    max_paths: int | None
    split_units: int | None
    gap: float | None
    """The target for the rounded flows, if the user set one."""


def rounding_from(max_paths: int | None, split_units: int | None, gap: float | None) -> Rounding | None:
    if max_paths is None and split_units is None:
        return None
    return Rounding(
        None if max_paths is None else whole(max_paths, "--max-paths"),
        None if split_units is None else whole(split_units, "--split-units", most=FINE_UNITS),
        None if gap is None else float(gap),
    )


def deployable(outcome: Outcome, job: Job, rounding: Rounding) -> Outcome:
    """The value and the gap become those of the rounded flows. The bound holds for them as for any."""
    problem, summary, units = outcome.problem, outcome.summary, rounding.split_units or FINE_UNITS
    paths = round_splits(
        problem.network, job.graph, job.everyone, outcome.paths, rounding.max_paths or units, units
    )
    loads = paths.loads(len(outcome.price))
    value = problem.network.congestion(loads)
    gap = ratio_gap(value, summary["bound"])
    missed = summary["status"] == "converged" and rounding.gap is not None and gap > rounding.gap
    changed = {
        "status": "stalled" if missed else summary["status"],
        "value": value,
        "gap": finite(gap),
        "bandwidth": float(loads.sum()),
        "unrounded": summary["value"],
        "settings": {**summary["settings"], **rounding._asdict()},
    }
    return replace(outcome, paths=listed_paths(problem, paths), summary={**summary, **changed})
