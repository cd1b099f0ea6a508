"""Repeating a run for every rule, number of actors, varied option and seed, one run at a time."""

import contextlib
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from coordinator.objectives import OBJECTIVES
from coordinator.objectives.declaration import rule_kind
from coordinator.running.session import Session
from coordinator.settings import Settings
from evenflow.studies.experiment import EXPERIMENT
from evenflow.studies.tables import Row, attach_table
from flowmodel.arrays import Column, Floats
from flowmodel.errors import pluralize
from flowmodel.model.problem import Problem
from flowmodel.results.folder import FAULTS, SOUND
from flowmodel.results.result import Outcome
from flowmodel.results.tables import columns_of, fault_table

CURVE_POINTS = 300
BANDS = {"low": 0.1, "median": 0.5, "high": 0.9}
"""The quantiles over the seeds that curves.csv gives."""


class Variant(NamedTuple):
    """One rule with one number of actors and one value of each varied option, ready to run."""

    problem: Problem
    settings: Settings
    varied: Mapping[str, float | str]

    @property
    def columns(self) -> Row:
        """The varied options as the tables name them. The column `gap` is taken."""
        return {"target_gap" if name == "gap" else name: value for name, value in self.varied.items()}

    def seeded(self, seed: int) -> Settings:
        tuning = self.settings.tuning
        return replace(self.settings, tuning=replace(tuning, options={**tuning.options, "seed": seed}))


class _Trial(NamedTuple):
    row: Row
    faults: Sequence[Mapping[str, Any]]
    metrics: Mapping[str, Sequence[float]]


def study(
    variants: Sequence[Variant],
    seeds: range,
    create_session: Callable[[Problem, Settings], Session],
    advance: Callable[[int], None],
) -> Outcome:
    """Return the result of the run with the least gap, with the tables of all runs.

    The variants alternate at each seed. So an interrupt, which keeps the runs that are done, or a spell of
    load on the machine treats them alike.
    """
    trials: list[_Trial] = []
    best: tuple[float, Outcome] | None = None
    began, interrupted = time.perf_counter(), False
    try:
        for seed in seeds:
            for variant in variants:
                with _running(create_session(variant.problem, variant.seeded(seed))) as session:
                    outcome = session.ending.result()
                row = _row(len(trials), outcome, session.injector.steps.total) | variant.columns
                trials.append(_Trial(row, outcome.summary["faults"], outcome.metrics))
                gap = np.inf if row["gap"] is None else row["gap"]
                best = (gap, outcome) if best is None or gap < best[0] else best
                advance(1)
    except (KeyboardInterrupt, SystemExit):
        interrupted = True
        if best is None:
            raise
    assert best is not None
    rows = [trial.row for trial in trials]
    totals: dict[str, Any] = {
        "runs": len(rows),
        "converged": sum(row["status"] in SOUND for row in rows),
        "faults": sum(row["faults"] for row in rows),
        "recovered": sum(row["recovered"] for row in rows),
        "seconds": time.perf_counter() - began,
        "interrupted": interrupted,
        "settings": _settings(variants, seeds),
        "varied": _all_values([variant.columns for variant in variants]),
    }
    text = (
        f"Of {pluralize(len(rows), 'run')}, {totals['converged']:,} converged. They recovered from"
        f" {totals['recovered']:,} of {pluralize(totals['faults'], 'fault')}."
    )
    outcome = attach_table(best[1], EXPERIMENT, rows, text, totals)
    tables = {FAULTS: _faults(trials), "curves.csv": _curves(trials, list(totals["varied"]))}
    return replace(outcome, tables={**outcome.tables, **tables})


@contextlib.contextmanager
def _running(session: Session) -> Iterator[Session]:
    """Start the session. Random faults go on until its time limit, even if it converges sooner."""
    session.start(watch=bool(session.settings.chaos))
    try:
        yield session
    finally:
        session.stop()
        session.ending.exception()


def _settings(variants: Sequence[Variant], seeds: range) -> dict[str, Any]:
    """Return the settings that the best run's summary does not show in full."""
    tunings = [variant.settings.tuning for variant in variants]
    return {
        **{
            name: tuning.options[name]
            for tuning in tunings
            for name in OBJECTIVES[tuning.objective].all_rules[rule_kind(tuning.rule)].takes
        },
        **_all_values([variant.varied for variant in variants]),
        "rule": list(dict.fromkeys(tuning.rule for tuning in tunings)),
        "actors": list(dict.fromkeys(variant.settings.slots for variant in variants)),
        "seed": seeds.start,
        "seeds": len(seeds),
    }


def _all_values(choices: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    return {name: list(dict.fromkeys(choice[name] for choice in choices)) for name in choices[0]}


def _row(number: int, outcome: Outcome, steps: int) -> Row:
    summary, metrics = outcome.summary, outcome.metrics
    met = np.flatnonzero(np.array(metrics["gap"]) <= (summary["settings"]["gap"] or 0.0))
    return {
        "run": number,
        "rule": summary["rule"],
        "actor_count": summary["actors"],
        "seed": summary["settings"]["seed"],
        **{key: summary[key] for key in ("status", "value", "bound", "gap")},
        "first_converged": metrics["seconds"][met[0]] if len(met) else None,
        "seconds": summary["seconds"]["solve"],
        "total_steps": steps,
        "faults": len(summary["faults"]),
        "recovered": sum(fault["recovery"] is not None for fault in summary["faults"]),
        "rounds": summary["rounds"],
        "steps": float(summary["steps"]),  # As in faults.csv, where a cell may be empty.
        "first_converged_round": metrics["rounds"][met[0]] if len(met) else None,
    }


def _faults(trials: Sequence[_Trial]) -> dict[str, Column]:
    counts, runs = [len(trial.faults) for trial in trials], columns_of([trial.row for trial in trials])
    labels = {name: np.repeat(runs[name], counts) for name in ("run", "rule", "actor_count", "seed")}
    return labels | fault_table([fault for trial in trials for fault in trial.faults])


def _curves(trials: Sequence[_Trial], varied: Sequence[str]) -> dict[str, Column]:
    """Return each variant's quantiles of the value and the gap through time."""
    seconds = np.linspace(0, max(trial.metrics["seconds"][-1] for trial in trials), CURVE_POINTS)
    groups: dict[tuple[Any, ...], list[_Trial]] = {}
    for trial in trials:
        groups.setdefault(tuple(trial.row[key] for key in ("rule", "actor_count", *varied)), []).append(trial)
    labels = columns_of([group[0].row for group in groups.values()])
    columns: dict[str, Column] = {
        key: np.repeat(labels[key], CURVE_POINTS) for key in ("rule", "actor_count")
    }
    columns["seconds"] = np.tile(seconds, len(groups))
    for figure in ("value", "gap"):
        held = [[_held(trial.metrics, figure, seconds) for trial in group] for group in groups.values()]
        for band, share in BANDS.items():
            curve = np.concatenate([np.quantile(runs, share, axis=0, method="nearest") for runs in held])
            columns[f"{figure}_{band}"] = np.where(np.isfinite(curve), curve, np.nan)
    return columns | {name: np.repeat(labels[name], CURVE_POINTS) for name in varied}


def _held(metrics: Mapping[str, Sequence[float]], figure: str, seconds: Floats) -> Floats:
    """Return the latest figure at each of these times, or infinity where there was no valid routing."""
    values = np.array([np.inf, *metrics[figure]])
    return np.asarray(
        np.where(np.isnan(values), np.inf, values)[np.searchsorted(metrics["seconds"], seconds, "right")]
    )
