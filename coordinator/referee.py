"""Deciding when a run has a result to give, and making that result."""

import contextlib
from collections.abc import Mapping
from typing import NamedTuple

from billboard.board import BoardUnavailable, View
from coordinator.deployable import deployable
from coordinator.engine import Engine
from coordinator.judges import Finding
from coordinator.observer import Observer
from coordinator.patience import Outage, Patience, Work
from coordinator.saboteur import Saboteur
from coordinator.settings import Settings
from coordinator.stage import Stage
from coordinator.stopwatch import Stopwatch
from coordinator.summary import Circumstances, outcome_of
from flowmodel.result import Outcome

BOARD_LOST = "the agents could not work, as the board could not be reached; check the Redis server"


class Progress(NamedTuple):
    """The monitor's latest word, for a display."""

    objective: str
    seconds: float
    value: float
    bound: float | None
    gap: float
    done: bool
    booking: Mapping[str, float]


class Referee:
    def __init__(
        self, engine: Engine, stage: Stage, saboteur: Saboteur, settings: Settings, stopwatch: Stopwatch
    ) -> None:
        self.observer = Observer(engine, stage)
        self.progress: Progress | None = None
        self._engine, self._stage, self._saboteur = engine, stage, saboteur
        self._settings, self._stopwatch, self._patience = settings, stopwatch, Patience()
        self.outage = Outage()

    @property
    def stalled(self) -> bool:
        lost = self.outage.too_long and self._stopwatch.opened is not None and not self._saboteur.lasting()
        return self._patience.exhausted or lost

    def renew(self) -> None:
        """The problem or the run has been disturbed, so earlier progress counts for nothing."""
        self._patience.renew()
        self.progress = self.progress and self.progress._replace(done=False)

    def make_allowance(self) -> None:
        """Work does not count against a run that cannot be expected to show progress."""
        excused = self._stopwatch.opened is None or self._saboteur.lasting()
        if excused or not self._stage.judge.gap_shows_progress:
            self._patience.renew()

    def follow(self, work: Work) -> None:
        """Take in the monitor's latest report, and the actors' work so far."""
        self._patience.count(work)
        self.observer.listen()
        report, tuning = self.observer.report, self._settings.tuning
        if report.get("complete"):
            figures = report["value"], report["bound"], report["gap"]
            self.progress = Progress(
                tuning.objective,
                self._stopwatch.solving(),
                *figures,
                bool(report["done_at"]),
                report["booking"],
            )
            self._patience.note(report["gap"])
            if report["gap"] <= tuning.gap:
                self._patience.renew()

    def conclusion(self, view: View, idle: bool, final: bool) -> Outcome | None:
        """The result, if the run has converged or can do no more.

        `idle` is whether every actor has found nothing to do on this view. A `final` result ends the run.
        """
        report, saboteur = self.observer.report, self._saboteur
        at_rest = report.get("complete") and report["version"] == view.version and idle
        spent = self.stalled or report.get("hopeless") or at_rest
        if final and (spent or report.get("done_at")):
            saboteur.chaos = 0.0
        if report.get("done_at"):
            if saboteur.finished and (finding := self.observer.best()).holds:
                if final:
                    self._dismiss_agents()
                return self.outcome("stalled", finding)
        elif spent and not saboteur.lasting():
            return self.outcome("stalled")
        return None

    def _dismiss_agents(self) -> None:
        """Fence the agents out, which frees their cores and their memory for making the result."""
        with contextlib.suppress(BoardUnavailable):
            for slot in range(self._settings.slots):
                self._engine.board.claim(slot)

    def outcome(self, otherwise: str, finding: Finding | None = None) -> Outcome:
        """`otherwise` is the status if the certificate falls short."""
        observer, stage, settings = self.observer, self._stage, self._settings
        # The monitor goes on meanwhile. Its record is copied first, so that no row beats the result.
        observer.back_up()
        finding, solved = stage.concluded(finding or observer.best()), self._stopwatch.solving()
        observer.history.add(stage.began + solved, finding, stage.job.revision)
        if finding.holds and observer.report.get("done_at"):
            solved = observer.report["done_at"] - stage.began
        run = Circumstances(
            self._engine.name,
            "converged" if finding.holds else otherwise,
            self._stopwatch.parts(solved),
            [dict(record) for record in self._saboteur.records],
            [*self._engine.warnings, *[BOARD_LOST] * self.outage.too_long],
            {"changes": list(stage.changes), **stage.summary()},
        )
        outcome = outcome_of(stage.judge, settings, finding, observer.history.columns(stage.began), run)
        return outcome if settings.rounding is None else deployable(outcome, stage.job, settings.rounding)
