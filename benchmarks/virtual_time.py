"""Threads and time for a deterministic simulation: one thread runs at a time, by a seeded virtual clock.

Inside `World.installed`, evenflow's modules see these in place of `threading`, `time` and `queue`. Each use
of a board takes a random while, during which the other threads run.
"""

import concurrent.futures
import contextlib
import heapq
import itertools
import queue
import random
import sys
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from types import SimpleNamespace
from typing import Any
from unittest import mock

from greenlet import getcurrent, greenlet

from flowmodel.parallel import cores

PACKAGES = ("agents", "billboard", "coordinator", "flowmodel")
LATENCY = 0.001
"""The mean time that a use of the board takes."""
POLL_SECONDS = 0.02


class World:
    def __init__(self, seed: int) -> None:
        self.now = 1000.0
        self.on_poll: Callable[[], None] = lambda: None
        """This is called again and again while a thread waits for a future."""
        self._random, self._order = random.Random(seed), itertools.count()
        self._agenda: list[tuple[float, int, Any, int]] = []
        self._naps: dict[Any, int] = defaultdict(int)
        self._busy: dict[Any, float] = defaultdict(float)
        self._scheduler = getcurrent()

    def run(self, main: Callable[[], None]) -> None:
        """Run `main` and the threads that it starts, until it returns."""
        first = self.spawn(main)
        while not first.dead:
            at, _, thread, nap = heapq.heappop(self._agenda)
            if nap == self._naps[thread]:
                self.now, self._naps[thread] = max(self.now, at), nap + 1
                thread.switch()

    def spawn(self, target: Callable[[], None]) -> Any:
        thread = greenlet(target, self._scheduler)
        self.wake(thread)
        return thread

    def wake(self, thread: Any, after: float = 0.0) -> None:
        heapq.heappush(self._agenda, (self.now + after, next(self._order), thread, self._naps[thread]))

    def sleep(self, seconds: float | None) -> None:
        """Let the others run until that much later, or until this thread is woken."""
        if seconds is not None:
            self.wake(getcurrent(), max(seconds, 1e-6))
        self._scheduler.switch()

    def use_board(self) -> None:
        self._busy[getcurrent()] += (took := self._random.expovariate(1 / LATENCY))
        self.sleep(took)

    def wait(self, futures: Iterable[Any], timeout: float | None = None, return_when: str = "") -> Any:
        """Wait for the first of the futures, as `concurrent.futures.wait` does."""
        began = self.now
        while not (done := [each for each in futures if each.done()]) and self.now - began < (timeout or 1e9):
            self.sleep(POLL_SECONDS)
            self.on_poll()
        return SimpleNamespace(done=done)

    @contextlib.contextmanager
    def installed(self) -> Iterator[None]:
        clocks = {"monotonic": lambda: self.now, "thread_time": lambda: self._busy[getcurrent()]}
        kinds = {kind.__name__: partial(kind, self) for kind in (Thread, Event, RLock)}
        stand_ins = {
            "time": (time, SimpleNamespace(**clocks, perf_counter=time.perf_counter, sleep=self.sleep)),
            "threading": (threading, SimpleNamespace(**kinds, get_ident=lambda: id(getcurrent()))),
            "queue": (queue, SimpleNamespace(SimpleQueue=partial(Queue, self), Empty=queue.Empty)),
            "cores": (cores, lambda: sys.maxsize),  # Every simulated thread has a core.
            "wait": (concurrent.futures.wait, self.wait),
        }
        with contextlib.ExitStack() as undo:
            for module in [module for name, module in sys.modules.items() if name.split(".")[0] in PACKAGES]:
                for name, (real, stand_in) in stand_ins.items():
                    if vars(module).get(name) is real:
                        undo.enter_context(mock.patch.object(module, name, stand_in))
            yield


class Event:
    def __init__(self, world: World) -> None:
        self._world, self._is_set, self._waiting = world, False, list[Any]()

    def is_set(self) -> bool:
        return self._is_set

    def set(self) -> None:
        self._is_set = True
        for thread in self._waiting:
            self._world.wake(thread)

    def clear(self) -> None:
        self._is_set = False

    def wait(self, timeout: float | None = None) -> bool:
        if self._is_set:
            return True
        self._waiting.append(getcurrent())
        self._world.sleep(timeout)
        self._waiting.remove(getcurrent())
        return self._is_set or timeout is None


class Thread:
    def __init__(self, world: World, target: Callable[[], None], **_: object) -> None:
        self.ident: int | None = None
        self._world, self._target, self._ended = world, target, Event(world)

    def start(self) -> None:
        def run() -> None:
            self._target()
            self._ended.set()

        self.ident = id(self._world.spawn(run))

    def join(self, timeout: float | None = None) -> None:
        self._ended.wait(timeout)


class RLock:
    """The lock of a board. No thread is interrupted while it holds it, so it only takes time."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._depth: dict[Any, int] = defaultdict(int)

    def __enter__(self) -> None:
        if not self._depth[getcurrent()]:
            self._world.use_board()
        self._depth[getcurrent()] += 1

    def __exit__(self, *_: object) -> None:
        self._depth[getcurrent()] -= 1


class Queue:
    def __init__(self, world: World) -> None:
        self._items, self._filled = deque[Any](), Event(world)

    def put(self, item: object) -> None:
        self._items.append(item)
        self._filled.set()

    def get(self, timeout: float) -> Any:
        if not self._items:
            self._filled.clear()
            self._filled.wait(timeout)
        if not self._items:
            raise queue.Empty
        return self._items.popleft()
