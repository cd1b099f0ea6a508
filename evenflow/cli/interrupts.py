"""What Ctrl-C and SIGTERM do to a command."""

import contextlib
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import NoReturn

INTERRUPTED = 130
"""The exit code after a signal."""
SIGNALS = (signal.SIGINT, signal.SIGTERM)
INSIST_SECONDS = 3.0
"""A second Ctrl-C this long after the first ends the command without a result."""


class Insisted(BaseException):
    """The user will not wait for the result."""


def leave_now() -> NoReturn:
    """End the process without waiting for its threads. The cleaner processes clear up."""
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    os._exit(INTERRUPTED)


@contextlib.contextmanager
def nothing_to_lose() -> Iterator[None]:
    """During the block, a signal ends the process at once, even if compiled code or HiGHS is running.

    Python's own handlers would wait for such a call to return.
    """
    reading, writing = os.pipe()
    os.set_blocking(writing, False)

    def watch() -> None:
        with open(reading, "rb", buffering=0) as numbers:
            while number := numbers.read(1):
                if number[0] in SIGNALS:
                    os._exit(INTERRUPTED)

    threading.Thread(target=watch, name="evenflow-signals", daemon=True).start()
    earlier = signal.set_wakeup_fd(writing)
    try:
        yield
    finally:
        signal.set_wakeup_fd(earlier)
        os.close(writing)


def stop_on_signals(stop: Callable[[], None]) -> list[float]:
    """Call `stop` on SIGINT or SIGTERM, and return the list to which their times are added."""
    times: list[float] = []

    def interrupt(number: int, _: object) -> None:
        times.append(time.monotonic())
        if number == signal.SIGINT and times[-1] - times[0] > INSIST_SECONDS:
            raise Insisted
        stop()

    for number in SIGNALS:
        signal.signal(number, interrupt)
    return times
