"""Read turns' penalties and bans, from the table of --turns and from GMNS's movement.csv."""

import os
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowmodel.errors import InputError, error_at, pluralize, quote, suggestion
from flowmodel.formats.link_words import TRUTH, admits, bars_cars, word_in
from flowmodel.formats.listings import TableListing
from flowmodel.formats.parsing.grid import Grid, parse_grid
from flowmodel.formats.parsing.table import Table
from flowmodel.formats.parsing.text import decode_text
from flowmodel.formats.parsing.vocabulary import UNLIMITED, bare, parse_heading
from flowmodel.formats.turn_tables import BY_LINKS, BY_NODES, turn_choices
from flowmodel.model.fields import IGNORED, UNUSED, Field, mark_used
from flowmodel.model.network import Network, folded_name
from flowmodel.model.problem import Problem
from flowmodel.model.turns import Turns, turns_at
from flowmodel.quantities import quantity

SECONDS = {"s": 1, "sec": 1, "seconds": 1, "min": 60, "mins": 60, "minutes": 60, "h": 3600, "hours": 3600}
BANS = ("banned", "ban", "prohibited", "forbidden", *UNLIMITED)
OF_MOVEMENTS = ("mvmtid", "startiblane", "endiblane", "startoblane", "endoblane", "mvmtcode", "mvmttxtid")
"""The columns of movement.csv that only describe a movement."""

Pair = tuple[int, int]


class _Row(NamedTuple):
    where: str
    pairs: list[Pair]
    penalty: float
    classes: list[int]


def read_turns(problem: Problem) -> Problem:
    """Return the problem with its turns, if it has any. The rows of --turns overrule movement.csv."""
    origin, given = problem.network.origin, problem.network.origin.turns
    if given is None and origin.movements is None:
        return problem
    if problem.restricted and given is not None:
        raise InputError(
            "--turns needs every path to be allowed; drop it, or the limits on paths and any rule of your own"
        )
    if problem.restricted and origin.movements is not None:
        return problem.with_notes(f"{origin.movements.name} was left unread, since the paths are limited")
    reader, grids = _Reader(problem), [given.grid] if isinstance(given, TableListing) else []
    if origin.movements is not None:
        text, name = (
            decode_text(*origin.movements, problem.reading.options.get("encoding")),
            origin.movements.name,
        )
        grids[:0] = [parse_grid(text, BY_LINKS)] if "\n" in text.content.strip() else []
        for file in {each.file for each in problem.reading.fields}:
            problem = problem.with_reading(
                fields=mark_used(problem.reading.fields, file, [os.path.basename(name)])
            )
    tables = [(_lists_movements(grid), list(reader.rows(grid))) for grid in grids]
    pairs = np.array([pair for _, rows in tables for row in rows for pair in row.pairs], np.int32)
    fields = tuple(dict.fromkeys((*problem.reading.fields, *reader.fields)))
    problem = problem.with_reading(fields=fields).with_notes(*reader.notes)
    if not len(pairs):
        return problem
    first, second = turns_at(problem.network, problem.network.head[pairs[:, 0]])
    turns = Turns(first, second, np.zeros(len(first) * max(len(problem.vehicles), 1)))
    numbers = {pair: at for at, pair in enumerate(zip(first.tolist(), second.tolist(), strict=True))}
    for grid, (are_movements, rows) in zip(grids, tables, strict=True):
        if are_movements:
            problem = problem.with_notes(_set_movements(problem.network, turns, numbers, rows, grid.name))
        else:
            _set_listed(turns, numbers, rows)
    return replace(problem, turns=turns)


def _lists_movements(grid: Grid) -> bool:
    return {"iblinkid", "oblinkid"} <= set(map(bare, grid.header.cells))


def _set_movements(
    network: Network, turns: Turns, numbers: dict[Pair, int], rows: list[_Row], name: str
) -> str:
    """Ban what is not listed at a node that has movements, and say so. Lanes may list a movement twice."""
    nodes = np.unique([network.head[first] for row in rows for first, _ in row.pairs])
    real = np.maximum(turns.first, turns.second) < network.listed_links
    ruled, penalties = np.isin(network.head[turns.first], nodes) & real, turns.penalties
    penalties[:, ruled] = np.inf
    for row in rows:
        at = np.ix_(row.classes, [numbers[pair] for pair in row.pairs])
        penalties[at] = np.minimum(penalties[at], row.penalty)
    banned = int((ruled & np.isinf(penalties).all(axis=0)).sum())
    return (
        f"{name}: at the {pluralize(len(nodes), 'node')} that it has movements for, those not listed are"
        f" banned, which is {pluralize(banned, 'turn')}; --turns none leaves the file unread"
    )


def _set_listed(turns: Turns, numbers: dict[Pair, int], rows: list[_Row]) -> None:
    """A row of one class overrules a row of all."""
    penalties, earlier = turns.penalties, dict[tuple[Pair, tuple[int, ...]], _Row]()
    for row in sorted(rows, key=lambda row: -len(row.classes)):
        for pair in row.pairs:
            if (other := earlier.setdefault((pair, tuple(row.classes)), row)).penalty != row.penalty:
                raise InputError(f"{row.where}: {other.where} says otherwise of this turn; keep one")
            penalties[row.classes, numbers[pair]] = row.penalty


class _Reader:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._network = problem, problem.network
        self.notes, self.fields = list[str](), list[Field]()
        self._ends = self._network.ends()
        self._between, self._called = defaultdict[Pair, list[int]](list), defaultdict[str, list[int]](list)
        for link, ends in enumerate(self._ends):
            self._between[ends].append(link)
            self._called[folded_name(self._network.ids[link])].append(link)

    def rows(self, grid: Grid) -> Iterator[_Row]:
        movements, chosen = _lists_movements(grid), turn_choices(self._network.origin.chosen)
        table = Table(grid, (), (*BY_LINKS, *BY_NODES, "penalty", "banned", "class", "modes"), chosen)
        if not (all(map(table.has, BY_NODES)) or all(map(table.has, BY_LINKS))):
            raise InputError(
                f"{grid.header_place}: no columns name a turn; add from, via and to, or from_link and to_link"
            )
        if not (movements or table.has("penalty") or table.has("banned")):
            raise InputError(
                f"{grid.header_place}: no column says what holds for a turn; add penalty, or banned with a 1"
            )
        scale, skipped = self._scale(table, movements), list[str]()
        for where, (*naming, penalty, banned, vehicle, modes) in table:
            try:
                pairs = self._pairs(*naming)
            except InputError as error:
                if not movements:
                    raise error_at(where, error) from None
                skipped.append(str(error_at(where, error)))
                continue
            yield _Row(
                where, pairs, scale * _penalty(penalty, banned, where), self._classes(vehicle, modes, where)
            )
        if skipped:
            table.notes.append(
                f"left out {pluralize(len(skipped), 'movement')}, such as that of {skipped[0]}"
            )
        self.notes += table.notes
        self.fields += (
            each._replace(role=IGNORED)
            if each.role == UNUSED and bare(each.heading) in OF_MOVEMENTS
            else each
            for each in table.fields()
        )

    def _scale(self, table: Table, movements: bool) -> float:
        """Return the factor that puts the penalties in the unit of the links' times."""
        unit = table.heading("penalty").unit.casefold() or "seconds" * movements
        if not unit or not table.has("penalty"):
            return 1.0
        if unit not in SECONDS:
            raise InputError(f"{table.grid.header_place}: the unit {quote(unit)} is unknown; write s or min")
        timed = (
            each.heading for each in self._problem.reading.fields if each.name.startswith("free_flow_time")
        )
        stated = parse_heading(next(timed, ""), loosely=True).unit.casefold()
        table.remark(
            f"the penalties are in {unit}, and the links' times were taken to be in {stated or 'minutes'}"
        )
        return SECONDS[unit] / SECONDS.get(stated, 60)

    def _pairs(self, from_link: str, to_link: str, *names: str) -> list[Pair]:
        """Return the turns that fit all that a row says."""
        if not ((from_link and to_link) or all(names)):
            raise InputError("the row names no turn; fill in from, via and to, or from_link and to_link")
        nodes = [self._network.node(name) if name else None for name in names]
        before, after = self._links(from_link, *nodes[:2]), self._links(to_link, *nodes[1:])
        pairs = [(a, b) for a in before for b in after if self._ends[a][1] == self._ends[b][0]]
        if not pairs:
            raise InputError(
                f"link {quote(to_link)} does not begin where {quote(from_link)} ends; correct one"
            )
        return pairs

    def _links(self, link_id: str, tail: int | None, head: int | None) -> list[int]:
        network, found = self._network, list[int]()
        if link_id:
            alike = self._called.get(folded_name(link_id)) or network.links_called(link_id)
            found = [link for link in alike if network.ids[link] == link_id] or alike
        elif tail is not None and head is not None:
            found = self._between.get((tail, head), [])
        ends = {link: self._ends[link] for link in found}
        found = [link for link, (a, b) in ends.items() if a != b and tail in (a, None) and head in (b, None)]
        if not found:
            which = f"no link {quote(link_id)}" if link_id else "no link"
            where = (
                f" {word} {quote(network.nodes[node])}"
                for word, node in (("from", tail), ("to", head))
                if node is not None
            )
            raise InputError(
                f"{which} leads{''.join(where) or ' anywhere'}; check the order and the directions"
            )
        return found

    def _classes(self, name: str, modes: str, where: str) -> list[int]:
        vehicles = self._problem.vehicles
        names = [each.name for each in vehicles] or [""]
        if name and name not in names:
            remedy = suggestion(
                name, names, "give the demands that class and use --rule descent, or drop the row"
            )
            raise InputError(f"{where}: the demands have no class {quote(name)}; {remedy}")
        uses = [each.uses for each in vehicles] or [""]
        return [
            at
            for at, use in enumerate(uses)
            if name in ("", names[at]) and (admits(modes, use) if use else not bars_cars(modes))
        ]


def _penalty(penalty: str, banned: str, where: str) -> float:
    if (word := word_in(banned)) and word not in (*TRUTH, *BANS):
        raise InputError(f"{where}: banned {quote(banned)} is unknown; write 1 or 0")
    if TRUTH.get(word, bool(word)) or penalty.casefold() in BANS:
        return np.inf
    if penalty.startswith("-"):
        raise InputError(f"{where}: penalty {quote(penalty)} is negative; if it means a ban, write banned")
    return quantity(penalty or 0, "penalty", where)
