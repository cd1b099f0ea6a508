"""The time that a search has left."""

import math
import time

from flowmodel.compiled import activity


class Clock:
    """It stands still while kernels are compiled, so that a first run finds as much as any other."""

    def __init__(self, seconds: float | None) -> None:
        self._began, self._seconds = self._now(), math.inf if seconds is None else seconds

    @staticmethod
    def _now() -> float:
        return time.perf_counter() - activity.seconds

    @property
    def limited(self) -> bool:
        return self._seconds < math.inf

    @property
    def taken(self) -> float:
        return self._now() - self._began

    @property
    def used(self) -> float:
        """The share of the time that has passed."""
        return self.taken / self._seconds

    @property
    def left(self) -> float:
        return max(self._seconds - self.taken, 1e-9)

    @property
    def over(self) -> bool:
        return self.used >= 1

    def part(self, share: float) -> "Clock":
        """Return a clock for this share of the time that is left."""
        return Clock(share * self.left)
