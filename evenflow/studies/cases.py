"""Solving one case of a study: one actor and its certifier take turns in the calling thread."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from agents.job import Job
from coordinator.monitoring.history import History
from coordinator.objectives.certifier import Assessment
from coordinator.objectives.congestion import CONGESTION
from coordinator.objectives.congestion.certifier import CongestionCertifier
from coordinator.objectives.inline_solver import solve_inline
from coordinator.settings import Settings
from coordinator.summary import RunFacts, build_outcome
from flowmodel.arrays import Column, Floats
from flowmodel.results.folder import WORST_CAPACITY, WORST_FLOW, study_file
from flowmodel.results.result import Outcome

OBJECTIVE = CONGESTION.name
MOST_STEPS = 2000
Row = dict[str, Any]


class Case(NamedTuple):
    certifier: CongestionCertifier
    assessment: Assessment
    seconds: float

    @property
    def status(self) -> str:
        return "converged" if self.assessment.holds else "stalled"

    def outcome(self, settings: Settings) -> Outcome:
        history = History()
        history.add(self.seconds, self.assessment, 0, self.certifier.routed_share(self.assessment))
        seconds = {"read": 0.0, "start": 0.0, "solve": self.seconds, "total": self.seconds}
        run = RunFacts("threads", self.status, seconds, further={"changes": []})
        return build_outcome(self.certifier, settings, self.assessment, history.columns(), run)


def solve_case(job: Job, earlier: Case | None = None) -> Case:
    """Solve a job. The certificate of the `earlier` case is tried first."""
    began, certifier = time.perf_counter(), CongestionCertifier(job, earlier and earlier.certifier)
    *_, last = solve_inline(job, certifier, MOST_STEPS)
    return Case(certifier, last, time.perf_counter() - began)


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


def attach_worst_case(outcome: Outcome, capacity: Floats, loads: Floats) -> Outcome:
    """Return the result with the links' capacities and flows in the study's most congested case."""
    return replace(outcome, by_link={**outcome.by_link, WORST_CAPACITY: capacity, WORST_FLOW: loads})
