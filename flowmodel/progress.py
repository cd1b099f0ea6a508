"""The long tasks that are under way in this process, for a display to show.

A display looks from a thread of its own, so it has something to say even while a task reports nothing.
"""

import contextlib
import logging
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass

from flowmodel.errors import printable

LONG_SECONDS = 2.0

log = logging.getLogger("evenflow")
"""Its warnings go to standard error, unless the program has set up logging."""


@dataclass
class Phase:
    task: str
    began: float
    share: float | None = None

    def __str__(self) -> str:
        share = "" if self.share is None else f": {self.share:.0%}"
        return f"{printable(self.task)}{share} ({time.monotonic() - self.began:.0f} s)"


_phases: dict[int, Phase] = {}
"""The innermost phase of each thread."""


@contextlib.contextmanager
def phase(task: str) -> Iterator[Phase]:
    """Say what this thread does during the block. A phase within another keeps the outer one's clock."""
    thread = threading.get_ident()
    outer = _phases.get(thread)
    _phases[thread] = Phase(task, time.monotonic() if outer is None else outer.began)
    try:
        yield _phases[thread]
    finally:
        if outer is None:
            del _phases[thread]
        else:
            _phases[thread] = outer


def report_progress(task: str, share: float | None = None) -> None:
    """Say how far this thread's phase has come. Outside a phase this does nothing."""
    if (current := _phases.get(threading.get_ident())) is not None:
        current.task, current.share = task, share


def long_phases() -> list[Phase]:
    return [each for each in list(_phases.values()) if time.monotonic() - each.began >= LONG_SECONDS]
