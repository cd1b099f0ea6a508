"""One incarnation of an actor, on either engine: its loop, and the heartbeat that keeps its lease."""

import contextlib
import threading
import time
import traceback
from functools import cache

import numpy as np

from agents.job import Start, new_job
from agents.loop import Stepper
from agents.posted_job import publish_job
from billboard.board import MONITOR, Board, BoardUnavailable, Fenced
from billboard.codec import encode
from billboard.memory import MemoryBoard
from coordinator.monitoring.monitor import Monitor
from coordinator.objectives import create_rule
from coordinator.objectives.certifier import Assessment
from coordinator.objectives.preparing import prepare_problem
from coordinator.objectives.validation import tuning_for
from coordinator.settings import slots_for
from flowmodel.model.paths import paths_from
from flowmodel.model.problem import Demands, Network, Problem

HEARTBEAT_SECONDS = 0.5
RETRY_SECONDS = 0.1
HUNG_SECONDS, HUNG_FACTOR = 120.0, 20.0
"""A loop whose turn outlasts both this time and this many times its longest turn loses its lease."""


class Worker:
    def __init__(self, board: Board, slot: int) -> None:
        self.slot = slot
        self.incarnation: int | None = None
        self.stop = threading.Event()
        self.awake = threading.Event()
        """This is cleared to pause a thread, which cannot be sent a signal."""
        self.awake.set()
        self._board = board
        self._role: Stepper | Monitor | None = None
        self._turn_began, self._longest_turn = time.monotonic(), 0.0
        self._failures, self._failure = 0, ""
        self._threads = [
            threading.Thread(target=target, name=f"evenflow-{slot}", daemon=True)
            for target in (self._work, self._beat)
        ]
        self._threads[0].start()

    def best(self) -> tuple[bytes, Assessment] | None:
        return self._role.best if isinstance(self._role, Monitor) else None

    def end(self) -> None:
        self.stop.set()
        self.awake.set()

    def join(self) -> None:
        for thread in self._threads:
            if thread.ident is not None:
                thread.join()

    def _work(self) -> None:
        while self.awake.wait() and not self.stop.is_set():
            self._turn_began = time.monotonic()
            try:
                (self._role or self._begin()).turn()
                self._failures = 0
            except BoardUnavailable:
                self.stop.wait(RETRY_SECONDS)
            except Fenced:
                self.stop.set()
            except Exception:
                # Nothing is lost by starting afresh. The coordinator ends the run if this keeps happening.
                self._failures, self._failure, self._role = self._failures + 1, traceback.format_exc(), None
                self.stop.wait(RETRY_SECONDS)
            self._longest_turn = max(self._longest_turn, time.monotonic() - self._turn_began)
        if self.slot != MONITOR:
            self._role = None  # An agent's cache can be large.

    def _begin(self) -> Stepper | Monitor:
        if self.incarnation is None:
            self.incarnation = self._board.claim(self.slot)
            self._threads[1].start()
        if self.slot == MONITOR:
            self._role = Monitor(self._board, self.stop)
        else:
            self._role = Stepper(self._board, self.slot, self.incarnation, create_rule, self.stop)
        return self._role

    def _beat(self) -> None:
        assert self.incarnation is not None
        while self.awake.wait() and not self.stop.is_set():
            role = self._role
            news = {"incarnation": self.incarnation, "failures": self._failures, "failure": self._failure}
            news |= {"steps": role.steps, "idle_at": role.idle_at} if role else {}
            news |= {"worked": role.worked} if isinstance(role, Stepper) else {}
            if time.monotonic() - self._turn_began < max(HUNG_SECONDS, HUNG_FACTOR * self._longest_turn):
                try:
                    with contextlib.suppress(BoardUnavailable):
                        self._board.heartbeat(self.slot, self.incarnation, encode(news))
                except Fenced:
                    self.stop.set()
            self.stop.wait(HEARTBEAT_SECONDS)


@cache
def warm_up(objective: str, rule: str) -> None:
    """Load or compile every kernel that a rule and its monitor use, by solving a problem of three links."""
    tail = np.array([0, 1, 0], np.int32)
    network = Network(("a", "b"), ("0", "1", "2"), tail, 1 - tail, np.ones(3))
    demands = Demands(tail[:2], 1 - tail[:2], np.ones(2))
    problem, tuning, _ = prepare_problem(Problem(network, demands), tuning_for(objective, rule=rule))
    board, stop = MemoryBoard(), threading.Event()
    stop.set()
    start, slots = Start(paths_from([(0, 1.0, [0])]), {}), slots_for(2, tuning, problem)
    publish_job(board, new_job(problem, tuning, slots, start))
    steppers = [Stepper(board, slot, board.claim(slot), create_rule) for slot in range(slots)]
    # The first actor also takes some steps in a row, as it does when another is late.
    for stepper in (*steppers, *3 * steppers[:1], *4 * steppers):
        stepper.step()
    monitor = Monitor(board, stop)
    while not monitor.steps:
        monitor.turn()
