"""What `run` and `solve` show: progress on standard error, and the closing summary."""

import contextlib
import shlex
import sys
import time
from collections.abc import Iterator
from concurrent.futures import wait

import numpy as np

from coordinator.session import Session
from evenflow.cli.wording import fault_text, figures_text, percent
from flowmodel.compiled import on_first_compilation
from flowmodel.errors import counted, printable
from flowmodel.result import Outcome

FRAME_SECONDS, LINE_SECONDS = 0.1, 2.0
BUSIEST_LINKS = 5


def say(line: str) -> None:
    with contextlib.suppress(OSError):  # A closed terminal is no reason to lose the result.
        print(line, file=sys.stderr, flush=True)


def announce_compilation() -> None:
    on_first_compilation(lambda: say("Compiling kernels, which takes about half a minute and happens once."))


def follow(session: Session, name: str | None) -> None:
    """Show progress until the session ends: one live line on a terminal, plain lines elsewhere."""
    if name is not None:
        say(f"Starting on Ray and Redis. From another shell: evenflow status {shlex.quote(name)}")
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
    """The progress line, again and again. Faults and recoveries get lines of their own."""
    told, unhealed, ended = 0, [], False
    while not ended:
        ended = not wait([session.ending], FRAME_SECONDS).not_done
        for record in session.saboteur.records[told:]:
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
            yield f"{progress.seconds:7.2f} s  {state}: {figures_text(progress._asdict())}"


def summary_text(outcome: Outcome) -> str:
    summary, network = outcome.summary, outcome.problem.network
    seconds, target = summary["seconds"], percent(summary["settings"]["gap"])
    congested = summary["objective"] == "congestion"
    stalled = f"Stalled: the agents make no more progress towards the target of {target}."
    lines = [
        *(_congestion(outcome) if congested else _delivery(outcome)),
        "",
        *_busiest(outcome),
        {
            "converged": f"Converged: the gap is within the target of {target}.",
            "time-limit": f"Stopped at the time limit, short of the target of {target}.",
            "stalled": "Overloaded: the demand does not fit." if summary.get("overload") else stalled,
            "stopped": f"Stopped on request, short of the target of {target}.",
        }[summary["status"]],
        f"{counted(len(outcome.problem.demands), 'commodity')} on {counted(len(network.ids), 'link')},"
        f" by {counted(summary['actors'], 'actor')} ({summary['rule']}, on {summary['engine']}):"
        f" solved in {seconds['solve']:.2f} s, {seconds['total']:.1f} s in all.",
    ]
    if faults := summary["faults"]:
        times = [fault["recovery"] for fault in faults if fault["recovery"] is not None]
        slowest = f", the slowest in {max(times):.2f} s" if times else ""
        lines.append(f"Recovered from {len(times):,} of {counted(len(faults), 'fault')}{slowest}.")
    if congested and summary["value"] > 1:
        lines.append(
            f"This routing overloads the network: {percent(1 / summary['value'])} of the demand would fit."
        )
    return "\n".join([*lines, *(f"Warning: {printable(warning)}" for warning in summary["warnings"])])


def _congestion(outcome: Outcome) -> list[str]:
    value, bound, gap, ecmp = (outcome.summary[key] for key in ("value", "bound", "gap", "ecmp"))
    metric = "hops" if outcome.problem.network.weight is None else "the file's weights"
    routing = "allowed routing" if outcome.problem.restricted else "routing"
    ratio = f": {ecmp / value:.2f} times as high" if value else ""
    return [
        f"Congestion  {value:<10.6g}  the busiest link's utilization",
        f"Bound       {bound:<10.6g}  no {routing} does better: gap {percent(gap)}",
        f"ECMP        {ecmp:<10.6g}  shortest paths by {metric}{ratio}",
    ]


def _delivery(outcome: Outcome) -> list[str]:
    summary = outcome.summary
    return [
        f"Delivered   {summary['value']:<12.2%}  of the demand, at tick {summary['ticks']:,}",
        f"Backlog     {summary['backlog']:<12.6g}  of {summary['injected']:.6g} injected",
        f"Mean delay  {summary['mean_delay']:<12.3g}  ticks",
    ]


def _busiest(outcome: Outcome) -> list[str]:
    network = outcome.problem.network
    loads = outcome.paths.loads(len(network.ids))
    utilization = loads * network.per_capacity
    links = [link for link in np.argsort(-utilization, kind="stable")[:BUSIEST_LINKS] if loads[link] > 0]
    names = [
        printable(
            f"{network.nodes[network.tail[link]]} > {network.nodes[network.head[link]]} ({network.ids[link]})"
        )
        for link in links
    ]
    rows = [
        f"  {name:<{max(map(len, names))}}  {utilization[link]:7.2%}"
        f"  {loads[link]:,.7g} of {network.capacity[link]:,.12g}"
        for link, name in zip(links, names, strict=True)
    ]
    return ["Busiest links", *rows, ""] if rows else []
