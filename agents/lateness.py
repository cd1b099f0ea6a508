"""When an actor stops counting on others: to post a sum that is late, or to end a round without them."""

import math

from agents.sums import Posted, Summer
from billboard.board import View

OPENING_SECONDS, LEAST_SECONDS, DECAY = 0.25, 0.01, 0.93
"""The *usual* time is the longest that a recent round took, and at least LEAST_SECONDS. It shrinks by DECAY
with each round that all actors took part in, so that one slow round is forgotten."""
PATIENCE, GROWTH = 4.0, 2.0
"""The actors that a round lacks are overdue once none has arrived for PATIENCE times the usual time. That
time then grows by up to GROWTH, so that rounds soon adjust to an actor that is always slow."""


class Lateness:
    def __init__(self, slot: int, slots: int) -> None:
        self.sum_at = math.inf
        """The time at which the actor takes a sum, unless the board moves on first."""
        self._slot, self._slots, self._usual = slot, slots, OPENING_SECONDS
        self._expected_after: Posted | None = None
        self._round, self._round_began = -1, math.inf
        self._arrivals, self._arrived_at, self._place = -1, 0.0, 0.0

    def impatient(self, view: View, now: float) -> bool:
        """Whether the actors that the round lacks in this view are overdue."""
        return view.counts.arrivals == self._arrivals and now >= self._arrived_at + PATIENCE * self._usual

    def expect_sum(self, latest: Posted, now: float) -> None:
        """Note that the actor needs a later sum than this. If there is none, the first in order acts now."""
        self.sum_at, self._expected_after = now + self._usual * (self._place + bool(latest.epoch)), latest

    def follow(self, view: View, summer: Summer, now: float) -> None:
        """Take in a view that the summer has read. Actors act in a shifting order, so that one is enough."""
        posted, self._place = summer.latest, (self._slot + view.counts.commits) % self._slots / self._slots
        if posted.round != self._round and (took := now - self._round_began) >= 0:
            usual = min(max(self._usual, took), GROWTH * self._usual) if posted.overdue else took
            self._usual = max(usual, DECAY * self._usual, LEAST_SECONDS)
        if posted.round != self._round or not posted.lacking or self._round_began == math.inf:
            self._round, self._round_began = posted.round, now if posted.lacking else math.inf
            self._arrived_at = now
        if view.counts.arrivals != self._arrivals:
            self._arrivals, self._arrived_at = view.counts.arrivals, now
        if not summer.current:
            if posted is not self._expected_after:
                self.expect_sum(posted, now)
        else:
            overdue_at = self._arrived_at + self._usual * (PATIENCE + self._place)
            self.sum_at, self._expected_after = overdue_at if posted.lacking else math.inf, None
