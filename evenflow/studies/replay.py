"""Following a series of traffic matrices, each from the routing of the last."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace

from agents.job import Start, new_job
from coordinator.running.session import Session
from coordinator.settings import Settings
from evenflow.studies.cases import (
    Case,
    Row,
    attach_table,
    attach_worst_case,
    badness,
    counts_of,
    own_figures,
    ranking_of,
    ranking_text,
    solve_case,
)
from flowmodel.errors import pluralize
from flowmodel.flows.churn import moved_share
from flowmodel.flows.remap import remap_paths
from flowmodel.model.problem import Problem
from flowmodel.results.result import Outcome

Solver = Callable[[Problem], Outcome]


def on_this_thread(settings: Settings, cold: bool) -> Solver:
    last: tuple[Case, Outcome] | None = None

    def solve(problem: Problem) -> Outcome:
        nonlocal last
        start = settings.start
        if last is not None:
            start = Start(remap_paths(last[1].paths, last[1].problem, problem), last[0].assessment.shared)
        case = solve_case(new_job(problem, settings.tuning, 1, start), last and last[0])
        outcome = case.outcome(settings)
        last = None if cold else (case, outcome)
        return outcome

    return solve


def on_a_run(session: Session, interval: float) -> Solver:
    """Return a solver that makes each matrix after the first a live change, at least `interval` apart."""
    changed: float | None = None

    def solve(problem: Problem) -> Outcome:
        nonlocal changed
        if changed is not None:
            time.sleep(max(changed + interval - time.monotonic(), 0.0))
            session.set_demands(problem.demands)
        first, changed = changed is None, time.monotonic()
        outcome = session.next_result(None)
        seconds = outcome.summary["seconds"] | ({} if first else {"solve": time.monotonic() - changed})
        return replace(outcome, summary={**outcome.summary, "seconds": seconds})

    return solve


def study(series: Iterable[tuple[str, Problem]], solve: Solver, advance: Callable[[], None]) -> Outcome:
    """Return the last result with one row per step. An interrupt keeps the steps that are done."""
    rows: list[Row] = []
    last: Outcome | None = None
    worst: tuple[Row, Outcome] | None = None
    interrupted = False
    try:
        for name, problem in series:
            outcome = solve(problem)
            summary, ranking = outcome.summary, ranking_of(outcome.summary["objective"])
            before = outcome.paths if last is None else remap_paths(last.paths, last.problem, outcome.problem)
            congestion = summary.get("needed_utilization") or outcome.problem.network.congestion(
                outcome.loads
            )
            rows.append(
                {"step": len(rows), "matrix": name, "congestion": congestion}
                | {
                    key: summary[key]
                    for key in ("bound", "gap", "ecmp", "offered", "unroutable")
                    if key in summary
                }
                | {"moved": moved_share(before, outcome.paths), "seconds": summary["seconds"]["solve"]}
                | {"status": summary["status"], **own_figures(ranking, summary, summary["status"])}
            )
            if worst is None or badness(ranking, rows[-1]) > badness(ranking, worst[0]):
                worst = rows[-1], outcome
            last = outcome
            advance()
    except (KeyboardInterrupt, SystemExit):
        interrupted = True
        if last is None:
            raise
    assert last is not None
    assert worst is not None
    totals = {
        "steps": len(rows),
        **counts_of(rows),
        "worst_congestion": max(row["congestion"] for row in rows),
        "mean_moved": sum(row["moved"] for row in rows) / max(len(rows) - 1, 1),
        "seconds": sum(row["seconds"] for row in rows),
        "interrupted": interrupted,
        "worst_case": worst[0]["matrix"],
    }
    ecmp = f", and at {max(row['ecmp'] for row in rows):.4g} under ECMP" if "ecmp" in rows[0] else ""
    text = (
        f"Over {pluralize(len(rows), 'step')}, congestion peaks at {totals['worst_congestion']:.4g}{ecmp}."
        f" A step moves {totals['mean_moved']:.2%} of the traffic.{ranking_text(ranking, rows)}"
    )
    last = attach_worst_case(last, worst[1].problem.network.capacity, worst[1].loads)
    return attach_table(last, "replay", rows, text, totals)
