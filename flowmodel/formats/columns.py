"""Read the columns that only some objectives use. An objective's `prepare` asks for them by name."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from flowmodel.errors import InputError, quote
from flowmodel.formats.demand_draft import ADDED_UP, DemandDraft
from flowmodel.formats.parsing.numbers import quantity
from flowmodel.model.problem import Key, Network, Problem

Parser = Callable[[object, str], float]
"""A function that turns a cell into a number. Its second argument names the cell, for an error message."""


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


def read_demand_column(problem: Problem, name: str, parse: Parser, class_column: str = "") -> Problem:
    """Return the problem with that column among its demands', if any row has a value in it.

    `class_column` is the column that `split_classes` was given, if the problem has classes.
    """
    values: dict[Key, float] = {}
    for where, row in problem.listing.rows([name, *filter(None, [class_column])]) if problem.listing else ():
        if not _empty(row, name):
            value = parse(row[name], f"{where}: {name}")
            if values.setdefault(_key(problem.network, row, where, class_column), value) != value:
                raise InputError(f"{where}: {name} {quote(value)} differs from this pair's first; keep one")
    if not values:
        return problem
    problem = problem.having_read(problem.listing, [name])
    demands = problem.demands
    column = np.array([values.get(key, np.nan) for key in demands.identities()])
    return replace(problem, demands=replace(demands, columns={**demands.columns, name: column}))


def split_classes(problem: Problem, class_column: str = "class") -> Problem:
    """Return the problem with one commodity for each pair and class, where reading made one for each pair."""
    if problem.listing is None:
        return problem
    draft = DemandDraft(problem.listing.name)
    rows, classes = [], []
    for where, row in problem.listing.rows([class_column]):
        source, target, class_name = _key(problem.network, row, where, class_column)
        rows.append((source, target, quantity(row["demand"], "demand", where)))
        classes.append(class_name)
    draft.add_rows(rows)
    draft.classes = classes if any(classes) else ()
    found: list[str] = []
    if (demands := draft.finish(found)).classes is None:
        return problem
    notes = [note for note in problem.notes if not note.startswith(f"{draft.name}: {ADDED_UP}")]
    notes += [note for note in found if note not in notes]
    amount = demands.amount * float(problem.read_options.get("scale") or 1.0)
    problem = problem.having_read(problem.listing, [class_column])
    return replace(problem, demands=replace(demands, amount=amount), notes=tuple(notes))


def _key(network: Network, row: Mapping[str, Any], where: str, class_column: str) -> Key:
    source, target = (network.node(str(row[end]), where) for end in ("source", "target"))
    return source, target, "" if _empty(row, class_column) else str(row[class_column])


def _empty(row: Mapping[str, Any], name: str) -> bool:
    return row.get(name) in (None, "")
