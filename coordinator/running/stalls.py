"""Telling a slow run from one that has stalled: by the work of its agents, or by the loss of its board."""

import math
import time
from typing import NamedTuple

from billboard.board import BoardRefuses, BoardUnavailable

PROGRESS = 1e-4
"""A gap counts as progress if it is under the least so far by this share."""
OUTAGE_SECONDS, REFUSAL_SECONDS = 30.0, 10.0
LONGEST_ATTEMPT = 6.0
"""One attempt to reach the board counts for this many seconds at most."""


class Work(NamedTuple):
    """What a run's actors have done so far. A suspended, starved or compiling actor adds nothing."""

    seconds: float = 0.0
    """The processor time of the agents' steps."""
    steps: float = 0.0
    """The agent actors' mean number of commits."""
    looks: float = 0.0
    """The number of snapshots that the monitor has assessed."""


LEAST_FRUITLESS = Work(seconds=30.0, steps=500, looks=10)


class StallDetector:
    """A run stalls after work with no progress: LEAST_FRUITLESS, and as much as all progress so far took."""

    def __init__(self) -> None:
        self._work = Work()
        self.renew()

    def renew(self) -> None:
        """Begin a fresh effort, as after a fault."""
        self._least_gap = math.inf
        self._began = self._progressed = self._work

    def count(self, work: Work) -> None:
        self._work = work

    def note(self, gap: float) -> None:
        if gap < self._least_gap * (1 - PROGRESS):
            self._least_gap, self._progressed = gap, self._work

    @property
    def exhausted(self) -> bool:
        parts = zip(self._work, self._progressed, self._began, LEAST_FRUITLESS, strict=True)
        return all(now - then > max(least, then - began) for now, then, began, least in parts)


class Outage:
    """Times a board that cannot be used. Time in which this process did not run to see it is left out."""

    def __init__(self) -> None:
        self.error: BoardUnavailable | None = None
        self._seconds, self._refused, self._tried = 0.0, 0.0, time.monotonic()

    def note(self, error: BoardUnavailable | None) -> None:
        """Record how an attempt to use the board ended."""
        now = time.monotonic()
        took = min(now - self._tried, LONGEST_ATTEMPT) if self.error else 0.0
        self._seconds = self._seconds + took if error else 0.0
        self._refused = self._refused + took if isinstance(error, BoardRefuses) else 0.0
        self.error, self._tried = error, now

    @property
    def too_long(self) -> bool:
        return self._seconds > OUTAGE_SECONDS

    @property
    def hopeless(self) -> bool:
        """Whether the server has refused for so long that waiting will not help."""
        return self._refused > REFUSAL_SECONDS
