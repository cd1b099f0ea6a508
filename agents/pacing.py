"""When an actor rests: for its rule, for `--pace`, and for the faults that slow it down."""

import threading
import time

from agents.job import Job
from billboard.board import Board, View
from billboard.codec import decode, number

LONGEST_SLOWDOWN, SLOWDOWN_CHECK = 60.0, 0.5


class Pacer:
    def __init__(self, board: Board, slot: int, stop: threading.Event) -> None:
        self._board, self._slot, self._stop = board, slot, stop
        self._slowdown, self._lag = 1.0, 0.0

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

    def _linger(self, seconds: float) -> None:
        """Sleep as a slow clock demands, but not much beyond the end of that fault."""
        until = time.monotonic() + min(seconds, LONGEST_SLOWDOWN)
        while (left := until - time.monotonic()) > 0 and not self._stop.wait(min(left, SLOWDOWN_CHECK)):
            if left <= SLOWDOWN_CHECK or f"slow {self._slot}" not in decode(self._board.get("slowdowns")):
                break

    def _sleep(self, seconds: float) -> None:
        if seconds > 0:
            self._stop.wait(min(seconds, LONGEST_SLOWDOWN))
