"""Solving one case of a study: one actor and its judge take turns in the calling thread."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from agents.job import Job
from coordinator.history import History
from coordinator.judges import Finding
from coordinator.judges.aside import findings
from coordinator.judges.congestion import CongestionJudge
from coordinator.settings import Settings
from coordinator.summary import Circumstances, outcome_of
from flowmodel.result import Outcome

MOST_STEPS = 2000
Row = dict[str, Any]


class Case(NamedTuple):
    judge: CongestionJudge
    finding: Finding
    seconds: float

    @property
    def status(self) -> str:
        return "converged" if self.finding.holds else "stalled"

    def outcome(self, settings: Settings) -> Outcome:
        history = History()
        history.add(self.seconds, self.finding, 0)
        seconds = {"read": 0.0, "start": 0.0, "solve": self.seconds, "total": self.seconds}
        run = Circumstances("threads", self.status, seconds)
        return outcome_of(self.judge, settings, self.finding, history.columns(), run)


def solved(job: Job, earlier: Case | None = None) -> Case:
    """The certificate of the `earlier` case is tried first."""
    began, judge = time.perf_counter(), CongestionJudge(job, earlier and earlier.judge)
    *_, last = findings(job, judge, MOST_STEPS)
    return Case(judge, last, time.perf_counter() - began)


def with_table(
    outcome: Outcome, study: str, rows: Sequence[Row], text: str, totals: Mapping[str, Any]
) -> Outcome:
    """The result with the study's table beside it."""
    columns = {
        name: np.array(
            [row[name] for row in rows],
            object if isinstance(value, str) else None if isinstance(value, int) else float,
        )
        for name, value in rows[0].items()
    }
    summary = {**outcome.summary, "study": study, "study_text": text, study: totals}
    return replace(outcome, summary=summary, tables={f"{study}.csv": columns})
