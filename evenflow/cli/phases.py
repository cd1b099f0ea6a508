"""Lines on standard error for tasks that take a while. Importing this loads nothing heavy."""

import contextlib
import sys
import threading
import time

from flowmodel.progress import long_phases

LINE_SECONDS = 2.0


def say(line: str) -> None:
    with contextlib.suppress(OSError):  # A closed terminal is no reason to lose the result.
        print(line, file=sys.stderr, flush=True)


def show_long_phases() -> None:
    """From now on, print a line every few seconds for each task that is taking a while."""

    def show() -> None:
        while True:
            phases = long_phases()
            for each in phases:
                say(str(each))
            time.sleep(LINE_SECONDS if phases else LINE_SECONDS / 4)

    threading.Thread(target=show, name="evenflow-phases", daemon=True).start()
