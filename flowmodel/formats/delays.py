"""Read the links' delays, and the demands' limits on them."""

import re
from collections import defaultdict
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from flowmodel.errors import InputError, pluralize, quote, some_of
from flowmodel.formats.columns import NO_CLASS, is_empty, read_link_column, row_key, with_classes
from flowmodel.formats.parsing.vocabulary import UNLIMITED, parse_heading
from flowmodel.model.demands import Key
from flowmodel.model.origin import Listing
from flowmodel.model.priorities import priority_named
from flowmodel.model.problem import Problem
from flowmodel.quantities import quantity

SECONDS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}
_SPELLINGS = {"s": "s|sec(ond)?s?", "ms": "ms(ecs?)?|millis(econds?)?", "ns": "ns(ecs?)?|nanoseconds?"}
_SPELLINGS["µs"] = "[u\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]s(ecs?)?|microseconds?"
_WITH_UNIT = re.compile(r"(.*[0-9.])\s*([^\W\d_]+)")


class _Row(NamedTuple):
    key: Key
    demand: float
    limit: float
    label: str


def read_delays(problem: Problem, needed_by: str = "") -> Problem:
    """Return the problem with the column `delay`. Flawed delays stay unread, unless something needs them."""
    if "delay" in problem.network.columns:
        return problem
    try:
        return _read_delays(problem, needed_by)
    except InputError:
        if needed_by:
            raise
        return problem


def _read_delays(problem: Problem, needed_by: str) -> Problem:
    unit = _unit_of(problem.network.origin.listing, "delay")
    problem = read_link_column(problem, "delay", partial(_duration, unit, unit))
    network = problem.network
    if (delay := network.columns.get("delay")) is None:
        raise InputError(
            f"{needed_by}: no link has a delay; add that column, or name it with --column delay=HEADER"
        )
    if bare := dict.fromkeys(network.ids[link] for link in np.flatnonzero(np.isnan(delay) & network.usable)):
        raise InputError(
            f"{needed_by}: no delay on {pluralize(len(bare), 'link')}"
            f" ({some_of(bare, len(bare))}); fill it in"
        )
    columns = {**network.columns, "delay": np.nan_to_num(delay, nan=np.nanmax(delay))}
    return replace(problem, network=replace(network, columns=columns)).with_reading(delay_unit=unit)


def read_delay_limits(problem: Problem, max_stretch: float | None) -> Problem:
    """Return the problem with any delays, and with the limits of the option and of the demands."""
    problem = replace(read_delays(problem, "--max-stretch" if max_stretch else ""), max_stretch=max_stretch)
    listing = problem.reading.listing
    if listing is None or problem.reading.options.get("all_paths") or not listing.headings(["max_delay"]):
        return problem
    class_of, unit = problem.reading.class_of or NO_CLASS, _unit_of(listing, "max_delay")
    listed = list(listing.rows(["max_delay", "class", *filter(None, [class_of.column])]))
    if all(is_empty(row, "max_delay") for _, row in listed):
        return problem
    try:
        problem = read_delays(problem, f"{listing.name} has max_delay").having_read(listing, ["max_delay"])
    except InputError as error:
        raise InputError(f"{error}; --all-paths lifts the limits") from None
    if unit and not problem.reading.delay_unit:
        problem = problem.with_notes(
            f"only the limits state a unit, so the delays were taken to be in {unit}"
        )
        problem = problem.with_reading(delay_unit=unit)
    parse = partial(_duration, unit, problem.reading.delay_unit)
    rows = [
        _Row(
            row_key(problem.network, row, where, class_of, problem.demands.usual_class),
            quantity(row["demand"], "demand", where),
            np.inf
            if str(row.get("max_delay")).casefold() in ("", "none", *UNLIMITED)
            else parse(row["max_delay"], f"{where}: max_delay"),
            str(row.get("class") or ""),
        )
        for where, row in listed
    ]
    classes = _classes_apart(rows)
    if any(name != row.key[2] for name, row in zip(classes, rows, strict=True)):
        amounts = [(*row.key[:2], row.demand) for row in rows]
        problem = with_classes(problem, amounts, classes, problem.demands.usual_class)
        problem = problem.having_read(listing, ["class"])
    limits = {(*row.key[:2], name): row.limit for name, row in zip(classes, rows, strict=True) if row.demand}
    demands = problem.demands
    column = np.array([limits.get(key, np.inf) for key in demands.identities()])
    return replace(problem, demands=replace(demands, columns={**demands.columns, "max_delay": column}))


def _classes_apart(rows: list[_Row]) -> list[str]:
    """Name each row's class so that the rows of one commodity have one limit.

    The names are the input's own where those do that, and cannot be taken for priorities.
    """
    of_key, of_label = defaultdict[Key, set[float]](set), defaultdict[object, set[float]](set)
    for row in (row for row in rows if row.demand):
        of_key[row.key].add(row.limit)
        of_label[row.key, row.label].add(row.limit)
    labelled = all(len(each) == 1 for each in of_label.values())
    labelled &= all(priority_named(row.label) is None for row in rows)

    def name(row: _Row) -> str:
        if len(of_key[row.key]) < 2 and (row.key[2] or not labelled):
            return row.key[2]
        own = row.label if labelled else f"within {row.limit!r}".removesuffix(".0") * (row.limit < np.inf)
        return f"{row.key[2]} {own}".strip()

    return [name(row) for row in rows]


def _unit_named(text: str) -> str:
    return next((unit for unit, spelt in _SPELLINGS.items() if re.fullmatch(spelt, text.casefold())), "")


def _unit_of(listing: Listing | None, column: str) -> str:
    """Return the unit in a column's heading, or else that of its first cell that has one, or ""."""
    if listing is None or not (headings := listing.headings([column])):
        return ""
    cells = (_WITH_UNIT.fullmatch(str(row.get(column))) for _, row in listing.rows([column]))
    return _unit_named(parse_heading(headings[0], loosely=True).unit) or next(
        (_unit_named(found[2]) for found in cells if found), ""
    )


def _duration(stated: str, wanted: str, cell: object, what: str) -> float:
    """Return a cell in the `wanted` unit. It is in the `stated` one unless it names its own."""
    if found := _WITH_UNIT.fullmatch(str(cell)):
        cell, stated = found[1], _unit_named(found[2])
        if not stated:
            raise InputError(f"{what} {quote(found[0])} has an unknown unit; write one such as 30 ms")
    value = quantity(cell, what)
    return value * SECONDS[stated] / SECONDS[wanted] if stated and wanted and stated != wanted else value
