"""Solving one case of a study: its actors and its certifier alternate in the calling thread."""

import time
from typing import NamedTuple

from agents.job import Job, Start
from coordinator.monitoring.history import History
from coordinator.objectives import create_certifier
from coordinator.objectives.certifier import Assessment, Certifier
from coordinator.objectives.inline_solver import solve_inline
from coordinator.settings import Settings
from coordinator.summary import RunFacts, build_outcome
from flowmodel.flows.remap import remap_paths
from flowmodel.model.problem import Problem
from flowmodel.results.result import Outcome

MOST_STEPS = 2000


class Solved(NamedTuple):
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

    def start_for(self, problem: Problem) -> Start:
        """Return a warm start for another matrix on the same network."""
        paths = remap_paths(self.certifier.paths(self.assessment), self.certifier.job.problem, problem)
        return Start(paths, self.assessment.shared)


def solve_case(job: Job, earlier: Solved | None = None) -> Solved:
    """Solve a job. The certificate of the `earlier` case is tried first."""
    began, certifier = time.perf_counter(), create_certifier(job, earlier and earlier.certifier)
    *_, last = solve_inline(job, certifier, MOST_STEPS)
    return Solved(certifier, last, time.perf_counter() - began)
