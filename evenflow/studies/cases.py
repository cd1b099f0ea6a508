"""Solving one case of a study: its actors and its certifier alternate in the calling thread."""

import math
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from agents.job import Job
from coordinator.monitoring.history import History
from coordinator.objectives import OBJECTIVES, create_certifier, objective_named
from coordinator.objectives.certifier import INFEASIBLE, Assessment, Certifier
from coordinator.objectives.declaration import CONGESTION_COLUMN, Ranking
from coordinator.objectives.inline_solver import solve_inline
from coordinator.settings import Settings
from coordinator.summary import RunFacts, build_outcome
from flowmodel.arrays import Column, Floats
from flowmodel.errors import InputError, pluralize
from flowmodel.results.folder import WORST_CAPACITY, WORST_FLOW, study_file
from flowmodel.results.result import Outcome

MOST_STEPS = 2000
Row = dict[str, Any]


class Case(NamedTuple):
    certifier: Certifier
    assessment: Assessment
    seconds: float

    @property
    def status(self) -> str:
        return self.certifier.status(self.assessment, "stalled")

    def outcome(self, settings: Settings) -> Outcome:
        history = History()
        history.add(self.seconds, self.certifier, self.assessment, {})
        seconds = {"read": 0.0, "start": 0.0, "solve": self.seconds, "total": self.seconds}
        run = RunFacts("threads", self.status, seconds, further={"changes": []})
        outcome = build_outcome(self.certifier, settings, self.assessment, history.columns(), run)
        return self.certifier.finish(outcome, self.assessment)


def ranking_of(objective: str) -> Ranking:
    """Return the figure by which a study compares cases, or refuse an objective that has none."""
    if (ranking := objective_named(objective).ranking) is None:
        takers = ", ".join(name for name, other in OBJECTIVES.items() if other.ranking)
        raise InputError(f"a study cannot compare cases of --objective {objective}; choose from {takers}")
    return ranking


def solve_case(job: Job, earlier: Case | None = None) -> Case:
    """Solve a job. The certificate of the `earlier` case is tried first."""
    began, certifier = time.perf_counter(), create_certifier(job, earlier and earlier.certifier)
    *_, last = solve_inline(job, certifier, MOST_STEPS)
    return Case(certifier, last, time.perf_counter() - began)


def own_figures(ranking: Ranking, figures: Mapping[str, Any], status: str) -> Row:
    """Return a row's columns for the objective's value and its ranking, unless that is the congestion."""
    names = ("value", ranking.column) if ranking.beside_congestion else ()
    return {name: None if status == INFEASIBLE else figures[name] for name in names}


def badness(ranking: Ranking, row: Row) -> tuple[float, float]:
    """Return a key that is greater for a worse case. An infeasible case is worse than any other."""
    figure = row[ranking.column]
    return math.inf if figure is None else ranking.sign * figure, row[CONGESTION_COLUMN]


def counts_of(rows: Sequence[Row]) -> dict[str, int]:
    statuses = Counter(row["status"] for row in rows)
    return {"converged": statuses["converged"]} | (
        {INFEASIBLE: statuses[INFEASIBLE]} if statuses[INFEASIBLE] else {}
    )


def ranking_text(ranking: Ranking, rows: Sequence[Row]) -> str:
    """Say how bad the objective's own figure gets, or return "" if that is the congestion."""
    if not ranking.beside_congestion:
        return ""
    figures = [row[ranking.column] for row in rows if row[ranking.column] is not None]
    worst = max(figures, key=lambda figure: ranking.sign * figure, default=None)
    text = (
        ""
        if worst is None
        else f" {ranking.label} {'rises' if ranking.sign > 0 else 'falls'} to {worst:,.7g}."
    )
    return text + f" The demand cannot fit in {pluralize(len(rows) - len(figures), 'case')}." * (
        len(figures) < len(rows)
    )


def attach_table(
    outcome: Outcome, study: str, rows: Sequence[Row], text: str, totals: Mapping[str, Any]
) -> Outcome:
    """Return the result with the study's table beside it."""
    summary = {**outcome.summary, "study": study, "study_text": text, study: totals}
    return replace(outcome, summary=summary, tables={**outcome.tables, study_file(study): columns_of(rows)})


def columns_of(rows: Sequence[Row]) -> dict[str, Column]:
    return {
        name: np.array(
            [row[name] for row in rows],
            object if isinstance(value, str) else None if isinstance(value, int) else float,
        )
        for name, value in rows[0].items()
    }


def rows_of(columns: Mapping[str, Column]) -> list[Row]:
    """Return a table's rows, with None for an empty cell."""
    cells = ([None if cell != cell else cell for cell in column.tolist()] for column in columns.values())
    return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]


def attach_worst_case(outcome: Outcome, capacity: Floats, loads: Floats) -> Outcome:
    """Return the result with the links' capacities and flows in the study's worst case."""
    return replace(outcome, by_link={**outcome.by_link, WORST_CAPACITY: capacity, WORST_FLOW: loads})
