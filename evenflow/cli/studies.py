"""`failures`, `replay` and `experiment`."""

import contextlib
import itertools
import json
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from evenflow.cli.interrupts import nothing_to_lose
from evenflow.cli.options import (
    INTERRUPTED,
    STOPPED_SHORT,
    Inputs,
    Limits,
    Name,
    ObjectiveName,
    Output,
    Port,
    RayAddress,
    RedisUrl,
    Repeated,
)
from evenflow.cli.phases import say
from evenflow.report.wording import warning_lines
from flowmodel.errors import InputError, printable
from flowmodel.progress import phase
from flowmodel.results.folder import study_file

if TYPE_CHECKING:
    from flowmodel.results.result import Outcome

Gap = Annotated[
    float | None, Option(metavar="X", help="Solve each case to this certified gap. The default is 1e-3.")
]


def failures(
    inputs: Inputs,
    limits: Limits,
    output: Output,
    of: Annotated[
        str | None, Option(metavar="links|nodes", help="What fails, one at a time. The default is links.")
    ] = None,
    groups: Annotated[
        Path | None,
        Option(metavar="FILE", help="Fail these shared-risk groups: rows of group and link or node."),
    ] = None,
    gap: Gap = None,
) -> None:
    """Re-optimize congestion after each failure, and rank the failures."""
    from evenflow._studies import study_failures

    _prepare(output)
    _finish(
        study_failures(inputs.read(), of, groups, limits | {"gap": gap}, partial(_progress, "Failures")),
        output,
    )


def replay(
    inputs: Inputs,
    limits: Limits,
    output: Output,
    later: Annotated[
        list[Path] | None,
        Argument(help="Further matrices, in order. A folder stands for its files.", show_default=False),
    ] = None,
    gap: Gap = None,
    cold: Annotated[bool, Option("--cold", help="Solve each matrix afresh, to compare.")] = False,
    live: Annotated[bool, Option("--live", help="Feed the matrices to a run on Ray and Redis.")] = False,
    interval: Annotated[
        float, Option(metavar="SECONDS", min=0, help="With --live, the least time per step.")
    ] = 0.0,
    actors: Annotated[str | None, Option(metavar="N|each", help="With --live, the number of actors.")] = None,
    name: Name = None,
    redis: RedisUrl = None,
    ray: RayAddress = None,
    dashboard: Port = None,
) -> None:
    """Follow a series of traffic matrices, each from the routing of the last."""
    from evenflow._problem import Problem
    from evenflow._sessions import cluster_for, live_session
    from evenflow._studies import study_series, study_series_live
    from evenflow.cli.running import announce
    from evenflow.studies.cases import OBJECTIVE
    from evenflow.studies.series import Series

    if inputs.demands is None:
        raise InputError(
            "there is nothing to replay; name the matrices, or a folder of them, after the network"
        )
    if live and cold:
        raise InputError("a live run always starts from its last routing; drop --cold or --live")
    if not live and (interval or (actors, name, ray, dashboard) != (None,) * 4):
        raise InputError("--interval, --actors, --name, --ray and --dashboard are for a live run; add --live")
    if inputs.gravity is not None:
        raise InputError("--gravity makes demands, and matrices are given too; drop it")
    _prepare(output)
    with nothing_to_lose(), phase("Reading the matrices"):
        series = Series(replace(inputs, demands=None).read()._model, [inputs.demands, *(later or ())])
    options, bar = limits | {"gap": gap, "actors": actors}, partial(_progress, "Matrices")
    if live:
        cluster = cluster_for(name, redis, ray, dashboard)
        session, address = live_session(Problem(series.first), OBJECTIVE, options, cluster)
        announce(cluster, session)
        if address is not None:
            say(f"Dashboard: {address}")
        _finish(study_series_live(series, session, interval, bar), output)
    else:
        _finish(study_series(series, options, cold, bar), output)


def experiment(
    inputs: Inputs,
    objective: ObjectiveName = None,
    *,
    seeds: Annotated[int, Option(metavar="N", help="Repeat each run with this many seeds, from --seed up.")],
    rule: Annotated[
        list[str] | None, Option(metavar="NAME", help="A rule, or FILE.py:FUNCTION. Repeatable.")
    ] = None,
    actors: Annotated[
        list[str] | None, Option(metavar="N|each", help="A number of actors. Repeatable.")
    ] = None,
    engine: Annotated[str, Option(metavar="threads|ray", help="Where the actors run.")] = "threads",
    options: Repeated,
    output: Output,
    redis: Annotated[str | None, Option(metavar="URL", help="With --engine ray, a Redis 7+ server.")] = None,
    ray: RayAddress = None,
) -> None:
    """Repeat a run under faults for each rule, number of actors and seed, and compare their recoveries."""
    from coordinator.objectives import DEFAULT_OBJECTIVE
    from evenflow._experiment import cluster_of, run_experiment
    from evenflow._folders import check_writable
    from evenflow.cli.display import announce_compilation

    cluster, choices = cluster_of(engine, redis, ray), options | {"rule": rule, "actors": actors}
    announce_compilation()
    if output.out is not None:
        check_writable(output.out)
    bar = partial(_progress, "Runs")
    _finish(
        run_experiment(inputs.read(), objective or DEFAULT_OBJECTIVE, seeds, choices, cluster, bar), output
    )


def _prepare(output: Output) -> None:
    from coordinator.engines.kernels import warm_up
    from coordinator.objectives import OBJECTIVES
    from evenflow._folders import check_writable
    from evenflow.cli.display import announce_compilation
    from evenflow.studies.cases import OBJECTIVE

    announce_compilation()
    if output.out is not None:
        check_writable(output.out)
    with nothing_to_lose():
        warm_up(OBJECTIVE, OBJECTIVES[OBJECTIVE].default_rule)


@contextlib.contextmanager
def _progress(title: str, total: int) -> Iterator[Callable[[], None]]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    if not sys.stderr.isatty():  # A bar is drawn there only at its end.
        with phase(title) as current:
            done = itertools.count(1)
            yield lambda: setattr(current, "share", next(done) / total)
        return
    with Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=Console(stderr=True)) as bar:
        task = bar.add_task(title, total=total)
        yield lambda: bar.advance(task)


def _finish(outcome: "Outcome", output: Output) -> None:
    from evenflow._studies import SHOWN_ROWS, Study
    from evenflow.cli.closing import saving
    from evenflow.report.studies import study_table

    study = outcome.summary["study"]
    totals, columns = outcome.summary[study], outcome.tables[study_file(study)]
    with saving(outcome, output.out):
        if output.as_json:
            print(json.dumps({**outcome.summary, "rows": Study(outcome).rows}, indent=2))
        elif table := study_table(outcome, SHOWN_ROWS):
            if doubt := outcome.summary.get("implausible"):
                print(printable(doubt), end="\n\n")
            lines = [table["header"], *([printable(cell) for cell in row] for row in table["rows"])]
            widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
            for line in lines:
                print(
                    "  ".join(
                        f"{cell:{'<' if at in table['texts'] else '>'}{widths[at]}}"
                        for at, cell in enumerate(line)
                    )
                )
            ending = f"\n{outcome.summary['study_text']} Solved in {totals['seconds']:.2f} s."
            print(
                ending,
                *warning_lines(text for text in outcome.summary["warnings"] if text != doubt),
                sep="\n",
            )
    short = len(columns["status"]) - totals["converged"]
    if short:
        print(f"{short:,} fell short of the target gap; see the status column.", file=sys.stderr)
    failed = short and study != "experiment"  # That a rule falls short is a finding there.
    raise Exit(INTERRUPTED if totals.get("interrupted") else STOPPED_SHORT if failed else 0)
