"""The job as it stands, live changes included, and keeping it on the board whatever happens there."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

from agents.job import Job
from agents.posted_job import encode_job, share_job
from billboard.board import Board, View
from billboard.codec import Record, digest
from coordinator.objectives import OBJECTIVES, create_certifier
from coordinator.objectives.certifier import Assessment
from coordinator.objectives.declaration import import_member
from flowmodel.errors import InputError
from flowmodel.flows.changes import Change, apply_change, condensed
from flowmodel.model.problem import Problem

AUDIT_SECONDS, AUDIT_SHARE = 1.0, 0.01
AUDITED_PER_SECOND = 5e6
"""The first audit waits a second for each this many bytes of the job, which keeps to about AUDIT_SHARE."""
BLANK = View(b"", b"", b"", {}, frozenset(), 0, b"", 0.0)


class Publisher:
    reads_postings = False
    """Whether `keep` needs a view with the postings."""

    def __init__(self, board: Board, job: Job) -> None:
        self.original = job.problem
        self.changes: list[Change] = []
        self.began = 0.0
        """When agents could first route, by the board's clock."""
        self._board = board
        self._next_audit = 0.0
        self._set(job)

    def begin(self, earlier: float) -> None:
        """Set the run's clock, which shows `earlier` seconds now."""
        self.began = self._board.read(whole=False).clock - earlier

    @property
    def job_bytes(self) -> int:
        return len(self._data)

    def preview(self) -> None:
        """Let the actors load the job while they start. They do not begin on it until `open`."""
        self._board.put("job", self._data)
        self._board.put("coming", self.epoch)

    def open(self) -> None:
        """Let the agents begin."""
        self._board.publish(self._data)
        self._next_audit = time.monotonic() + max(AUDIT_SECONDS, self.job_bytes / AUDITED_PER_SECOND)

    def change(self, *changes: Change, before: Callable[[list[Change]], None] = lambda _: None) -> None:
        """Apply live changes here at once, and on the board at the next `keep`.

        `before` gets the run's whole list of changes once these are known to be valid. Nothing has changed
        if this raises InputError.
        """
        problem, listed = reduce(apply_change, changes, self.job.problem), list(self.changes)
        for change in changes:
            listed = [earlier for earlier in listed if "link" in earlier] if "matrix" in change else listed
            listed.append(change)
        listed = self._condensed(listed, problem)
        before(listed)
        self._take_up(changes, problem)
        self.changes = listed

    def _condensed(self, changes: list[Change], problem: Problem) -> list[Change]:
        return condensed(changes, problem)

    def _take_up(self, changes: Sequence[Change], problem: Problem) -> None:
        """Make the job that of `problem`, which is the one after the changes."""
        if changes:
            self._set(replace(self.job.revise(problem), revision=self.job.revision + len(changes)))

    def keep(self, view: View) -> None:
        """Publish the job again if the board has lost it, holds a damaged one or an earlier one."""
        intact, began = view.epoch == self.epoch and bool(view.version), time.monotonic()
        if intact and began >= self._next_audit:
            intact = self._board.get("job") == self._data
            self._next_audit = began + max(AUDIT_SECONDS, (time.monotonic() - began) / AUDIT_SHARE)
        if not intact:
            self._board.publish(self._data)

    def request(self, cells: Record) -> Record | None:
        raise InputError(
            f"this run is for {self.job.tuning.objective}; only --objective admission takes requests"
        )

    def conclude(self, assessment: Assessment) -> Assessment:
        """Return what may be handed out as a result, given the best that the board has."""
        return assessment

    def summary(self) -> Mapping[str, Any]:
        """Return further fields of a result's summary. A resumed run gets them as options."""
        return {}

    def warnings(self) -> list[str]:
        return []

    def close(self) -> None:
        pass

    def _set(self, job: Job) -> None:
        self.job, self.certifier, self._data = job, create_certifier(job), encode_job(job)
        self.epoch = digest(self._data)
        share_job(job, self.epoch)


def create_publisher(board: Board, job: Job) -> Publisher:
    publisher: Publisher = import_member(OBJECTIVES[job.tuning.objective].publisher)(board, job)
    return publisher
