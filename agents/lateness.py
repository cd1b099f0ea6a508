"""When an actor stops counting on others: to post a sum that is late, or to end a round without them."""

import math

from agents.sums import Posted, Summer
from billboard.board import View

OPENING_SECONDS, LEAST_SECONDS, DECAY, GROWTH = 0.25, 0.01, 0.93, 2.0
"""The *usual* time follows the longest that a recent round took. A round changes it by a factor from DECAY to
GROWTH, so it forgets one slow round and adjusts to an actor that is always slow."""
PATIENCE = 4.0
"""The actors that a round lacks are overdue once none has arrived for this many times the usual time."""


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
            least = max(self._usual * (1.0 if posted.overdue else DECAY), LEAST_SECONDS)
            self._usual = min(max(took, least), GROWTH * self._usual)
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
