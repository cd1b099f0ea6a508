"""The in-process engine: agents and the monitor as threads, on a board in memory."""

import os
import socket
import time
from collections.abc import Callable

from agents.loop import Gate
from agents.own.function import OwnRule
from billboard.board import MONITOR, Board
from billboard.memory import MemoryBoard
from coordinator.engines.engine import Actor
from coordinator.engines.gate import FairGate
from coordinator.engines.kernels import needs_of, warm_up
from coordinator.engines.worker import Worker
from coordinator.objectives.certifier import Assessment
from coordinator.settings import Settings
from flowmodel.errors import InputError
from flowmodel.model.problem import Problem
from flowmodel.parallel import cores

OWN_RULE_SECONDS = 2.0
"""A user's function may never return, so its threads are waited for only this long."""


class ThreadEngine:
    """An `Engine` whose actors are threads of this process."""

    name = "threads"
    owns_server = True
    edit_from: int | None = None

    def __init__(self) -> None:
        self.board: Board = MemoryBoard()
        self.actors: dict[int, Actor] = {}
        self.warnings: list[str] = []
        self._workers: dict[int, Worker] = {}
        self._paused: dict[Worker, float] = {}
        self._absent: dict[int, float] = {}
        """When each killed actor may be started again."""
        self._own: OwnRule | None = None
        self._gate: Gate | None = None
        self._solo = False

    def expect(self, slots: int, job_bytes: int) -> int | None:
        return None

    def start(self, problem: Problem, settings: Settings, stopping: Callable[[], bool]) -> None:
        slots, self._own = settings.slots, settings.own_rule
        warm_up(needs_of(problem, settings, alone=slots == 1))
        if settings.solo:
            self._solo = True
            self._workers[MONITOR] = Worker(self.board, MONITOR, slots, solo=True)
            self.actors = {
                slot: Actor(True, os.getpid(), socket.gethostname()) for slot in (*range(slots), MONITOR)
            }
            return
        if slots > cores() and self._own is None:  # A user's function might hang inside the gate.
            # More threads at work than cores would only take the GIL from one another.
            self._gate = FairGate(cores())
        for slot in (*range(slots), MONITOR):
            try:
                self._workers[slot] = Worker(self.board, slot, slots, self._own, self._gate)
            except MemoryError:
                raise InputError(
                    f"--actors {slots}: the limits on memory or threads ran out after {len(self._workers)};"
                    " ask for fewer actors than that, or raise the limits"
                ) from None
            self.actors[slot] = Actor(True, os.getpid(), socket.gethostname())

    def tend(self) -> None:
        for worker, until in list(self._paused.items()):
            if time.monotonic() >= until:
                del self._paused[worker]
                worker.awake.set()
        for slot, worker in self._workers.items():
            if worker.stop.is_set() and time.monotonic() >= self._absent.get(slot, 0.0):
                self.replace(slot)

    def replace(self, slot: int) -> None:
        slot = MONITOR if self._solo else slot
        self._workers[slot] = Worker(
            self.board, slot, len(self.actors) - 1, self._own, self._gate, self._solo
        )
        self.actors[slot].running = True
        self.actors[slot].restarts += 1

    def kill(self, slot: int, seconds: float = 0.0) -> None:
        """A thread cannot be ended in mid-step, so it is fenced out as well as told to stop."""
        self.board.claim(slot)
        self._workers[slot].end()
        self.actors[slot].running = False
        self._absent[slot] = time.monotonic() + seconds

    def pause(self, slot: int, seconds: float) -> None:
        worker = self._workers[slot]
        worker.awake.clear()
        self._paused[worker] = max(self._paused.get(worker, 0.0), time.monotonic() + seconds)

    def wake(self) -> None:
        self._paused, self._absent = dict.fromkeys(self._paused, 0.0), {}

    def kill_server(self) -> None:
        self.board.wipe()

    def best(self) -> tuple[bytes, Assessment] | None:
        return self._workers[MONITOR].best() if MONITOR in self._workers else None

    def close(self) -> None:
        workers = [*self._workers.values(), *self._paused]
        for worker in workers:
            worker.end()
        self.board.wipe()
        deadline = time.monotonic() + OWN_RULE_SECONDS
        for worker in workers:
            worker.join(None if self._own is None else max(deadline - time.monotonic(), 0.0))
