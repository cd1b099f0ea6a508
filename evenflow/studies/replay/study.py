"""Following a series of traffic matrices, each from the routing of the last."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from agents.job import new_job
from coordinator.running.session import Session
from coordinator.settings import Settings
from evenflow.studies.cases import list_cases
from evenflow.studies.replay import REPLAY
from evenflow.studies.replay.peaks import LinkPeaks
from evenflow.studies.series import Steps
from evenflow.studies.solving import Solved, solve_case
from evenflow.studies.tables import (
    BreachList,
    Row,
    Table,
    WorstLoads,
    attach_table,
    badness,
    count_over,
    counts_of,
    own_figures,
    ranking_of,
    ranking_text,
)
from flowmodel.arrays import Floats
from flowmodel.errors import pluralize, printable
from flowmodel.flows.churn import moved_share
from flowmodel.flows.remap import remap_paths
from flowmodel.graph.delays import breaches_of
from flowmodel.model.problem import Problem
from flowmodel.number_text import fullness, percent
from flowmodel.results.folder import BREACHES, ECMP_FLOW, PEAKS
from flowmodel.results.result import Outcome
from flowmodel.results.tables import rows_of

Solver = Callable[[Problem], Outcome]


def on_this_thread(settings: Settings, cold: bool) -> Solver:
    last: Solved | None = None

    def solve(problem: Problem) -> Outcome:
        nonlocal last
        start = settings.start if last is None else last.start_for(problem)
        solved = solve_case(new_job(problem, settings.tuning, 1, start), last)
        last = None if cold else solved
        return solved.outcome(settings)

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


def study(
    series: Steps,
    prepare: Callable[[Problem], Problem],
    solve: Solver,
    limit: float,
    advance: Callable[[int], None],
) -> Outcome:
    """Return the last result with one row per step. An interrupt keeps the steps that are done."""
    rows: list[Row] = []
    last: Outcome | None = None
    worst, breaches, interrupted = WorstLoads(), BreachList("matrix"), False
    peaks = LinkPeaks(series.first.network, len(series), limit)
    try:
        for (intact,) in list_cases(series, prepare):
            outcome = solve(intact.problem)
            row, network = _row(len(rows), intact.matrices.names[0], outcome, last), outcome.problem.network
            worst.offer(row, badness(ranking_of(outcome.summary["objective"]), row), network, outcome.loads)
            if "ecmp" in row:
                worst.offer(row, (row["ecmp"],), network, outcome.by_link[ECMP_FLOW], ecmp=True)
            if outcome.problem.has_delay_limits:
                listed = outcome.tables.get(BREACHES)
                late = breaches_of(outcome.problem) if listed is None else rows_of(listed)
                row["breaches"] = len(late)
                breaches.add(row, late)
            peaks.add(row["matrix"], outcome)
            rows.append(row)
            last = outcome
            advance(1)
    except (KeyboardInterrupt, SystemExit):
        interrupted = True
        if last is None:
            raise
    assert last is not None
    totals = {
        "steps": len(rows),
        **counts_of(rows),
        "worst_congestion": max(row["congestion"] for row in rows),
        "mean_moved": sum(row["moved"] for row in rows) / max(len(rows) - 1, 1),
        "seconds": sum(row["seconds"] for row in rows),
        "interrupted": interrupted,
        "worst_case": worst.rows[False]["matrix"],
        "max_utilization": limit,
        "overloading": count_over(rows, "congestion", limit),
    }
    if (ecmp := worst.rows.get(True)) is not None:
        totals |= {"ecmp_overloading": count_over(rows, "ecmp", limit), "worst_ecmp": ecmp["ecmp"]}
        totals["ecmp_worst_case"] = ecmp["matrix"]
    tables: dict[str, Table] = {PEAKS: peaks.table()}
    if any("breaches" in row for row in rows):
        tables[BREACHES], totals["breaching"] = (
            breaches.table(),
            sum(row.setdefault("breaches", 0) > 0 for row in rows),
        )
    text = _verdict(totals, rows, last.problem.policies is not None)
    text += ranking_text(ranking_of(last.summary["objective"]), rows)
    return attach_table(last, REPLAY, rows, text, totals, tables, worst)


def _row(step: int, name: str, outcome: Outcome, last: Outcome | None) -> Row:
    summary, problem, moved = outcome.summary, outcome.problem, 0.0
    if last is not None and problem.policies is None:
        moved = moved_share(remap_paths(last.paths, last.problem, problem), outcome.paths)

    def busiest(loads: Floats) -> str:
        link = int(problem.network.utilization(loads).argmax())
        return problem.network.label(link)

    congestion = summary.get("needed_utilization") or problem.network.congestion(outcome.loads)
    return (
        {"step": step, "matrix": name, "congestion": congestion}
        | {key: summary[key] for key in ("bound", "gap", "ecmp", "offered", "unroutable") if key in summary}
        | {"moved": moved, "seconds": summary["seconds"]["solve"], "status": summary["status"]}
        | own_figures(ranking_of(summary["objective"]), summary, summary["status"])
        | {"busiest": busiest(outcome.loads)}
        | ({"ecmp_busiest": busiest(outcome.by_link[ECMP_FLOW])} if "ecmp" in summary else {})
    )


def _verdict(totals: dict[str, Any], rows: list[Row], igp: bool) -> str:
    def peak(column: str, link: str) -> str:
        row = max(rows, key=lambda row: row[column])
        return f"{fullness(row[column])} on {printable(row[link])} at {printable(row['matrix'])}"

    limit, own = totals["max_utilization"], peak("congestion", "busiest")
    overload = "overload a link" if limit == 1 else f"fill a link beyond {percent(limit)}"
    counts = f"Of {pluralize(len(rows), 'step')}, {totals['overloading']:,} {overload}"
    moved = f"A step moves {totals['mean_moved']:.2%} of the traffic."
    if igp:
        bound = fullness(max(row["bound"] for row in rows))
        text = (
            f"{counts} under today's routing."
            f" Congestion peaks at {own}, and no routing keeps it under {bound}."
        )
    elif "worst_ecmp" in totals:
        text = (
            f"{counts} if re-optimized; on shortest paths, {totals['ecmp_overloading']:,} do."
            f" Congestion peaks at {own} if re-optimized, and on shortest paths at"
            f" {peak('ecmp', 'ecmp_busiest')}. {moved}"
        )
    else:
        text = f"{counts}. Congestion peaks at {own}. {moved}"
    if "breaching" in totals:
        text += f" In {totals['breaching']:,}, some demand is over its limit on delay; see {BREACHES}."
    return text
