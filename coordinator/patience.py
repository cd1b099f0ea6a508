"""Telling a slow run from one that has stalled."""

import math
import time

STALL_SECONDS, PROGRESS = 30.0, 1e-4


class Patience:
    """Runs out once the gap has not shrunk by PROGRESS for STALL_SECONDS, nor for as long as it had."""

    def __init__(self) -> None:
        self.renew()

    def renew(self) -> None:
        """Begin a fresh effort, as after a fault."""
        self._least_gap = math.inf
        self._began = self._progressed = time.monotonic()

    def note(self, gap: float) -> None:
        if gap < self._least_gap * (1 - PROGRESS):
            self._least_gap, self._progressed = gap, time.monotonic()

    @property
    def exhausted(self) -> bool:
        return time.monotonic() - self._progressed > max(STALL_SECONDS, self._progressed - self._began)
