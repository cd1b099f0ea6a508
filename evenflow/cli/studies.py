"""`failures`, `replay` and `experiment`."""

import contextlib
import json
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from evenflow._options import STUDY_OPTIONS
from evenflow.cli.interrupts import INTERRUPTED
from evenflow.cli.options import (
    STOPPED_SHORT,
    Flags,
    Inputs,
    Later,
    Name,
    ObjectiveName,
    Output,
    Port,
    RayAddress,
    RedisUrl,
    Repeated,
    Studied,
)
from evenflow.reports.wording import table_lines, warning_lines
from flowmodel.errors import InputError, printable
from flowmodel.progress import phase, report_progress
from flowmodel.results.folder import EVALUATED

if TYPE_CHECKING:
    from flowmodel.results.result import Outcome


def failures(
    inputs: Inputs,
    options: Studied,
    output: Output,
    later: Later = None,
    of: Annotated[
        str | None,
        Option(
            metavar="links|nodes|groups",
            help="What fails, one at a time. The default is links. Groups are those of the links' srlg.",
        ),
    ] = None,
    groups: Annotated[
        Path | None,
        Option(metavar="FILE", help="Fail these shared-risk groups: rows of group and link or node."),
    ] = None,
    objective: ObjectiveName = None,
    max_utilization: Annotated[
        float | None,
        Option(
            metavar="X",
            help="Size the links for this utilization. Under throughput, cost and fair,"
            " it is also the limit. The default is 1.",
        ),
    ] = None,
) -> None:
    """Judge each failure under each matrix, rank the failures, and size the links for them."""
    from evenflow._studies import study_failures

    objective = prepare_study(objective, output)
    finish_study(
        study_failures(
            inputs.read_steps(later or ()),
            objective,
            of,
            groups,
            options | {"max_utilization": max_utilization},
            partial(progress_bar, "Cases"),
        ),
        output,
    )


def replay(
    inputs: Inputs,
    options: Annotated[dict[str, Any], Flags((*STUDY_OPTIONS, "max_utilization"))],
    output: Output,
    later: Later = None,
    objective: ObjectiveName = None,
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
    from evenflow._sessions import cluster_for
    from evenflow._studies import check_live, live_series, study_series, study_series_live
    from evenflow.cli.running import announce

    if inputs.demands is None:
        raise InputError(
            "there is nothing to replay; name the matrices, or a folder of them, after the network"
        )
    check_live(live, cold, interval or None, actors, name, ray, dashboard)
    objective = prepare_study(objective, output)
    series = inputs.read_series(later or ())
    options = options | {"actors": actors}
    bar = partial(progress_bar, "Matrices")
    if live:
        cluster = cluster_for(name, redis, ray, dashboard)
        announce(cluster, session := live_series(series, objective, options, cluster))
        finish_study(study_series_live(series, session, options, interval, bar), output)
    else:
        finish_study(study_series(series, objective, options, cold, bar), output)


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
    vary: Annotated[
        list[str] | None,
        Option(metavar="NAME=A,B", help="Repeat the runs for each value of this option. Repeatable."),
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
    from evenflow._varying import from_flags

    cluster, choices = cluster_of(engine, redis, ray), options | {"rule": rule, "actors": actors}
    if output.out is not None:
        check_writable(output.out)
    bar, varied = partial(progress_bar, "Runs"), from_flags(vary or ())
    objective = objective or DEFAULT_OBJECTIVE
    finish_study(run_experiment(inputs.read(), objective, seeds, choices, cluster, varied, bar), output)


def prepare_study(objective: str | None, output: Output) -> str:
    """Check the objective and the folder, and return the objective's name."""
    from coordinator.objectives import DEFAULT_OBJECTIVE
    from evenflow._folders import check_writable
    from evenflow.studies.tables import ranking_of

    ranking_of(objective := objective or DEFAULT_OBJECTIVE)
    if output.out is not None:
        check_writable(output.out)
    return objective


@contextlib.contextmanager
def progress_bar(title: str, total: int) -> Iterator[Callable[[int], None]]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    if not sys.stderr.isatty():  # A bar is drawn there only at its end.
        done = 0

        def advance(more: int) -> None:
            nonlocal done
            report_progress(title, (done := done + more) / total)

        with phase(title):
            yield advance
        return
    with Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=Console(stderr=True)) as bar:
        task = bar.add_task(title, total=total)
        yield partial(bar.advance, task)


def finish_study(outcome: "Outcome", output: Output) -> None:
    from evenflow._studies import SHOWN_ROWS, Study
    from evenflow.cli.closing import saving
    from evenflow.studies import STUDIES

    summary, study = outcome.summary, STUDIES[outcome.summary["study"]]
    totals, rows = summary[study.name], Study(outcome).rows
    with saving(outcome, output.out):
        if output.as_json:
            print(json.dumps({**summary, "rows": rows}, indent=2))
        else:
            if doubt := summary.get("implausible"):
                print(printable(doubt), end="\n\n")
            main, *further = study.report.listings(outcome, SHOWN_ROWS)
            print(*table_lines(main), sep="\n")
            for table in further:
                print("", table["title"], *table_lines(table), sep="\n")
            ending = f"\n{summary['study_text']} Solved in {totals['seconds']:.2f} s."
            print(ending, *warning_lines(text for text in summary["warnings"] if text != doubt), sep="\n")
    short = totals.get("cases", len(rows)) - totals["converged"] - totals.get(EVALUATED, 0)
    if unsettled := short - totals.get("infeasible", 0):
        print(f"{unsettled:,} fell short of the target gap; see the status column.", file=sys.stderr)
    raise Exit(
        INTERRUPTED if totals.get("interrupted") else STOPPED_SHORT if short and study.must_converge else 0
    )
