"""`run`, `solve` and `demo`."""

import json
import os
import shlex
import signal
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from coordinator.objectives import DEFAULT_OBJECTIVE
from evenflow.cli.options import (
    INTERRUPTED,
    STOPPED_SHORT,
    AsJson,
    Inputs,
    Name,
    ObjectiveName,
    Output,
    Port,
    RayAddress,
    RedisUrl,
    Solving,
)

if TYPE_CHECKING:
    from coordinator.session import Session
    from evenflow._problem import Problem
    from evenflow._sessions import Cluster

INSIST_SECONDS = 3.0
"""A second Ctrl-C this long after the first ends the command without a result."""

Watch = Annotated[bool, Option("--watch", help="Keep running after convergence, until stopped.")]


def run(
    inputs: Inputs,
    objective: ObjectiveName = DEFAULT_OBJECTIVE,
    *,
    options: Solving,
    output: Output,
    redis: RedisUrl = None,
    ray: RayAddress = None,
    name: Name = None,
    watch: Watch = False,
    dashboard: Port = None,
) -> None:
    """Route with agents as Ray actors, on a Redis billboard."""
    from evenflow._sessions import cluster_for

    _carry_out(inputs, objective, options, output, cluster_for(name, redis, ray, dashboard), watch)


def solve(
    inputs: Inputs, objective: ObjectiveName = DEFAULT_OBJECTIVE, *, options: Solving, output: Output
) -> None:
    """Route with the same agents on threads, without starting Ray or Redis."""
    _carry_out(inputs, objective, options, output, None, watch=False)


def demo(
    out: Annotated[Path, Option(metavar="DIR", help="Where the result and its report go.")] = Path("demo"),
    watch: Watch = False,
    dashboard: Port = 0,
    as_json: AsJson = False,
) -> None:
    """Route Germany's research backbone on Ray and Redis, break it, and watch it heal."""
    from evenflow._sessions import cluster_for

    inputs = Inputs("topohub:sndlib/germany50", capacity="200")
    options = {"actors": 4, "faults": Path(__file__).with_name("demo.toml")}
    _carry_out(
        inputs,
        DEFAULT_OBJECTIVE,
        options,
        Output(out, as_json),
        cluster_for(None, None, None, dashboard),
        watch,
    )


def _carry_out(
    inputs: Inputs, objective: str, options: Solving, output: Output, cluster: "Cluster | None", watch: bool
) -> None:
    from evenflow._folders import check_writable
    from evenflow._sessions import new_session
    from evenflow.cli import closing, display

    display.announce_compilation()
    if output.out is not None:
        check_writable(output.out)
    problem = inputs.read()
    if cluster is None:
        session = new_session(problem, objective, options, None)
    else:
        session = announce_session(problem, objective, options, cluster)
    interrupts = _stop_on_signals(session)
    session.start(watch)
    display.follow(session)
    outcome = session.ending.result()
    with closing.saving(outcome, output.out):
        print(json.dumps(outcome.summary, indent=2) if output.as_json else closing.summary_text(outcome))
    status = outcome.summary["status"]
    reached = status == "converged" or (watch and status == "stopped")
    raise Exit(INTERRUPTED if interrupts else 0 if reached else STOPPED_SHORT)


def announce_session(problem: "Problem", objective: str, options: Solving, cluster: "Cluster") -> "Session":
    from evenflow._sessions import live_session
    from evenflow.cli.display import say

    session, address = live_session(problem, objective, options, cluster)
    say(f"Starting on Ray and Redis. From another shell: evenflow status {shlex.quote(cluster.name)}")
    if address is not None:
        say(f"Dashboard: {address}")
    return session


def _stop_on_signals(session: "Session") -> list[float]:
    """Stop the session on SIGINT or SIGTERM, and return the list to which their times are added."""
    times: list[float] = []

    def interrupt(number: int, _: object) -> None:
        times.append(time.monotonic())
        if number == signal.SIGINT and times[-1] - times[0] > INSIST_SECONDS:
            os._exit(INTERRUPTED)  # The cleaner processes clear up.
        session.stop()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
    return times
