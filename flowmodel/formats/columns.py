"""Read the columns that only some objectives use. An objective's `prepare` asks for them by name."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from flowmodel.errors import InputError, quote
from flowmodel.formats.demand_draft import ADDED_UP, DemandDraft
from flowmodel.model.demands import ClassOf, Demands, Key
from flowmodel.model.network import Network
from flowmodel.model.priorities import PRIORITY
from flowmodel.model.problem import Problem
from flowmodel.quantities import quantity

MOST_PRIORITIES = 64

Parser = Callable[[object, str], float]
"""A function that turns a cell into a number. Its second argument names the cell, for an error message."""


NO_CLASS, CLASS = ClassOf(""), ClassOf("class")


def read_link_column(problem: Problem, name: str, parse: Parser) -> Problem:
    """Return the problem with that column among its network's, if any link has a value in it."""
    network, listing = problem.network, problem.network.origin.listing
    rows = listing.rows([name]) if listing else ()
    values = np.array(
        [np.nan if _empty(row, name) else parse(row[name], f"{at}: {name}") for at, row in rows]
    )
    if np.isnan(values).all():
        return problem
    column = values[list(network.origin.rows)]
    problem = problem.having_read(listing, [name])
    return replace(problem, network=replace(network, columns={**network.columns, name: column}))


def read_demand_column(problem: Problem, name: str, parse: Parser) -> Problem:
    """Return the problem with that column among its demands', if any row has a value in it."""
    values: dict[Key, float] = {}
    class_of = problem.reading.class_of or NO_CLASS
    for where, row in _rows(problem, name, class_of.column):
        if not _empty(row, name):
            value = parse(row[name], f"{where}: {name}")
            key = _key(problem.network, row, where, class_of, problem.demands.usual_class)
            if values.setdefault(key, value) != value:
                raise InputError(f"{where}: {name} {quote(value)} differs from this pair's first; keep one")
    if not values:
        return problem
    problem = problem.having_read(problem.reading.listing, [name])
    demands = problem.demands
    column = np.array([values.get(key, np.nan) for key in demands.identities()])
    return replace(problem, demands=replace(demands, columns={**demands.columns, name: column}))


def split_classes(problem: Problem, class_of: ClassOf = CLASS) -> Problem:
    """Return the problem with one commodity for each pair and class, where reading made one for each pair."""
    rows, classes = [], []
    for where, row in _rows(problem, class_of.column):
        source, target, class_name = _key(problem.network, row, where, class_of)
        rows.append((source, target, quantity(row["demand"], "demand", where)))
        classes.append(class_name)
    wanted = dict.fromkeys(
        name for name, row in zip(classes, rows, strict=True) if row[2] and row[0] != row[1]
    )
    if problem.reading.listing is None or not any(wanted):
        return problem
    draft, usual = DemandDraft(problem.reading.listing.name), class_of.usual(list(filter(None, wanted)))
    draft.add_rows(rows)
    draft.classes = [name or usual for name in classes]
    found: list[str] = []
    demands = draft.finish(found)
    if usual and "" in wanted:
        found.append(f"{draft.name}: rows with no {class_of.column} were given {quote(usual)}")
    notes = [note for note in problem.reading.notes if not note.startswith(f"{draft.name}: {ADDED_UP}")]
    notes += [note for note in found if note not in notes]
    amount = demands.amount * float(problem.reading.options.get("scale") or 1.0)
    problem = problem.having_read(problem.reading.listing, [class_of.column])
    problem = problem.with_reading(notes=tuple(notes), class_of=class_of)
    return replace(problem, demands=replace(demands, amount=amount, usual_class=usual))


def read_priorities(problem: Problem) -> Problem:
    problem = split_classes(problem, PRIORITY)
    if problem.reading.listing is not None and (count := len(problem.demands.class_names)) > MOST_PRIORITIES:
        raise InputError(
            f"{problem.reading.listing.name} has {count:,} different priorities; group them into at most"
            f" {MOST_PRIORITIES}, or pass --column priority= to ignore them"
        )
    return problem


def classify_like(first: Problem, draft: DemandDraft) -> Demands:
    """Return a later matrix of a run, in classes as the first one was."""
    later = Problem(first.network, draft.finish([])).with_reading(listing=draft.listing)
    return (later if first.reading.class_of is None else split_classes(later, first.reading.class_of)).demands


def _rows(problem: Problem, name: str, *others: str) -> Iterable[tuple[str, Mapping[str, Any]]]:
    """Return the rows of the demands, or none if they lack the named column."""
    if problem.reading.listing is None or not problem.reading.listing.headings([name]):
        return ()
    return problem.reading.listing.rows([name, *filter(None, others)])


def _key(network: Network, row: Mapping[str, Any], where: str, class_of: ClassOf, usual: str = "") -> Key:
    source, target = (network.node(str(row[end]), where) for end in ("source", "target"))
    column = class_of.column
    return source, target, usual if _empty(row, column) else class_of.name(row[column], f"{where}: {column}")


def _empty(row: Mapping[str, Any], name: str) -> bool:
    return row.get(name) in (None, "")
