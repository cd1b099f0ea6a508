"""The progress that `run` and `solve` show, on standard error."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import wait
from functools import cache

from coordinator.session import Session
from evenflow.report.wording import fault_text
from flowmodel.compiled import on_first_compilation
from flowmodel.progress import long_phases

FRAME_SECONDS, LINE_SECONDS = 0.1, 2.0


def say(line: str) -> None:
    with contextlib.suppress(OSError):  # A closed terminal is no reason to lose the result.
        print(line, file=sys.stderr, flush=True)


def announce_compilation() -> None:
    on_first_compilation(
        lambda: say("Compiling kernels, for up to half a minute. Later runs will reuse them.")
    )


@cache
def show_long_phases() -> None:
    """From now on, print a line every few seconds for each task that is taking a while."""

    def show() -> None:
        while True:
            phases = long_phases()
            for each in phases:
                say(str(each))
            time.sleep(LINE_SECONDS if phases else LINE_SECONDS / 4)

    threading.Thread(target=show, name="evenflow-phases", daemon=True).start()


def follow(session: Session) -> None:
    """Show progress until the session ends: one live line on a terminal, plain lines elsewhere."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("starting") as status:
            for line in _frames(session):
                status.update(Text(line))
    else:
        shown, was_done = -LINE_SECONDS, False
        for line in _frames(session):
            if (progress := session.progress) and (
                progress.done != was_done or (not progress.done and time.monotonic() - shown >= LINE_SECONDS)
            ):
                shown, was_done = time.monotonic(), progress.done
                say(line)


def _frames(session: Session) -> Iterator[str]:
    """Yield the progress line again and again. Faults and recoveries get lines of their own."""
    told, unhealed, ended = 0, [], False
    while not ended:
        ended = not wait([session.ending], FRAME_SECONDS).not_done
        for record in session.injector.records[told:]:
            say(f"{record['at']:7.2f} s  {fault_text(record)}")
            told += 1
            unhealed.append(record)
        for record in [record for record in unhealed if record["recovery"] is not None]:
            after = record["recovery"]
            say(f"{record['at'] + after:7.2f} s  recovered in {after:.2f} s from: {fault_text(record)}")
            unhealed.remove(record)
        if (progress := session.progress) is None:
            yield "starting"
        else:
            state = "converged" if progress.done else "converging"
            yield f"{progress.seconds:7.2f} s  {state}: {progress.describe()}"
