"""The progress that `run` and `solve` show, on standard error."""

import operator
import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import wait
from functools import partial
from itertools import takewhile
from typing import Any

from coordinator.faults.log import MOST_FAULTS
from coordinator.running.session import Session
from evenflow.cli.interrupts import INSIST_SECONDS
from evenflow.cli.phases import LINE_SECONDS, say
from evenflow.reports.wording import fault_text
from flowmodel.errors import printable

FRAME_SECONDS = 0.1
STOPPING = f"Stopping, with the best result so far. Ctrl-C again after {INSIST_SECONDS:g} s gives that up."


def follow(session: Session, interrupts: Sequence[float] = ()) -> None:
    """Show progress until the session has its result: one live line on a terminal, plain lines elsewhere."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("starting") as status:
            for line in _frames(session, interrupts):
                status.update(Text(line))
    else:
        shown, was_done = -LINE_SECONDS, False
        for line in _frames(session, interrupts):
            if session.opened and (progress := session.progress):
                due = not progress.done and time.monotonic() - shown >= LINE_SECONDS
                if due or progress.done != was_done:
                    shown, was_done = time.monotonic(), progress.done
                    say(line)


def _frames(session: Session, interrupts: Sequence[float]) -> Iterator[str]:
    """Yield the progress line again and again. Faults, recoveries and an interrupt get lines of their own."""
    told = next(reversed(session.injector.log.records), None)
    unhealed, ended, stopping = list[dict[str, Any]](), False, False
    while not ended:
        ended = not wait([session.result], FRAME_SECONDS).not_done
        if interrupts and not stopping:
            stopping = True
            say(STOPPING)
        records = reversed(session.injector.log.records)
        untold = list(takewhile(partial(operator.is_not, told), records))[::-1]
        told, unhealed = untold[-1] if untold else told, [*unhealed, *untold][-MOST_FAULTS:]
        events = [(record["at"], fault_text(record)) for record in untold]
        for record in [record for record in unhealed if record["recovery"] is not None]:
            after = record["recovery"]
            events.append((record["at"] + after, f"recovered in {after:.2f} s from: {fault_text(record)}"))
            unhealed.remove(record)
        for moment, text in sorted(events, key=operator.itemgetter(0)):
            say(f"{moment:7.2f} s  {text}")
        if (progress := session.progress) is None:
            yield "starting"
        else:
            state = progress.state(bool(unhealed) and not progress.done)
            yield f"{session.seconds():7.2f} s  {state}: {printable(progress.describe())}"
