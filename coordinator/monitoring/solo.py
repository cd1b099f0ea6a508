"""A whole run in one thread: the agents step in a fixed order, and the monitor looks between steps.

Which snapshot ends the run, and which certificates are tried on the way, then depend on the problem alone. So
every run gives the same routing.
"""

import threading
import time

from agents.loop import IDLE_SECONDS, Stepper
from billboard.board import Board
from coordinator.monitoring.monitor import LONGEST_SIGNALLED, Monitor
from coordinator.objectives import create_rule
from coordinator.objectives.certifier import Certifier
from flowmodel.graph.parts import parts_of

FIRST_LOOK, LOOK_GROWTH, MOST_ROUNDS_APART = 16, 4, 200
"""Unless the agents call for it sooner, a certificate is looked for after FIRST_LOOK rounds, and whenever the
rounds have grown by that factor or by that number. A small problem also has a look after its first round."""
GLANCE_SECONDS, REST_GLANCING = 1.0, 25.0
"""Between looks, a glance renews the figures. It cannot end the run. The time since the last one is at least
GLANCE_SECONDS, and REST_GLANCING times as long as that took."""


class Solo(Monitor):
    """A monitor that also takes the steps of all agent actors, which are its guests."""

    def __init__(self, board: Board, slots: int, stop: threading.Event) -> None:
        super().__init__(board, stop)
        claims = ((slot, board.claim(slot)) for slot in range(slots))
        self.guests = [(claim, Stepper(board, slot, claim, create_rule)) for slot, claim in claims]
        """The incarnation and the loop of each agent actor."""
        self._rounds, self._next_look, self._next_glance = 0, 1, 0.0

    def _watch(self, certifier: Certifier) -> None:
        """Let the agents take one round, and look at the result if that is due."""
        if not self._rounds and len(parts_of(certifier.job.everyone, len(certifier.job.graph.tail))) > 1:
            self._next_look, self._next_glance = FIRST_LOOK, time.monotonic() + GLANCE_SECONDS
        wrote = self._done_at is None and self._take_round()
        if not wrote or self._rounds >= self._next_look or certifier.promising(self._board.read()):
            grown = max(LOOK_GROWTH * self._rounds, FIRST_LOOK)
            self._next_look = min(grown, self._rounds + MOST_ROUNDS_APART)
            self._look(certifier, decides=True)
        elif time.monotonic() >= self._next_glance:
            self._look(certifier, decides=False)
        if not wrote or self._done_at is not None:
            self._stop.wait(LONGEST_SIGNALLED if self._done_at else IDLE_SECONDS)

    def _take_round(self) -> bool:
        """Let each actor take a step, and return whether any wrote."""
        version, self._rounds = self._board.read(whole=False).version, self._rounds + 1
        for _, stepper in self.guests:
            self._renew_leases()
            stepper.step()
        self._renew_leases()
        self.guests[0][1].end_round()
        return self._board.read(whole=False).version != version

    def _renew_leases(self) -> None:
        """No step may find an actor dead because another step took long."""
        for slot, (incarnation, _) in enumerate(self.guests if len(self.guests) > 1 else ()):
            self._board.heartbeat(slot, incarnation, self._board.row("heartbeats", str(slot)))

    def _look(self, certifier: Certifier, decides: bool) -> None:
        began, (view, entries) = time.monotonic(), self._board.snapshot()
        for slot, (_, stepper) in enumerate(self.guests):
            if (held := stepper.cache.held) is not None and held.state is not None:
                certifier.accept_state(slot, held.entry, held.state)
        assessment = (
            certifier.look(view, entries) if decides else certifier.assess(view, entries, search=False)
        )
        self._record(certifier, view, assessment, may_end=decides)
        rest = min(REST_GLANCING * (time.monotonic() - began), LONGEST_SIGNALLED)
        self._next_glance = time.monotonic() + max(GLANCE_SECONDS, rest)
