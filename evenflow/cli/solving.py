"""`run`, `solve` and `demo`."""

import contextlib
import json
import os
import shlex
import signal
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from evenflow.cli.options import INTERRUPTED, STOPPED_SHORT, AsJson, Inputs, Limits, Output, RedisUrl, Solving

if TYPE_CHECKING:
    from coordinator.session import Session
    from evenflow._options import Cluster
    from evenflow._problem import Problem
    from flowmodel.result import Outcome

INSIST_SECONDS = 3.0
"""A second Ctrl-C this long after the first ends the command without a result."""

Watch = Annotated[bool, Option("--watch", help="Keep running after convergence, until stopped.")]
RayAddress = Annotated[
    str | None, Option(metavar="ADDRESS", help="Join this Ray cluster: HOST:PORT or auto.")
]
Name = Annotated[str | None, Option(help="What other shells call this run. It prefixes its keys.")]
Port = Annotated[
    int | None, Option(metavar="PORT", help="Serve the live page and /metrics on loopback; 0 for any port.")
]


def run(
    inputs: Inputs,
    limits: Limits,
    solving: Solving,
    output: Output,
    redis: RedisUrl = None,
    ray: RayAddress = None,
    name: Name = None,
    watch: Watch = False,
    dashboard: Port = None,
) -> None:
    """Route with agents as Ray actors, on a Redis billboard."""
    from evenflow._options import cluster_for

    _carry_out(inputs, limits, solving, output, cluster_for(name, redis, ray, dashboard), watch)


def solve(inputs: Inputs, limits: Limits, solving: Solving, output: Output) -> None:
    """Route with the same agents on threads, with no start-up cost."""
    _carry_out(inputs, limits, solving, output, None, watch=False)


def demo(
    out: Annotated[Path, Option(metavar="DIR", help="Where the result and its report go.")] = Path("demo"),
    watch: Watch = False,
    dashboard: Port = 0,
    as_json: AsJson = False,
) -> None:
    """Route Germany's research backbone on Ray and Redis, break it, and watch it heal."""
    from evenflow._options import cluster_for

    inputs = Inputs("topohub:sndlib/germany50", capacity=200.0)
    solving = Solving(actors="4", faults=Path(__file__).with_name("demo.toml"))
    _carry_out(
        inputs, Limits(), solving, Output(out, as_json), cluster_for(None, None, None, dashboard), watch
    )


def _carry_out(
    inputs: Inputs, limits: Limits, solving: Solving, output: Output, cluster: "Cluster | None", watch: bool
) -> None:
    from evenflow._options import new_session
    from evenflow._problem import read
    from evenflow.cli import closing, display
    from flowmodel.saving import check_writable

    display.announce_compilation()
    if output.out is not None:
        check_writable(output.out)
    problem = read(**vars(inputs))
    options: Any = vars(limits) | vars(solving)
    objective = options.pop("objective")
    if cluster is None:
        session = new_session(problem, objective, options, None)
    else:
        session = announced_session(problem, objective, options, cluster)
    interrupts = _stop_on_signals(session)
    session.start(watch)
    display.follow(session)
    outcome = session.ending.result()
    with saving(outcome, output.out):
        print(json.dumps(outcome.summary, indent=2) if output.as_json else closing.summary_text(outcome))
    status = outcome.summary["status"]
    reached = status == "converged" or (watch and status == "stopped")
    raise Exit(INTERRUPTED if interrupts else 0 if reached else STOPPED_SHORT)


def announced_session(problem: "Problem", objective: str, options: Any, cluster: "Cluster") -> "Session":
    from evenflow._options import live_session
    from evenflow.cli.display import say

    session, address = live_session(problem, objective, options, cluster)
    say(f"Starting on Ray and Redis. From another shell: evenflow status {shlex.quote(cluster.name)}")
    if address is not None:
        say(f"Dashboard: {address}")
    return session


@contextlib.contextmanager
def saving(outcome: "Outcome", out: Path | None) -> Iterator[None]:
    """Write the result, and then let the block print it, even if it could not be written."""
    from evenflow._result import Result
    from flowmodel.folder import REPORT

    try:
        if out is not None:
            Result(outcome).save(out)
    finally:
        yield
    if out is not None:
        print(f"Result written to {out}; open {out / REPORT} to see it", file=sys.stderr)


def _stop_on_signals(session: "Session") -> list[float]:
    """Returns the list that the times of signals are added to."""
    times: list[float] = []

    def interrupt(number: int, _: object) -> None:
        times.append(time.monotonic())
        if number == signal.SIGINT and times[-1] - times[0] > INSIST_SECONDS:
            os._exit(INTERRUPTED)  # The janitors clear up.
        session.stop()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
    return times
