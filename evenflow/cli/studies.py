"""`failures` and `replay`."""

import contextlib
import json
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from evenflow.cli.options import (
    INTERRUPTED,
    STOPPED_SHORT,
    Inputs,
    Limits,
    Name,
    Output,
    Port,
    RayAddress,
    RedisUrl,
)
from evenflow.report.wording import warning_lines
from flowmodel.errors import InputError, printable, quote

if TYPE_CHECKING:
    from flowmodel.results.result import Outcome

SHOWN_ROWS = 15
Gap = Annotated[float | None, Option(metavar="X", help="Solve each case to this certified gap: 1e-3.")]


def failures(
    inputs: Inputs,
    limits: Limits,
    output: Output,
    of: Annotated[str | None, Option(metavar="links|nodes", help="What fails, one at a time: links.")] = None,
    groups: Annotated[
        Path | None,
        Option(metavar="FILE", help="Fail these shared-risk groups: rows of group and link or node."),
    ] = None,
    gap: Gap = None,
) -> None:
    """Re-optimize congestion after each failure, and rank the failures."""
    from evenflow._options import checked
    from evenflow._problem import Problem
    from evenflow.studies import failures as study

    if of not in (None, "links", "nodes"):
        raise InputError(f"--of {quote(of)} is unknown; write links or nodes")
    _prepare(output)
    options: Any = vars(limits) | {"gap": gap}
    problem, settings = checked(Problem(inputs.problem()), "congestion", options)
    cases = [] if groups is None else study.group_failures(problem.network, groups, inputs.encoding)
    if of is not None or groups is None:
        cases += (study.node_failures if of == "nodes" else study.link_failures)(problem.network)
    with _progress("Failures", len(cases)) as tick:
        outcome = study.study(problem, settings, cases, tick)
    _finish(outcome, output)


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
        float, Option(metavar="SECONDS", min=0, help="With --live, the least time a step.")
    ] = 0.0,
    actors: Annotated[str | None, Option(metavar="N|each", help="With --live, how many actors.")] = None,
    name: Name = None,
    redis: RedisUrl = None,
    ray: RayAddress = None,
    dashboard: Port = None,
) -> None:
    """Follow a series of traffic matrices, each from the routing of the last."""
    from evenflow._options import checked
    from evenflow._problem import Problem
    from evenflow._sessions import cluster_for
    from evenflow.cli.solving import announced_session
    from evenflow.studies import replay as study
    from flowmodel.formats.read import read_series

    if inputs.demands is None:
        raise InputError(
            "there is nothing to replay; name the matrices, or a folder of them, after the network"
        )
    if live and cold:
        raise InputError("a live run always starts from its last routing; drop --cold or --live")
    if not live and (interval or (actors, name, ray, dashboard) != (None,) * 4):
        raise InputError("--interval, --actors, --name, --ray and --dashboard are for a live run; add --live")
    _prepare(output)
    files = [file for path in (inputs.demands, *(later or ())) for file in _files_in(path)]
    options: Any = vars(limits) | {"gap": gap, "actors": actors}

    def series() -> Iterator[tuple[str, Any]]:
        for label, problem in read_series(inputs.network, files, inputs.read_options(), inputs.nodes):
            yield Path(label).name, problem

    # Every file is read once beforehand, so that a bad one does not end the series halfway.
    count, first = sum(1 for _ in series()), Problem(next(series())[1])
    with contextlib.ExitStack() as undo:
        if live:
            session = announced_session(
                first, "congestion", options, cluster_for(name, redis, ray, dashboard)
            )
            session.start(watch=True)
            undo.callback(session.ending.exception)
            undo.callback(session.stop)
            solve, steps = study.on_a_run(session, interval), series()
        else:
            solve = study.on_this_thread(checked(first, "congestion", options)[1], cold)
            steps = (
                (label, checked(Problem(problem), "congestion", options)[0]) for label, problem in series()
            )
        outcome = study.study(steps, solve, undo.enter_context(_progress("Matrices", count)))
    _finish(outcome, output)


def _files_in(path: Path) -> list[Path]:
    """A folder's files come in the order of their names, with numbers in them taken as numbers."""
    if not path.is_dir():
        return [path]
    files = [file for file in path.iterdir() if file.is_file() and not file.name.startswith(".")]
    if not files:
        raise InputError(f"{path} holds no files; name a folder of traffic matrices")
    return sorted(files, key=lambda file: re.sub("[0-9]+", lambda digits: digits[0].zfill(30), file.name))


def _prepare(output: Output) -> None:
    from coordinator.engines.worker import warm_up
    from evenflow.cli.display import announce_compilation
    from flowmodel.results.saving import check_writable

    announce_compilation()
    if output.out is not None:
        check_writable(output.out)
    warm_up("congestion", "descent")


@contextlib.contextmanager
def _progress(title: str, total: int) -> Iterator[Callable[[], None]]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    with Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=Console(stderr=True)) as bar:
        task = bar.add_task(title, total=total)
        yield lambda: bar.advance(task)


def _finish(outcome: "Outcome", output: Output) -> None:
    from evenflow.cli.closing import saving
    from evenflow.report.studies import study_table

    study = outcome.summary["study"]
    totals, columns = outcome.summary[study], outcome.tables[f"{study}.csv"]
    with saving(outcome, output.out):
        if output.as_json:
            cells = (
                [None if cell != cell else cell for cell in column.tolist()] for column in columns.values()
            )
            rows = [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]
            print(json.dumps({**outcome.summary, "rows": rows}, indent=2))
        elif table := study_table(outcome, SHOWN_ROWS):
            lines = [table["header"], *([printable(cell) for cell in row] for row in table["rows"])]
            widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
            for line in lines:
                print(
                    "  ".join(f"{cell:{'<' if at == 1 else '>'}{widths[at]}}" for at, cell in enumerate(line))
                )
            ending = f"\n{outcome.summary['study_text']} Solved in {totals['seconds']:.2f} s."
            print(ending, *warning_lines(outcome.summary["warnings"]), sep="\n")
    short = len(columns["status"]) - totals["converged"]
    if short:
        print(f"{short:,} fell short of the target gap; see the status column.", file=sys.stderr)
    raise Exit(INTERRUPTED if totals.get("interrupted") else STOPPED_SHORT if short else 0)
