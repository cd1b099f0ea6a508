"""Read the columns that only some objectives use. An objective's `prepare` asks for them by name."""

from collections.abc import Callable, Iterable, Mapping, Sequence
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
        [np.nan if is_empty(row, name) else parse(row[name], f"{at}: {name}") for at, row in rows]
    )
    if np.isnan(values).all():
        return problem
    column = np.pad(values[list(network.origin.rows)], (0, network.origin.connectors))
    problem = problem.having_read(listing, [name])
    return replace(problem, network=replace(network, columns={**network.columns, name: column}))


def read_demand_column(problem: Problem, name: str, parse: Parser) -> Problem:
    """Return the problem with that column among its demands', if any row has a value in it."""
    values: dict[Key, float] = {}
    class_of = problem.reading.class_of or NO_CLASS
    for where, row in _rows(problem, name, class_of.column):
        if not is_empty(row, name):
            value = parse(row[name], f"{where}: {name}")
            key = row_key(problem.network, row, where, class_of, problem.demands.usual_class)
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
        source, target, class_name = row_key(problem.network, row, where, class_of)
        rows.append((source, target, quantity(row["demand"], "demand", where)))
        classes.append(class_name)
    wanted = dict.fromkeys(
        name for name, row in zip(classes, rows, strict=True) if row[2] and row[0] != row[1]
    )
    if problem.reading.listing is None or not any(wanted):
        return problem
    usual = class_of.usual(list(filter(None, wanted)))
    note = f"{problem.reading.listing.name}: rows with no {class_of.column} were given {quote(usual)}"
    problem = with_classes(problem, rows, [name or usual for name in classes], usual)
    problem = problem.having_read(problem.reading.listing, [class_of.column]).with_reading(class_of=class_of)
    return problem.with_notes(*[note] * (bool(usual) and "" in wanted and note not in problem.reading.notes))


def with_classes(
    problem: Problem, rows: Sequence[tuple[int, int, float]], classes: Sequence[str], usual: str
) -> Problem:
    """Return the problem with its demands made anew from the rows of its listing, each in that class."""
    assert problem.reading.listing is not None
    draft, found = DemandDraft(problem.reading.listing.name), list[str]()
    draft.add_rows(rows)
    draft.classes = classes
    demands = draft.finish(found)
    notes = [note for note in problem.reading.notes if not note.startswith(f"{draft.name}: {ADDED_UP}")]
    notes += [note for note in found if note not in notes]
    amount = demands.amount * float(problem.reading.options.get("scale") or 1.0)
    problem = problem.with_reading(notes=tuple(notes))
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


def row_key(network: Network, row: Mapping[str, Any], where: str, class_of: ClassOf, usual: str = "") -> Key:
    """Return the commodity that a row of the demands belongs to."""
    source, target = (network.node(str(row[end]), where) for end in ("source", "target"))
    column = class_of.column
    return (
        source,
        target,
        usual if is_empty(row, column) else class_of.name(row[column], f"{where}: {column}"),
    )


def is_empty(row: Mapping[str, Any], name: str) -> bool:
    return row.get(name) in (None, "")
