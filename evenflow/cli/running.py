"""The course of `run`, `solve` and `demo`: from reading the inputs to writing the result."""

import contextlib
import json
import shlex
import threading
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from coordinator.objectives.options import IGP
from coordinator.running.session import Session
from evenflow._resuming import Keeping, keeping_for
from evenflow._sessions import Cluster, dashboard_for, new_session
from evenflow.cli import closing, display
from evenflow.cli.interrupts import INTERRUPTED, leave_now, nothing_to_lose, stop_on_signals
from evenflow.cli.options import STOPPED_SHORT, Inputs, Output
from evenflow.cli.phases import say
from flowmodel.compiled import activity
from flowmodel.errors import pluralize
from flowmodel.results.folder import SOUND

NOTABLE_BYTES = 1.5e9


class Command(NamedTuple):
    inputs: Inputs
    objective: str | None
    options: Mapping[str, Any]
    output: Output
    cluster: Cluster | None = None
    watch: bool = False


def carry_out(command: Command, resume: Path | None = None) -> int:
    """Carry the command out, and return its exit code."""
    if (keeping := keeping_for(command.output.out, resume)) is not None:
        inputs = command.inputs.completed_from(keeping.resumed.run["read_options"] if keeping.resumed else {})
        command = command._replace(inputs=inputs, output=replace(command.output, out=keeping.out))
    with contextlib.ExitStack() as stack:
        with nothing_to_lose():
            if (dashboard := dashboard_for(command.cluster)) is not None:
                stack.callback(dashboard.close)
                say(f"Dashboard: {dashboard.url}")
            session = _prepare(command, keeping)
        if dashboard is not None:
            dashboard.show(session, command.output.out)
        return _follow(command, session)


def _prepare(command: Command, keeping: Keeping | None) -> Session:
    problem, cluster = command.inputs.read(), command.cluster
    session = new_session(
        problem, command.objective, command.options, cluster, cluster and keeping, not cluster
    )
    if cluster is not None:
        announce(cluster, session)
    elif session.settings.tuning.options["routing"] == IGP:
        say("Finding the optimum first, as a bound for today's routing.")
    return session


def announce(cluster: Cluster, session: Session) -> None:
    say(f"Starting on Ray and Redis. From another shell: evenflow status {shlex.quote(cluster.name)}")
    if (memory := session.expected_memory or 0) >= NOTABLE_BYTES:
        actors = pluralize(session.settings.slots, "actor")
        say(f"With {actors}, the run will need about {memory / 1e9:.1f} GB of memory.")


def _follow(command: Command, session: Session) -> int:
    def stop() -> None:
        if activity.compiled and not session.opened:  # There is no routing, and making one would take long.
            leave_now()
        session.stop()

    interrupts, output, keeper = stop_on_signals(stop), command.output, session.keeper
    written = threading.Event()
    session.at_end(written.wait)  # No crash of Ray's at its shutdown can then lose the result.
    session.start(command.watch)
    try:
        display.follow(session, interrupts)
        outcome = session.result.result()
        with closing.saving(outcome, output.out):
            print(json.dumps(outcome.summary, indent=2) if output.as_json else closing.summary_text(outcome))
    except Exception:
        written.set()
        session.stop()
        session.ending.exception()
        if keeper is not None:
            keeper.give_up()
        raise
    status = outcome.summary["status"]
    if keeper is not None:
        keeper.conclude(outcome, finished=status in SOUND and not (command.watch or interrupts))
    written.set()
    if interrupts and not session.opened:  # Ray cannot be stopped while it starts.
        leave_now()
    session.ending.result()
    empty = outcome.summary.get("implausible") and not outcome.summary["offered"]
    reached = status in (*SOUND, "stopped") if command.watch else status in SOUND and not empty
    reached &= not session.refused
    return INTERRUPTED if interrupts else 0 if reached else STOPPED_SHORT
