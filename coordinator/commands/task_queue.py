"""Work that other threads hand to the one that tends a run."""

import contextlib
import queue
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from flowmodel.errors import InputError

T = TypeVar("T")


class TaskQueue:
    def __init__(self) -> None:
        self._queue: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = queue.SimpleQueue()

    def submit(self, work: Callable[[], T]) -> Future[T]:
        future = Future[T]()
        self._queue.put((work, future))
        return future

    def wake(self) -> None:
        """End the wait of `run_next`. This is safe in a signal handler."""
        self._queue.put(None)

    def run_next(self, timeout: float) -> None:
        """Run the next task, if one comes in time. An InputError goes back to whoever submitted it."""
        with contextlib.suppress(queue.Empty):
            if task := self._queue.get(timeout=timeout):
                work, future = task
                try:
                    future.set_result(work())
                except InputError as error:
                    future.set_exception(error)
