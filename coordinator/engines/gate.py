"""A limit on how many threads work at once."""

import threading
from collections import deque


class FairGate:
    """A semaphore that admits threads in their order of arrival.

    `threading.Semaphore` lets a thread that has just left enter again, and so can starve the others for good.
    """

    def __init__(self, places: int) -> None:
        self._free, self._lock, self._waiting = places, threading.Lock(), deque[threading.Event]()

    def __enter__(self) -> None:
        with self._lock:
            if self._free:
                self._free -= 1
                return
            self._waiting.append(called := threading.Event())
        called.wait()

    def __exit__(self, *_: object) -> None:
        with self._lock:
            if self._waiting:
                self._waiting.popleft().set()
            else:
                self._free += 1
