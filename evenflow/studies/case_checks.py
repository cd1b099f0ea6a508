"""What the checks of plans share: the cases of a folder, and their loads by scipy."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from coordinator.objectives.checks.claims import Claim, require
from coordinator.objectives.checks.ecmp import igp_loads
from evenflow.studies.outages import KINDS, Failure
from evenflow.studies.series import Steps
from evenflow.studies.survival import cases_to_serve, links_down
from flowmodel.arrays import Floats
from flowmodel.errors import InputError, pluralize, quote
from flowmodel.model.demands import Demands
from flowmodel.model.problem import Problem
from flowmodel.results.folder import CASES, SUMMARY
from flowmodel.results.loading import Damaged, Sheet


def totals_of(summary: dict[str, Any], folder: Path, series: Steps, cases: Sequence[str]) -> dict[str, Any]:
    """Return the study's totals, in which each of the keys `cases` must number a case."""
    totals = summary.get(summary["study"])
    if not isinstance(totals, dict) or not all(
        type(totals.get(key)) is int for key in ("matrices", "cases", *cases)
    ):
        raise Damaged(f"{folder / SUMMARY}: the figures under {quote(summary['study'])} are missing")
    if totals["matrices"] != len(series):
        raise InputError(
            f"this plan is for {totals['matrices']:,} of the matrices, and the inputs have {len(series):,};"
            " name the same ones"
        )
    if not all(0 <= totals[key] < totals["cases"] for key in cases):
        raise Damaged(
            f"{folder / SUMMARY}: a case's number is not one of the {pluralize(totals['cases'], 'case')}"
        )
    return totals


class ListedCases:
    """The rows of cases.csv, with the traffic of each."""

    def __init__(self, folder: Path, series: Steps, count: int) -> None:
        self.sheet, network = Sheet(folder, CASES), series.first.network
        if self.sheet.length != count:
            raise Damaged(
                f"{self.sheet.path} has {self.sheet.length:,} rows, and the summary counts {count:,}"
            )
        self.matrix = self.sheet.numbers("matrix", {str(number): number for number in range(len(series))})
        self._down, known = self.sheet.texts("down"), set(map(str, range(len(network.ids))))
        require(
            self.sheet,
            np.array([known.issuperset(each.split()) for each in self._down]),
            "down",
            "are no links",
        )
        demands = [problem.demands for _, problem in series]
        keys = [each.source.astype(np.int64) << 32 | each.target for each in demands]
        self._pairs = np.unique(np.concatenate(keys))
        self.amounts = np.zeros((len(self._pairs), len(series)))
        for column, own, each in zip(self.amounts.T, keys, demands, strict=True):
            np.add.at(column, np.searchsorted(self._pairs, own), each.amount)
        self._rows: dict[str, list[int]] = {}
        for row, down in enumerate(self._down):
            self._rows.setdefault(down, []).append(row)

    @property
    def work(self) -> int:
        """A measure of what `congestion` costs."""
        return len(self._rows) * (2000 + len(self._pairs)) + self.amounts.size * len(self._rows) // 20

    def by_failure(self) -> list[list[int]]:
        """Return the rows of each failure."""
        return list(self._rows.values())

    def check_complete(self, claim: Claim) -> list[str]:
        """Check that the rows are those of the settings, or else say that they were taken as listed."""
        survive, network = claim.summary["settings"].get("survive"), claim.problem.network
        if claim.summary["settings"].get("cases") is not None or survive not in (None, *KINDS):
            return [f"the cases, as {CASES} lists them"]
        wanted = cases_to_serve(claim.problem, self.amounts.shape[1], survive, None)[1]
        down = [" ".join(map(str, links_down(network, each))) for each in wanted.failures]
        if [down[each] for each in wanted.failure] != self._down or (wanted.matrix != self.matrix).any():
            raise Damaged(f"{self.sheet.path} does not list the cases that the summary's settings give")
        return []

    def problem(self, routed: Problem, row: int) -> Problem:
        """Return one case's problem, on the network and under the policies of `routed`."""
        ends = (self._pairs >> 32).astype(np.int32), self._pairs.astype(np.int32)
        problem = replace(routed, demands=Demands(*ends, self.amounts[:, self.matrix[row]]), max_stretch=None)
        return Failure("", [int(link) for link in self._down[row].split()]).strike(problem)

    def loads(self, routed: Problem, row: int) -> Floats:
        problem = self.problem(routed, row)
        return igp_loads(problem, problem.demands.amount[:, None])[0][:, 0]

    def congestion(self, claim: Claim, routed: Problem) -> Floats:
        """Return each case's congestion under the weights and the policies of `routed`."""
        found = np.empty(len(self._down))
        for rows in self._rows.values():
            struck = claim._replace(problem=self.problem(routed, rows[0]))
            loads = igp_loads(struck.problem, self.amounts[:, self.matrix[rows]])[0]
            found[rows] = [struck.congestion(column) for column in loads.T]
        return found
