"""What the coordinator knows of the routing: the monitor's reports, and snapshots of its own."""

import contextlib
import time

from billboard.board import MONITOR, BoardUnavailable, View
from billboard.codec import Record, unseal
from coordinator.engines.engine import Engine
from coordinator.monitoring.counting import counts_of
from coordinator.monitoring.history import History
from coordinator.monitoring.monitor import report_on
from coordinator.objectives import OBJECTIVES
from coordinator.objectives.certifier import Assessment, Entries, status_of
from coordinator.objectives.publisher import BLANK, Publisher
from flowmodel.number_text import finite

BACKUP_SECONDS = 2.0
"""How often the history and the best snapshot are copied, against the loss of the monitor and the board."""
BACKUP_SHARE = 0.05
"""A large snapshot is copied less often, so that copying takes at most this share of the time."""
SILENT_SECONDS = 2.0
"""With no report for this long, the coordinator finds certificates itself when it is asked for one."""
UNSETTLED_SECONDS = 10.0
"""A certificate that has held this long counts as a recovery even if some agent is still polishing."""


class Observer:
    def __init__(self, engine: Engine, publisher: Publisher) -> None:
        self.report: Record = {}
        """The monitor's latest report on the job as it is now, or an empty record."""
        self.board_has_report = False
        self.history = History()
        self._engine, self._board, self._publisher = engine, engine.board, publisher
        self._reported: float | None = None
        self._backed_up, self._next_fetch = 0.0, time.monotonic() + BACKUP_SECONDS
        self._kept: tuple[bytes, Assessment] | None = None
        """The epoch and the best snapshot that any incarnation of the monitor has handed over."""

    def listen(self) -> None:
        report = unseal(self._board.get("report"))
        self.report = report if report.get("epoch") == self._publisher.epoch else {}
        self.board_has_report = bool(report)
        self._reported, before = report.get("clock", self._reported), self._reported
        if self.report:
            self._publisher.certifier.adopt(report)
        if time.monotonic() - self._backed_up >= BACKUP_SECONDS:
            self.back_up()
        # Only a monitor that has just reported is asked, since one that hangs would hold up the coordinator.
        unfinished = self.report and not self.report["done_at"]
        if unfinished and self._reported != before and (began := time.monotonic()) >= self._next_fetch:
            self._keep_best()
            self._next_fetch = began + max(BACKUP_SECONDS, (time.monotonic() - began) / BACKUP_SHARE)

    def back_up(self) -> None:
        self._backed_up = time.monotonic()
        with contextlib.suppress(BoardUnavailable):
            self.history.merge(self._board.get("history"))

    def status(self) -> Record:
        self.listen()
        view, assessment = self._look()
        return {
            "state": status_of(self._publisher.certifier, assessment, "converging"),
            "value": assessment.value if assessment.complete else None,
            "bound": assessment.bound,
            "gap": finite(assessment.gap),
            "routed_share": self._publisher.certifier.routed_share(assessment),
            **OBJECTIVES[self._publisher.job.tuning.objective].live(assessment.figures),
            "age": None if self._reported is None else max(view.clock - self._reported, 0.0),
        }

    def own_report(self) -> Record:
        """Look at the board in the monitor's stead, and add a row to the history."""
        (view, assessment), certifier = self._look(), self._publisher.certifier
        share = certifier.routed_share(assessment)
        self.back_up()
        self.history.add(view.clock, certifier, assessment, counts_of(self._board, view))
        return report_on(certifier, view, assessment, share)

    def recovered(self, since_fault: float) -> bool:
        """Whether the target is met again, and the last disturbance has run its course."""
        certifier, view = self._publisher.certifier, self._board.read()
        overdue = (
            min(view.clock - (self.report.get("done_at") or view.clock), since_fault) > UNSETTLED_SECONDS
        )
        if not (overdue or certifier.settled(view)):
            return False
        view, assessment = self._look()
        return assessment.holds and (overdue or certifier.settled(view))

    def best(self) -> Assessment:
        """Assess the present routing if it meets the target, and otherwise the best complete one."""
        certifier, view = self._publisher.certifier, BLANK
        entries: Entries = {}
        with contextlib.suppress(BoardUnavailable):
            view, entries = self._board.snapshot()
            if (report := unseal(self._board.get("report"))).get("epoch") == self._publisher.epoch:
                certifier.adopt(report)
        assessment = certifier.assess(view, entries, search=False)
        if assessment.holds:
            return assessment
        candidates = [certifier.repair_entries(view, entries)]
        self._keep_best()
        if self._kept is not None and self._kept[0] == self._publisher.epoch:
            candidates.append(self._kept[1].entries)
        chosen = min(
            candidates, key=lambda candidate: certifier.rank(certifier.assess(view, candidate, search=True))
        )
        return certifier.assess(view, chosen, search=False)

    def _keep_best(self) -> None:
        """Fetch the monitor's best snapshot, and its certificate, unless the one at hand is better."""
        offered, certifier, kept = self._engine.best(), self._publisher.certifier, self._kept
        if offered is not None and offered[0] == self._publisher.epoch:
            certifier.adopt(offered[1]._asdict())
            if kept is None or kept[0] != offered[0] or certifier.rank(offered[1]) <= certifier.rank(kept[1]):
                self._kept = offered

    def _look(self) -> tuple[View, Assessment]:
        """Assess the board as it is now, against the problem as it is now."""
        view, entries = self._board.snapshot()
        silent = view.clock - self.report.get("clock", 0.0) > SILENT_SECONDS
        return view, self._publisher.certifier.assess(
            view, entries, silent or not self._engine.actors[MONITOR].running
        )
