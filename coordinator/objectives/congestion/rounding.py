"""Rounding a result for routers that hold only a few paths, or only coarse splits."""

from dataclasses import replace

from agents.job import Job
from agents.tuning import Tuning
from coordinator.objectives.congestion import FINE_UNITS
from flowmodel.flows.certificate import ratio_gap
from flowmodel.flows.rounding import round_splits
from flowmodel.number_text import finite
from flowmodel.results.result import Outcome, listed_paths


def wants_rounding(tuning: Tuning) -> bool:
    return bool(tuning.options["max_paths"] or tuning.options["split_units"])


def round_outcome(outcome: Outcome, job: Job) -> Outcome:
    """Round the flows, and give them their own value and gap. The bound holds for them as for any."""
    problem, summary, options = outcome.problem, outcome.summary, job.tuning.options
    units, target = options["split_units"] or FINE_UNITS, options["gap"]
    paths = round_splits(
        problem.network, job.graph, job.everyone, outcome.paths, options["max_paths"] or units, units
    )
    loads = paths.loads(len(outcome.price))
    value = problem.network.congestion(loads)
    gap = ratio_gap(value, summary["bound"])
    missed = summary["status"] == "converged" and target is not None and gap > target
    changed = {
        "status": "stalled" if missed else summary["status"],
        "value": value,
        "gap": finite(gap),
        "bandwidth": float(loads.sum()),
        "unrounded": summary["value"],
        "settings": {**summary["settings"], "gap": target},
    }
    return replace(outcome, paths=listed_paths(problem, paths), summary={**summary, **changed})
