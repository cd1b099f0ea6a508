"""Judging every failure under every matrix, and keeping only rows and each link's worst."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

from agents.job import new_job
from coordinator.objectives.declaration import Ranking
from coordinator.settings import Settings
from evenflow.studies.cases import list_cases
from evenflow.studies.failures import FAILURES, MATRICES
from evenflow.studies.failures.judges import Findings, IgpJudge, Judge
from evenflow.studies.failures.sizing import Sizes
from evenflow.studies.failures.verdicts import safe_hours, verdict
from evenflow.studies.outages import Failure
from evenflow.studies.series import Steps
from evenflow.studies.solving import solve_case
from evenflow.studies.tables import (
    BreachList,
    Row,
    Table,
    WorstLoads,
    attach_table,
    badness,
    count_over,
    counts_of,
    link_columns,
    ranking_of,
    ranking_text,
)
from flowmodel.model.problem import Problem
from flowmodel.parallel import cores
from flowmodel.results.folder import BREACHES, CASES, WORST
from flowmodel.results.result import Outcome
from flowmodel.results.tables import columns_of


class _Tally:
    def __init__(self, problem: Problem, ranking: Ranking, failures: int) -> None:
        self.rows: list[list[Row]] = [[] for _ in range(1 + failures)]
        """The rows of the intact network and of each failure, by step."""
        self.sizes, self.ecmp_sizes = Sizes(problem.network.stated), Sizes(problem.network.stated)
        self.worst, self.breaches = WorstLoads(), BreachList("failure", "matrix")
        self.badness = partial(badness, ranking)

    def add(self, place: int, found: Findings) -> None:
        rows, network = found.rows, found.network
        self.rows[place] += rows
        self.sizes.add(rows, network, found.whole_loads)
        self.breaches.add(rows[0], found.breaches)
        if found.ecmp_loads is not None:
            self.ecmp_sizes.add(rows, network, found.ecmp_loads)
        if place:
            at = max(range(len(rows)), key=lambda at: self.badness(rows[at]))
            self.worst.offer(rows[at], self.badness(rows[at]), network, found.loads[at])
        if place and found.ecmp_loads is not None:
            at = max(range(len(rows)), key=lambda at: rows[at]["ecmp"])
            self.worst.offer(rows[at], (rows[at]["ecmp"],), network, found.ecmp_loads[at], ecmp=True)

    def ranked(self) -> list[Row]:
        """Return the rows of failures.csv: each failure's worst case, with the most that it ever loses."""
        ranked = []
        for rows in self.rows[1:]:
            row = dict(max(rows, key=self.badness))
            for name in row.keys() & {"stranded", "cut_off", "exposed", "breaches"}:
                row[name] = max(each.get(name, 0) for each in rows)
            if "ecmp" in row:
                other = max(rows, key=lambda each: each["ecmp"])
                row |= {"ecmp": other["ecmp"], "ecmp_matrix": other["matrix"]}
            ranked.append(row)
        ranked.sort(key=lambda row: (row["cut_off"], self.badness(row)), reverse=True)
        return [{"rank": rank, **row} for rank, row in enumerate(ranked, 1)]


def study(
    series: Steps,
    prepare: Callable[[Problem], Problem],
    settings: Settings,
    failures: Sequence[Failure],
    limit: float,
    advance: Callable[[int], None],
) -> Outcome:
    """Return the intact result of the last matrix, with the study's tables.

    Links are sized for a utilization of `limit`.
    """
    began, first, judge = time.perf_counter(), prepare(series.first), None
    ranking, igp = ranking_of(settings.tuning.objective), first.policies is not None
    tally, pool = _Tally(first, ranking, len(failures)), ThreadPoolExecutor(cores())
    try:
        for cases in list_cases(series, prepare, failures, together=igp):
            judge = (IgpJudge if igp else Judge)(cases[0], settings, judge)
            for place, found in enumerate(pool.map(judge, cases)):
                tally.add(place, found)
                advance(len(found.rows) * bool(place))
            if isinstance(judge, IgpJudge):
                latest = (rows[-len(cases[0].matrices.steps) :] for rows in tally.rows[1:])
                chosen = judge.worth_solving(list(zip(cases[1:], latest, strict=True)))
                list(pool.map(judge.solve_worst, *zip(*chosen, strict=True)))
    finally:
        pool.shutdown(cancel_futures=True)
    assert judge is not None
    last = judge.solved
    if len(cases[0].matrices.steps) > 1:
        problem = prepare(series.last)
        last = solve_case(new_job(problem, settings.tuning, 1, last.start_for(problem)), last)
    seconds, outcome, rows = time.perf_counter() - began, last.outcome(settings), tally.ranked()
    every = [row for own in tally.rows[1:] for row in own]
    if limited := any("breaches" in row for row in every):  # Some matrices may have no limits.
        for row in (*every, *rows):
            row.setdefault("breaches", 0)
    totals = _totals(tally, rows, every, limit, seconds)
    # A later study on the suggested capacities is itself only within the gap of the optimum.
    tables: dict[str, Table] = {
        WORST: _sizes(tally, first, limit, 0.0 if igp else settings.tuning.gap),
        CASES: columns_of(every),
    }
    text = verdict(totals, rows, igp) + ranking_text(ranking, rows)
    if (maintenance := first.network.origin.maintenance) is not None or len(series) > 1:
        tables[MATRICES], hours = safe_hours(tally.rows, limit, maintenance, igp)
        text += hours
    if limited:
        tables[BREACHES] = tally.breaches.table()
    stated = {**outcome.summary["settings"], "max_utilization": limit}
    outcome = replace(outcome, summary={**outcome.summary, "settings": stated})
    return attach_table(outcome, FAILURES, rows, text, totals, tables, tally.worst)


def _totals(tally: _Tally, rows: list[Row], every: list[Row], limit: float, seconds: float) -> dict[str, Any]:
    totals = {
        "cases": len(every),
        **counts_of(every),
        "overloading": count_over(rows, "congestion", limit),
        "stranding": sum(row["cut_off"] > 0 for row in rows),
        "worst_congestion": max(row["congestion"] for row in every),
        "seconds": seconds,
        "worst_case": tally.worst.rows[False]["failure"],
        "max_utilization": limit,
        "steps": len(tally.rows[0]),
        "worst_matrix": tally.worst.rows[False]["matrix"],
        "intact_congestion": max(row["congestion"] for row in tally.rows[0]),
    }
    if (ecmp := tally.worst.rows.get(True)) is not None:
        totals |= {"ecmp_overloading": count_over(rows, "ecmp", limit), "worst_ecmp": ecmp["ecmp"]}
        totals |= {"ecmp_worst_case": ecmp["failure"], "ecmp_worst_matrix": ecmp["matrix"]}
    if "breaches" in rows[0]:
        totals["breaching"] = sum(row["breaches"] > 0 for row in rows)
    return totals


def _sizes(tally: _Tally, problem: Problem, limit: float, slack: float) -> Table:
    sizes, last = link_columns(problem.network.stated) | tally.sizes.columns(limit, slack), {}
    if True in tally.worst.rows:
        sizes |= {f"ecmp_{name}": column for name, column in tally.ecmp_sizes.columns(limit).items()}
        last = {"ecmp_matrix": tally.ecmp_sizes.matrix}
    return sizes | {"matrix": tally.sizes.matrix, **last}
