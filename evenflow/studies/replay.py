"""Following a series of traffic matrices, each from the routing of the last."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace

from agents.job import Start, new_job
from coordinator.session import Session
from coordinator.settings import Settings
from evenflow.studies.cases import Case, Row, attach_table, attach_worst_case, solve_case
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
    worst: tuple[str, Outcome] | None = None
    interrupted = False
    try:
        for name, problem in series:
            outcome = solve(problem)
            figures = {key: outcome.summary[key] for key in ("bound", "gap", "ecmp", "offered", "unroutable")}
            before = outcome.paths if last is None else remap_paths(last.paths, last.problem, outcome.problem)
            rows.append(
                {"step": len(rows), "matrix": name, "congestion": outcome.summary["value"], **figures}
                | {
                    "moved": moved_share(before, outcome.paths),
                    "seconds": outcome.summary["seconds"]["solve"],
                }
                | {"status": outcome.summary["status"]}
            )
            if worst is None or outcome.summary["value"] > worst[1].summary["value"]:
                worst = name, outcome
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
        "converged": sum(row["status"] == "converged" for row in rows),
        "worst_congestion": max(row["congestion"] for row in rows),
        "mean_moved": sum(row["moved"] for row in rows) / max(len(rows) - 1, 1),
        "seconds": sum(row["seconds"] for row in rows),
        "interrupted": interrupted,
        "worst_case": worst[0],
    }
    text = (
        f"Over {pluralize(len(rows), 'step')}, congestion peaks at {totals['worst_congestion']:.4g}, and at"
        f" {max(row['ecmp'] for row in rows):.4g} under ECMP."
        f" A step moves {totals['mean_moved']:.2%} of the traffic."
    )
    last = attach_worst_case(last, worst[1].problem.network.capacity, worst[1].loads)
    return attach_table(last, "replay", rows, text, totals)
