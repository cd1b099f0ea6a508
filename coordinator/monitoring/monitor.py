"""The monitor: it certifies snapshots and keeps the record. No agent reads what it writes.

Its report has the `epoch` and `version` that it looked at, the `clock` then, the snapshot's `complete`,
`value`, `bound`, `gap`, `price`, `proof`, `hopeless`, `infeasible`, `routed_share` and `live_figures`, and
`done_at`: since when the run could have ended, or None.
"""

import threading
import time
from typing import Any

from agents.loop import IDLE_SECONDS
from agents.posted_job import fetch_job
from agents.sums import FEW_ACTORS
from billboard.board import MONITOR, Board, View
from billboard.codec import seal, unseal
from coordinator.monitoring.counting import counts_of
from coordinator.monitoring.history import History
from coordinator.objectives import OBJECTIVES, create_certifier
from coordinator.objectives.certifier import INFEASIBLE, Assessment, Certifier, status_of

FAR = 10.0
REST_FAR, REST_NEAR, REST_SIGNALLED, REST_IDLE = 4.0, 1.5, 12.0, 50.0
"""The monitor shares cores with the agents, so it rests this many times as long as its last look took:
while the gap is over FAR times the target, when it is nearer, when the agents will say that it is near, and
while the board is unchanged."""
REST_PER_SLOT, REST_PER_FURTHER_SLOT = 0.002, 0.0005
"""The least rest, in seconds: this much for each of the first FEW_ACTORS actors, and then for each other."""
LONGEST_SIGNALLED, FILLING_SECONDS = 10.0, 2.0
WALL_OVER_WORK = 3.0
"""A look counts for at most this many times its processor time, so that a busy machine has a record too."""
SAVE_SECONDS = 0.5


class Monitor:
    def __init__(self, board: Board, stop: threading.Event) -> None:
        self.steps = 0
        self.idle_at: bytes | None = None
        self.idle_clock = 0.0
        self.best: tuple[bytes, Assessment] | None = None
        """The epoch, and its best complete snapshot."""
        self._board, self._stop = board, stop
        self._history, self._saved_at, self._filling_until = History(), 0.0, 0.0
        self._epoch = b""
        self._certifier: Certifier | None = None
        self._done_at: float | None = None
        self._shown = (False, 0.0)
        """Whether the last snapshot was complete, and its share of demand that was routed."""

    def advance(self) -> None:
        """Take up the board's job if it is a new one, and otherwise watch it."""
        certifier, view = self._certifier, self._board.read(whole=False)
        if certifier is None or view.epoch != self._epoch:
            if not self._load(view.epoch):
                self._board.wait(view.version, IDLE_SECONDS)
        else:
            self._watch(certifier)

    def _watch(self, certifier: Certifier) -> None:
        """Look at one snapshot, and rest."""
        if not self.steps and self._is_filling():
            self._stop.wait(_least_rest(certifier))
            return
        began, worked = time.monotonic(), time.thread_time()
        view, entries = self._board.snapshot()
        if view.epoch != self._epoch:
            return
        assessment = certifier.look(view, entries)
        self._record(certifier, view, assessment)
        took = min(time.monotonic() - began, WALL_OVER_WORK * (time.thread_time() - worked))
        far = assessment.gap > FAR * certifier.job.tuning.gap
        signalled = min(took * REST_SIGNALLED, LONGEST_SIGNALLED) * (certifier.promising(view) is not None)
        rest = max(took * (REST_FAR if far else REST_NEAR), signalled, _least_rest(certifier))
        if self._rest(certifier, view, rest):
            self._board.wait(
                view.version, max(IDLE_SECONDS, took * REST_IDLE) if self.steps > 1 else IDLE_SECONDS
            )

    def _is_filling(self) -> bool:
        """Whether the agents are still writing their first entries, so that a look would be wasted."""
        view = self._board.read()
        return time.monotonic() < self._filling_until and bool(view.live - {MONITOR} - view.postings.keys())

    def _rest(self, certifier: Certifier, seen: View, seconds: float) -> bool:
        """Rest, glancing at the postings for a reason to look sooner. Returns False if told to stop."""
        until, least = time.monotonic() + seconds, _least_rest(certifier)
        pause = seconds if self._done_at else least
        while not self._stop.wait(min(pause, until - time.monotonic())):
            if time.monotonic() >= until:
                return True
            began, view = time.thread_time(), self._board.read()
            if view.version != seen.version and certifier.promising(view):
                return True
            seen, pause = view, max(least, REST_NEAR * (time.thread_time() - began))
        return False

    def _load(self, epoch: bytes) -> bool:
        """Take up the job, with what an earlier monitor left. Returns False if the board does not hold it."""
        job = fetch_job(self._board, epoch)
        if job is None:
            return False
        self._epoch, self._certifier, self._done_at = epoch, create_certifier(job, self._certifier), None
        self._certifier.prepare()
        self._filling_until = time.monotonic() + FILLING_SECONDS
        self._history.merge(self._board.get("history"))
        if (report := unseal(self._board.get("report"))).get("epoch") == epoch:
            self._certifier.adopt(report)
        return True

    def _record(self, certifier: Certifier, view: View, assessment: Assessment, may_end: bool = True) -> None:
        was_done, fresh = self._done_at is not None, view.version != self.idle_at
        if not (assessment.holds and (was_done or (may_end and not assessment.unfinished))):
            self._done_at = None
        elif not was_done:
            self._done_at = self._board.read(whole=False).clock
        shown, self._shown = self._shown, (assessment.complete, certifier.routed_share(assessment))
        if shown != self._shown or (assessment.complete and fresh):
            self._history.add(view.clock, certifier, assessment, counts_of(self._board, view))
        if assessment.complete and fresh:
            rival = self.best[1] if self.best is not None and self.best[0] == view.epoch else None
            if rival is None or certifier.rank(assessment) <= certifier.rank(rival) or self._done_at:
                self.best = (view.epoch, assessment)
        turned = was_done != (self._done_at is not None) or shown[0] != assessment.complete
        if turned or view.clock - self._saved_at >= SAVE_SECONDS:
            self._board.put("history", self._history.sealed())
            self._saved_at = view.clock
        report = report_on(certifier, view, assessment, self._shown[1]) | {"done_at": self._done_at}
        self._board.put("report", seal(report))
        self.steps, self.idle_at, self.idle_clock = self.steps + 1, view.version, view.clock


def _least_rest(certifier: Certifier) -> float:
    few = min(certifier.job.slots, FEW_ACTORS)
    return REST_PER_SLOT * few + REST_PER_FURTHER_SLOT * (certifier.job.slots - few)


def report_on(
    certifier: Certifier, view: View, assessment: Assessment, routed_share: float
) -> dict[str, Any]:
    report: dict[str, Any] = {"epoch": view.epoch, "version": view.version, "clock": view.clock}
    report |= {
        key: getattr(assessment, key)
        for key in ("complete", "value", "bound", "gap", "price", "proof", "hopeless")
    }
    live_figures = OBJECTIVES[certifier.job.tuning.objective].live(assessment.figures)
    report["ending"] = status_of(certifier, assessment, "converged")
    report["infeasible"] = report["ending"] == INFEASIBLE
    return report | {"routed_share": routed_share, "live_figures": live_figures, "done_at": None}
