"""When an actor rests: for its rule, for `--pace`, and for the faults that slow it down."""

import threading
import time

from agents.job import Job
from billboard.board import Board, View
from billboard.codec import decode, number

DEFERRAL_PER_SLOT, DEFERRAL_FACTOR, DEFERRAL_DECAY = 0.01, 2.0, 0.98
"""A deferred step waits up to DEFERRAL_PER_SLOT seconds per actor, or DEFERRAL_FACTOR times the actor's
longest recent step if that is longer. The step's time shrinks by DEFERRAL_DECAY at each commit, so that one
slow step is forgotten."""
LONGEST_SLOWDOWN, SLOWDOWN_CHECK = 60.0, 0.5


class Pacer:
    def __init__(self, board: Board, slot: int, stop: threading.Event) -> None:
        self.defer_until = 0.0
        """The time until which the next step may be deferred."""
        self._board, self._slot, self._stop = board, slot, stop
        self._slowdown, self._lag, self._longest_step = 1.0, 0.0, 0.0

    def is_delayed(self, view: View) -> bool:
        """Take up the slowdowns that the fault injector has set, and return whether a read must go stale."""
        self._slowdown, self._lag = 1.0, 0.0
        if view.slowdowns:
            orders = decode(view.slowdowns)
            self._slowdown = number(orders, f"slow {self._slot}", 1.0) or 1.0
            self._lag = number(orders, f"delay {self._slot}") or 0.0
        return self._lag > 0

    def delay(self) -> None:
        self._sleep(self._lag)

    def rest_after(self, job: Job, took: float, pause: float) -> None:
        """Rest after a step that took that many seconds, and whose rule asked for that pause."""
        paced = max(took, 1 / pace if (pace := job.tuning.options["pace"]) else 0.0)
        self._sleep(pause + (paced - took))
        self._linger((self._slowdown - 1) * paced)
        self._longest_step = max(paced, DEFERRAL_DECAY * self._longest_step)
        patience = max(DEFERRAL_FACTOR * self._longest_step, DEFERRAL_PER_SLOT * job.slots)
        self.defer_until = time.monotonic() + patience

    def _linger(self, seconds: float) -> None:
        """Sleep as a slow clock demands, but not much beyond the end of that fault."""
        until = time.monotonic() + min(seconds, LONGEST_SLOWDOWN)
        while (left := until - time.monotonic()) > 0 and not self._stop.wait(min(left, SLOWDOWN_CHECK)):
            if left <= SLOWDOWN_CHECK or f"slow {self._slot}" not in decode(self._board.get("slowdowns")):
                break

    def _sleep(self, seconds: float) -> None:
        if seconds > 0:
            self._stop.wait(min(seconds, LONGEST_SLOWDOWN))
