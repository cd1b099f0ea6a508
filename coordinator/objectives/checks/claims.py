"""A result folder as the checks see it, and comparing what it says with what it should."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from flowmodel.arrays import Column, Flags, Floats
from flowmodel.errors import quote
from flowmodel.model.paths import Paths
from flowmodel.model.problem import Problem
from flowmodel.results.folder import SUMMARY
from flowmodel.results.loading import Damaged, Sheet, read_summary

TOLERANCE = 1e-9
"""Figures may differ by this share, as sums that were taken in another order do."""


class Claim(NamedTuple):
    """A result whose paths are allowed, and whose flows add up as its tables say."""

    given: Problem
    """The problem before any restriction of its paths and any live change."""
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
    """The cost of each commodity's cheapest allowed path at those prices, or infinity if it has none."""

    @property
    def required(self) -> Floats:
        """Each commodity's demand, or 0 if it has no path."""
        return np.where(np.isfinite(self.distance), self.problem.demands.amount, 0.0)

    def must_carry_all(self, excused: Flags | bool = False) -> None:
        for row in np.flatnonzero(~(close(self.routed, self.required) | excused))[:1]:
            raise self.commodities.flaw(
                int(row),
                f"its paths carry {self.routed[row]:.12g}, and should carry {self.required[row]:.12g}",
            )

    def must_fit(self) -> None:
        fits = self.combined(self.loads) <= self.problem.network.capacity * (1 + TOLERANCE)
        require(self.links, fits, "flow", "is more than the link has room for")

    def must_not_exceed_demands(self) -> None:
        within = self.routed <= self.required * (1 + TOLERANCE)
        require(self.commodities, within, "routed", "is more than the demand")

    @property
    def preload(self) -> Floats:
        network = self.problem.network.stated
        return np.where(network.usable, network.columns.get("preload", 0.0), 0.0)

    def combined(self, loads: Floats) -> Floats:
        """Return each link's load plus that of the link with which it shares its capacity, if any."""
        twin = self.problem.network.twin
        return loads if twin is None else loads + np.append(loads, 0.0)[twin]

    def utilization(self, loads: Floats) -> Floats:
        capacity = self.problem.network.stated.capacity
        return self.combined(loads + self.preload) / np.where(capacity > 0, capacity, np.inf)

    def congestion(self, loads: Floats) -> float:
        return float(self.utilization(loads).max())

    def worth(self, price: Floats, capacity: Floats) -> float:
        """Return Σ price × capacity. A shared capacity counts once, and its two links must have one price."""
        twin = self.problem.network.twin
        if twin is None:
            return math.fsum(price * capacity)
        require(self.links, (twin < 0) | (price == price[twin]), "price", "is not that of the opposite link")
        return math.fsum((price * capacity)[twin < np.arange(len(twin))])

    def paid_at_least(self, distance: Floats) -> float:
        """Return what all demand that has a path pays if each commodity pays its distance."""
        reachable = np.isfinite(distance)
        return math.fsum(self.required[reachable] * distance[reachable])

    def congestion_bound(self) -> float:
        """Return the lower bound on congestion that the prices prove."""
        network = self.problem.network
        budget = self.worth(self.price, network.capacity)
        preloaded = math.fsum(self.price * self.preload) if network.reserve is None else 0.0
        return (self.paid_at_least(self.distance) + preloaded) / budget if budget else 0.0

    def within(self, key: str, least: float, most: float) -> float:
        """Return a figure of the summary, which must lie in the range."""
        if not least * (1 - TOLERANCE) <= self.stated(key) <= most * (1 + TOLERANCE):
            raise self.wrong(key, f"the files give {least:.12g}" + f" to {most:.12g}" * (most != least))
        return self.stated(key)

    def must_be_recorded(self, key: str, column: str) -> None:
        """Compare a figure that the routing does not determine with the last row of metrics.csv."""
        last = np.nan_to_num(Sheet(self.folder, "metrics.csv").floats(column)[-1:])
        if not close(last, np.array([self.stated(key)])).any():
            raise self.wrong(key, f"the last row of metrics.csv has another {column}")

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
    """Further fields of the summary. `verify` names any number there that is not among these."""
    loads: Floats | None = None
    """The links' loads, if they are not the sums of the paths' flows."""
    has_target: bool = True
    """Whether the status "converged" promises a gap within the target."""
    gap_tolerance: float = TOLERANCE
    taken: tuple[str, ...] = ()
    """What had to be taken on the result's word."""
    unchecked: tuple[str, ...] = ()
    """What the objective's files hold that was not worked out again."""
    infeasible: bool = False
    """Whether the prices prove that there is no solution."""
    may_rest: bool = False
    """Whether the rule may rest short of its target."""
    searched: bool = False
    """Whether the status is that of a search, even if the routing was only evaluated."""


class Check(NamedTuple):
    """An objective's independent check, which its `verify` module defines as `CHECK`."""

    recompute: Callable[[Claim], Recomputed]
    complete: Callable[[Problem, Path], Problem] = lambda problem, _: problem
    """Adds to the inputs what the objective reads beyond capacities and demands. It gets the folder too."""
    needs_demand: bool = True


def capacity_settings(folder: Path) -> dict[str, Any]:
    """Return the result's options for capacities. An early release's result has the defaults."""
    settings = read_summary(folder)["settings"]
    share = _number({"max_utilization": 1.0} | settings, "max_utilization")
    if not share > 0:
        raise Damaged(f"{folder / SUMMARY}: max_utilization {quote(settings['max_utilization'])} is no share")
    return {"max_utilization": share, "shared_capacity": settings.get("shared_capacity") is True}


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


def expect_rows(sheet: Sheet, count: int, source: str = "the inputs give") -> None:
    if sheet.length != count:
        raise Damaged(f"{sheet.path} has {sheet.length:,} rows, and {source} {count:,}")


def expect_table(sheet: Sheet, columns: Mapping[str, Column]) -> None:
    for name, column in columns.items():
        expect_rows(sheet, len(column))
        if column.dtype == object:
            expect_texts(sheet, name, column.tolist())
        else:
            expect(sheet, name, column)


def require(sheet: Sheet, holds: Flags, column: str, otherwise: str) -> None:
    for row in np.flatnonzero(~holds)[:1]:
        raise sheet.flaw(int(row), f"{column} {quote(sheet.cells[column][row])} {otherwise}")


def amounts(sheet: Sheet, column: str) -> Floats:
    found = sheet.floats(column)
    require(sheet, np.isfinite(found) & (found >= 0), column, "is not a number of 0 or more")
    return found
