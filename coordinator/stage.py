"""The job as it stands, live changes included, and keeping it on the board whatever happens there."""

import time
from dataclasses import replace

from agents.job import Job
from billboard.board import Board, View
from billboard.codec import digest
from coordinator.judges import judge_for
from flowmodel.changes import Change, changed

AUDIT_SECONDS, AUDIT_SHARE = 1.0, 0.01


class Stage:
    def __init__(self, board: Board, job: Job) -> None:
        self.original = job.problem
        self.changes: list[Change] = []
        self._board = board
        self._next_audit = 0.0
        self._set(job)

    def open(self, clock: float) -> None:
        """Let the agents begin."""
        self._set(replace(self.job, began=clock))
        self._board.publish(self._data)

    def change(self, change: Change) -> None:
        """Take effect here at once, and on the board at the next `keep`."""
        self._set(self.job.revised(changed(self.job.problem, change)))
        self.changes.append(change)

    def keep(self, view: View) -> None:
        """Publish the job again if the board has lost it, holds a damaged one or an earlier one."""
        intact, began = view.epoch == self.epoch and bool(view.version), time.monotonic()
        if intact and began >= self._next_audit:
            intact = self._board.get("job") == self._data
            self._next_audit = began + max(AUDIT_SECONDS, (time.monotonic() - began) / AUDIT_SHARE)
        if not intact:
            self._board.publish(self._data)

    def _set(self, job: Job) -> None:
        self.job, self.judge, self._data = job, judge_for(job), job.encoded()
        self.epoch = digest(self._data)
