"""Deciding when a run has a result to give, and making that result."""

import contextlib
from collections.abc import Iterator

from billboard.board import BoardUnavailable, View
from billboard.codec import number
from coordinator.engines.engine import Engine
from coordinator.faults.injector import FaultInjector
from coordinator.monitoring.counting import COUNTS, counts_of, staleness_of
from coordinator.objectives.certifier import Assessment, status_of
from coordinator.objectives.publisher import Publisher
from coordinator.running.observer import Observer
from coordinator.running.progress import ProgressTracker
from coordinator.running.stalls import Outage, StallDetector, Work
from coordinator.running.stopwatch import Stopwatch
from coordinator.settings import Settings
from coordinator.summary import RunFacts, build_outcome
from flowmodel.results.result import Outcome

UNSETTLED = (
    "the run ended before it had recovered from its last faults, so this routing may be far from its best"
)


class ConvergenceCheck:
    def __init__(
        self,
        engine: Engine,
        publisher: Publisher,
        injector: FaultInjector,
        settings: Settings,
        stopwatch: Stopwatch,
    ) -> None:
        self.observer = Observer(engine, publisher)
        self.tracker = ProgressTracker(settings.tuning.objective, self.observer)
        self._engine, self._publisher, self._injector = engine, publisher, injector
        self._settings, self._stopwatch, self._stalls = settings, stopwatch, StallDetector()
        self.outage = Outage()

    @property
    def stalled(self) -> bool:
        lost = self.outage.too_long and self._stopwatch.opened is not None and not self._injector.lasting()
        return self._stalls.exhausted or lost

    def renew(self) -> None:
        """Begin a fresh effort, because the run has been given more to do."""
        self._stalls.renew()

    def excuse_lack_of_progress(self) -> None:
        """Work does not count against a run that cannot be expected to show progress."""
        excused = self._stopwatch.opened is None or self._injector.lasting()
        if excused or not self._publisher.certifier.gap_shows_progress:
            self._stalls.renew()

    def follow(self, work: Work) -> None:
        """Take in the monitor's latest report, and the actors' work so far."""
        self._stalls.count(work)
        self.observer.listen()
        self.tracker.follow(self._engine.board.read)
        if (report := self.observer.report).get("complete"):
            self._stalls.note(report["gap"])
            if report["gap"] <= self._settings.tuning.gap:
                self._stalls.renew()

    def note_attempt(self, error: BoardUnavailable | None) -> None:
        """Record how the coordinator's latest attempt to use the board ended."""
        self.outage.note(error)
        if error is not None:
            self.tracker.withdraw(str(error))

    def conclusion(self, view: View, idle: bool, final: bool) -> Outcome | None:
        """Return the result, if the run has converged or can do no more.

        `idle` is whether every actor has found nothing to do on this view. A `final` result ends the run.
        """
        report, injector = self.observer.report, self._injector
        at_rest = report.get("complete") and report["version"] == view.version and idle
        spent = (
            self.stalled or report.get("hopeless") or (at_rest and self._publisher.certifier.may_rest_short)
        )
        if final and (spent or report.get("done_at")):
            injector.chaos = 0.0
        if report.get("done_at"):
            if injector.finished and (assessment := self.observer.best()).holds:
                if final:
                    self._dismiss_agents()
                return self.outcome("stalled", assessment)
        elif spent and not injector.lasting():
            return self.outcome("stalled")
        return None

    def _dismiss_agents(self) -> None:
        """Fence the agents out, which frees their cores and their memory for making the result."""
        with contextlib.suppress(BoardUnavailable):
            for slot in range(self._settings.slots):
                self._engine.board.claim(slot)

    def outcome(self, otherwise: str, assessment: Assessment | None = None) -> Outcome:
        """Make the result. `otherwise` is its status if the certificate falls short."""
        observer, publisher, settings = self.observer, self._publisher, self._settings
        # The monitor goes on meanwhile. Its record is copied first, so that no row beats the result.
        observer.back_up()
        assessment, solved = publisher.conclude(assessment or observer.best()), self._stopwatch.solving()
        board, counts, staleness = self._engine.board, dict[str, int](), None
        with contextlib.suppress(BoardUnavailable):
            if not self.outage.error:
                counts, staleness = counts_of(board, board.read(whole=False)), staleness_of(board)
        observer.history.add(publisher.began + solved, publisher.certifier, assessment, counts)
        counts = {name: int(number(observer.history.latest(), name) or 0) for name in COUNTS}
        if assessment.holds and observer.report.get("done_at"):
            solved = observer.report["done_at"] - publisher.began
        run = RunFacts(
            self._engine.name,
            status_of(publisher.certifier, assessment, otherwise),
            self._stopwatch.parts(solved),
            [dict(record) for record in self._injector.log.records],
            list(self._warnings(assessment)),
            {"changes": list(publisher.changes), **publisher.summary(), **counts, "staleness": staleness},
        )
        outcome = build_outcome(
            publisher.certifier, settings, assessment, observer.history.columns(publisher.began), run
        )
        return publisher.certifier.finish(outcome, assessment)

    def _warnings(self, assessment: Assessment) -> Iterator[str]:
        yield from (*self._engine.warnings, *self._publisher.warnings(), *self._injector.log.warnings())
        if self.outage.too_long or self.outage.hopeless:
            yield f"the agents could not work, as the board could not be used: {self.outage.error}"
        elif self._injector.unhealed and not assessment.holds:
            yield UNSETTLED
