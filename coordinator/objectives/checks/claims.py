"""A result folder as the checks see it, and comparing what it says with what it should."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from flowmodel.arrays import Flags, Floats
from flowmodel.errors import quote
from flowmodel.model.paths import Paths
from flowmodel.model.problem import Problem
from flowmodel.results.folder import SUMMARY
from flowmodel.results.loading import Damaged, Sheet

TOLERANCE = 1e-9
"""Relative, for sums that were taken in another order."""
GAP_TOLERANCE = 1e-12


class Claim(NamedTuple):
    """A result whose paths are allowed, and whose flows add up as its tables say."""

    problem: Problem
    folder: Path
    summary: Mapping[str, Any]
    links: Sheet
    commodities: Sheet
    listed: Sheet
    paths: Paths
    loads: Floats
    routed: Floats
    price: Floats
    distance: Floats
    """Of each commodity's cheapest allowed path at those prices; infinite if it has none."""

    @property
    def fairness_gap(self) -> Floats:
        return np.where(np.isfinite(self.distance), self.problem.demands.amount, 0.0)

    def must_carry(self, enough: Flags) -> None:
        for row in np.flatnonzero(~(close(self.routed, self.owed) | enough))[:1]:
            raise self.commodities.flaw(
                int(row), f"its paths carry {self.routed[row]:.12g}, and should carry {self.owed[row]:.12g}"
            )

    def must_fit(self) -> None:
        fits = self.loads <= self.problem.network.capacity * (1 + TOLERANCE)
        require(self.links, fits, "flow", "is more than the capacity")

    def stated(self, key: str) -> float:
        return _number(self.summary, key)

    def setting(self, key: str) -> float:
        return _number(self.summary.get("settings"), key)

    def wrong(self, key: str, recomputed: str) -> Damaged:
        return Damaged(f"{self.folder / SUMMARY}: {key} is {quote(self.summary.get(key))}, but {recomputed}")


class Recomputed(NamedTuple):
    """What an objective's check has worked out."""

    value: float
    bound: float | None
    gap: float
    figures: Mapping[str, float] = {}
    """Further fields of the summary."""
    loads: Floats | None = None
    """If they are not the sums of the paths' flows."""


def _number(record: Any, key: str) -> float:
    value = record.get(key) if isinstance(record, dict) else None
    return float(value) if isinstance(value, int | float) and abs(value) < 1e300 else math.nan


def close(found: Floats, expected: Floats) -> Flags:
    return np.isclose(found, expected, rtol=TOLERANCE, atol=0.0, equal_nan=True)


def expect(sheet: Sheet, column: str, expected: Floats) -> None:
    for row in np.flatnonzero(~close(sheet.floats(column), expected))[:1]:
        raise sheet.flaw(int(row), f"{column} is {quote(sheet.cells[column][row])}, not {expected[row]:.12g}")


def expect_texts(sheet: Sheet, column: str, expected: Sequence[str]) -> None:
    for row, (found, text) in enumerate(zip(sheet.texts(column), expected, strict=True)):
        if found != text:
            raise sheet.flaw(row, f"{column} is {quote(found)}, not {quote(text)}")


def require(sheet: Sheet, holds: Flags, column: str, otherwise: str) -> None:
    for row in np.flatnonzero(~holds)[:1]:
        raise sheet.flaw(int(row), f"{column} {quote(sheet.cells[column][row])} {otherwise}")


def amounts(sheet: Sheet, column: str) -> Floats:
    found = sheet.floats(column)
    require(sheet, np.isfinite(found) & (found >= 0), column, "is not a number of 0 or more")
    return found
