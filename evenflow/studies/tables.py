"""The rows of a study's tables: how they are ranked, counted and put beside its result."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from coordinator.objectives import OBJECTIVES, objective_named
from coordinator.objectives.certifier import INFEASIBLE
from coordinator.objectives.declaration import CONGESTION_COLUMN, Ranking
from evenflow.studies.declaration import StudyKind
from flowmodel.arrays import Column, Floats
from flowmodel.errors import InputError, pluralize
from flowmodel.graph.delays import BREACH_COLUMNS, Breach
from flowmodel.model.network import Network
from flowmodel.results.folder import (
    EVALUATED,
    WORST_CAPACITY,
    WORST_ECMP_CAPACITY,
    WORST_ECMP_FLOW,
    WORST_FLOW,
)
from flowmodel.results.result import Outcome
from flowmodel.results.tables import columns_of

Row = dict[str, Any]
Table = Mapping[str, Column]
ROUNDING = 1e-9


def ranking_of(objective: str) -> Ranking:
    """Return the figure by which a study compares cases, or refuse an objective that has none."""
    if (ranking := objective_named(objective).ranking) is None:
        takers = ", ".join(name for name, other in OBJECTIVES.items() if other.ranking)
        raise InputError(f"a study cannot compare cases of --objective {objective}; choose from {takers}")
    return ranking


def own_figures(ranking: Ranking, figures: Mapping[str, Any], status: str) -> Row:
    """Return a row's columns for the objective's value and its ranking, unless that is the congestion."""
    names = ("value", ranking.column) if ranking.beside_congestion else ()
    return {name: None if status == INFEASIBLE else figures[name] for name in names}


def badness(ranking: Ranking, row: Row) -> tuple[float, float]:
    """Return a key that is greater for a worse case. An infeasible case is worse than any other."""
    figure = row[ranking.column]
    return math.inf if figure is None else ranking.sign * figure, row[CONGESTION_COLUMN]


def counts_of(rows: Sequence[Row]) -> dict[str, int]:
    statuses = Counter(row["status"] for row in rows)
    others = {status: statuses[status] for status in (INFEASIBLE, EVALUATED) if statuses[status]}
    return {"converged": statuses["converged"], **others}


def count_over(rows: Iterable[Row], column: str, limit: float) -> int:
    return sum(row[column] > limit * (1 + ROUNDING) for row in rows)


def ranking_text(ranking: Ranking, rows: Sequence[Row]) -> str:
    """Say how bad the objective's own figure gets, or return "" if that is the congestion."""
    if not ranking.beside_congestion:
        return ""
    figures = [row[ranking.column] for row in rows if row[ranking.column] is not None]
    worst = max(figures, key=lambda figure: ranking.sign * figure, default=None)
    text = (
        ""
        if worst is None
        else f" {ranking.label} {'rises' if ranking.sign > 0 else 'falls'} to {worst:,.7g}."
    )
    return text + f" The demand cannot fit in {pluralize(len(rows) - len(figures), 'case')}." * (
        len(figures) < len(rows)
    )


def link_columns(network: Network) -> dict[str, Column]:
    names = np.array(network.nodes, object)
    return {
        "link": np.arange(len(network.ids)),
        "id": np.array(network.ids, object),
        "source": names[network.tail],
        "target": names[network.head],
        "capacity": network.capacity,
    }


class BreachList:
    """The breaches of limits on delay. One that recurs with the same delay is listed for its first case."""

    def __init__(self, *labels: str) -> None:
        """`labels` are the columns that name a case."""
        self._labels, self._rows = labels, dict[tuple[Any, ...], Row]()

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, case: Row, breaches: Iterable[Breach]) -> None:
        """Take in a case's breaches. A failure's are kept unless the intact network has the very same."""
        for breach in breaches:
            if ("", *breach.values()) not in self._rows:
                key = (case.get("failure", ""), *breach.values())
                self._rows.setdefault(key, {name: case[name] for name in self._labels} | breach)

    def table(self) -> Table:
        return columns_of(list(self._rows.values()), dict.fromkeys(self._labels, "") | BREACH_COLUMNS)


class WorstLoads:
    """The links of the worst case so far, and of the worst under shortest paths."""

    def __init__(self) -> None:
        self.columns: dict[str, Floats] = {}
        self.rows: dict[bool, Row] = {}
        """The row of each, by whether it is that of shortest paths."""
        self._badness: dict[bool, tuple[float, ...]] = {}

    def offer(
        self, row: Row, key: tuple[float, ...], network: Network, loads: Floats, ecmp: bool = False
    ) -> None:
        if ecmp not in self._badness or key > self._badness[ecmp]:
            names = (WORST_ECMP_CAPACITY, WORST_ECMP_FLOW) if ecmp else (WORST_CAPACITY, WORST_FLOW)
            self.columns |= zip(names, (network.capacity, loads.copy()), strict=True)
            self.rows[ecmp], self._badness[ecmp] = row, key


def attach_table(
    outcome: Outcome,
    study: StudyKind,
    rows: Sequence[Row],
    text: str,
    totals: Mapping[str, Any],
    further: Mapping[str, Table] | None = None,
    worst: WorstLoads | None = None,
) -> Outcome:
    """Return the result with the study's rows, any further tables and the worst cases' links beside it."""
    totals = {**totals, "files": list(further)} if further else totals
    summary = {**outcome.summary, "study": study.name, "study_text": text, study.name: totals}
    tables = {**outcome.tables, study.rows_file: columns_of(rows), **(further or {})}
    by_link = {**outcome.by_link, **(worst.columns if worst else {})}
    return replace(outcome, summary=summary, tables=tables, by_link=by_link)
