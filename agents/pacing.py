"""When an actor rests: for its rule, for `--pace` and `--drift`, and for the faults that hold it back."""

import random
import threading
import time
from functools import lru_cache

from agents.job import Job
from billboard.board import Board, View
from billboard.codec import decode, number

LONGEST_SLOWDOWN, SLOWDOWN_CHECK, SLEEP_CHECK = 60.0, 0.5, 0.05


@lru_cache(4)
def slownesses(drift: float, seed: int, slots: int) -> list[float]:
    """Return how many times as long each slot's steps last as the quickest's: from 1 up to `drift`."""
    return random.Random(seed).sample([drift ** (at / max(slots - 1, 1)) for at in range(slots)], slots)


class Pacer:
    def __init__(self, board: Board, slot: int, stop: threading.Event) -> None:
        self._board, self._slot, self._stop = board, slot, stop
        self._slowdown, self.lag, self.asleep = 1.0, 0.0, False

    def take_orders(self, view: View) -> None:
        """Take up what the fault injector has set."""
        self._slowdown, self.lag, self.asleep = 1.0, 0.0, False
        if view.slowdowns:
            orders = decode(view.slowdowns)
            self._slowdown = number(orders, f"slow {self._slot}", 1.0) or 1.0
            self.lag = number(orders, f"delay {self._slot}") or 0.0
            self.asleep = f"sleep {self._slot}" in orders

    def delay(self) -> None:
        self._sleep(self.lag)

    def doze(self) -> None:
        self._sleep(SLEEP_CHECK)

    def rest_after(self, job: Job, took: float, pause: float) -> None:
        """Rest after a step that took that many seconds, and whose rule asked for that pause."""
        paced = max(took, 1 / pace if (pace := job.tuning.options["pace"]) else 0.0)
        paced *= slownesses(job.tuning.options["drift"], job.tuning.seed, job.slots)[self._slot]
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
