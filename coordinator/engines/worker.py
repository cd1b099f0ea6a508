"""One incarnation of an actor, on either engine: its loop, and the heartbeat that keeps its lease."""

import threading
import time
import traceback
from functools import partial

from agents.loop import Gate, Stepper
from agents.own.function import OwnRule, RuleError
from billboard.board import LEASE_SECONDS, MONITOR, Board, BoardRefuses, BoardUnavailable, Fenced
from billboard.codec import encode
from coordinator.monitoring.monitor import Monitor
from coordinator.monitoring.solo import Solo
from coordinator.objectives import create_rule
from coordinator.objectives.certifier import Assessment

RETRY_SECONDS = 0.1
OUT_OF_MEMORY = "out of memory"
HUNG_SECONDS, HUNG_FACTOR = 120.0, 20.0
"""A loop loses its lease if one pass outlasts both this time and this many times its longest pass."""


def heartbeat_seconds(slots: int) -> float:
    """Return the time between an actor's heartbeats. Many actors beat more slowly, to spare the server."""
    return min(max(0.5, 0.01 * slots), LEASE_SECONDS / 4)


class Worker:
    def __init__(
        self,
        board: Board,
        slot: int,
        slots: int,
        own: OwnRule | None = None,
        gate: Gate | None = None,
        solo: bool = False,
    ) -> None:
        """`own` is the function of a user's own rule, if any. A `solo` monitor also runs all the agents."""
        self.slot, self._own, self._interval = slot, own, heartbeat_seconds(slots)
        self._gate, self._guests = gate, slots if solo else 0
        self.incarnation: int | None = None
        self.stop = threading.Event()
        self.awake = threading.Event()
        """This is cleared to pause a thread, which cannot be sent a signal."""
        self.awake.set()
        self._board = board
        self._role: Stepper | Monitor | None = None
        self._pass_began, self._longest_pass = time.monotonic(), 0.0
        self._failures, self._failure, self._rule_error = 0, "", ""
        self._trouble: BoardUnavailable | None = None
        """The board's error at the latest pass of the loop, until a pass gets its work done."""
        self._beat_since_trouble = self._trouble_is_own = False
        self._claimed = threading.Event()
        self._threads = [
            threading.Thread(target=target, name=f"evenflow-{slot}", daemon=True)
            for target in (self._work, self._beat)
        ]
        try:
            for thread in self._threads:
                thread.start()
        except RuntimeError:
            self.end()
            raise MemoryError from None

    def best(self) -> tuple[bytes, Assessment] | None:
        return self._role.best if isinstance(self._role, Monitor) else None

    def end(self) -> None:
        self.stop.set()
        self.awake.set()
        self._claimed.set()

    def join(self, timeout: float | None) -> None:
        for thread in self._threads:
            if thread.ident is not None:
                thread.join(timeout)

    def _work(self) -> None:
        while self.awake.wait() and not self.stop.is_set():
            self._pass_began = time.monotonic()
            try:
                role = self._role or self._begin()
                steps = role.steps
                role.advance()
                self._failures = 0
                if role.steps > steps or role.idle_at is not None:
                    self._trouble, self._beat_since_trouble, self._trouble_is_own = None, False, False
            except BoardUnavailable as error:
                # If a heartbeat got through between two errors, the trouble is no outage that all can see.
                self._trouble, self._trouble_is_own = error, self._beat_since_trouble
                self.stop.wait(RETRY_SECONDS)
            except Fenced:
                self.stop.set()
            except RuleError as error:
                self._rule_error = str(error)
                self.stop.wait(self._interval)
            except MemoryError:
                self._failures, self._failure, self._role = self._failures + 1, OUT_OF_MEMORY, None
                self.stop.wait(RETRY_SECONDS)
            except Exception:
                # Nothing is lost by starting afresh. The coordinator ends the run if this keeps happening.
                self._failures, self._failure, self._role = self._failures + 1, traceback.format_exc(), None
                self.stop.wait(RETRY_SECONDS)
            self._longest_pass = max(self._longest_pass, time.monotonic() - self._pass_began)
        if self.slot != MONITOR:
            self._role = None  # An agent's cache can be large.

    def _begin(self) -> Stepper | Monitor:
        if self.incarnation is None:
            self.incarnation = self._board.claim(self.slot)
        if self._guests:
            self._role = Solo(self._board, self._guests, self.stop)
        elif self.slot == MONITOR:
            self._role = Monitor(self._board, self.stop)
        else:
            create = partial(create_rule, own=self._own)
            self._role = Stepper(self._board, self.slot, self.incarnation, create, self.stop, self._gate)
        self._claimed.set()
        return self._role

    def _beat(self) -> None:
        self._claimed.wait()
        while self.awake.wait() and not self.stop.is_set():
            assert self.incarnation is not None
            if time.monotonic() - self._pass_began < max(HUNG_SECONDS, HUNG_FACTOR * self._longest_pass):
                try:
                    role = self._role
                    self._board.heartbeat(self.slot, self.incarnation, self._status(self.incarnation, role))
                    for slot, (incarnation, guest) in enumerate(
                        role.guests if isinstance(role, Solo) else ()
                    ):
                        self._board.heartbeat(slot, incarnation, self._status(incarnation, guest))
                    self._beat_since_trouble = self._trouble is not None
                except BoardUnavailable:
                    self._beat_since_trouble = self._trouble_is_own = False
                except Fenced:
                    self.stop.set()
            self.stop.wait(self._interval)

    def _status(self, incarnation: int, role: Stepper | Monitor | None) -> bytes:
        trouble = self._trouble
        status: dict[str, object] = {"incarnation": incarnation}
        status |= {"failures": self._failures, "failure": self._failure, "rule_error": self._rule_error}
        status |= (
            {"steps": role.steps, "idle_at": role.idle_at, "idle_clock": role.idle_clock} if role else {}
        )
        status |= {"worked": role.worked} if isinstance(role, Stepper) else {}
        if trouble is not None and self._trouble_is_own:
            status |= {"trouble": str(trouble), "refused": isinstance(trouble, BoardRefuses)}
        return encode(status)
