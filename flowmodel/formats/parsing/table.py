"""A grid's columns by evenflow's names, with any common decimal mark and unit of rate."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Flags, Floats, Ints
from flowmodel.errors import InputError, quote
from flowmodel.formats.parsing.bulk import amounts_in, is_plain, out_of_range, shapes_of
from flowmodel.formats.parsing.formulas import unescape_formula
from flowmodel.formats.parsing.grid import Grid
from flowmodel.formats.parsing.header import Chosen, missing_column, names_columns
from flowmodel.formats.parsing.margins import without_margins
from flowmodel.formats.parsing.matching import Fit, match_columns, misfit
from flowmodel.formats.parsing.numbering import number_cells
from flowmodel.formats.parsing.rates import unit_in_heading
from flowmodel.formats.parsing.rows import JOINT
from flowmodel.formats.parsing.vocabulary import (
    MISSING,
    UNLIMITED,
    Heading,
    is_decorative,
    parse_heading,
    term_of,
)
from flowmodel.model.fields import IGNORED, UNUSED, USED, Field
from flowmodel.progress import report_progress
from flowmodel.quantities import decimal_mark, quantity, respell

_VEHICLES = re.compile(r"(?:veh\w*|pc[ue]s?|trips)(?:\s?(?:/|per)\s?h\w*)?|vph", re.IGNORECASE)
NAMING = (
    "source",
    "target",
    "id",
    "circuit",
    "node",
    "class",
    "group",
    "link",
    "nodes",
    "links",
    "waypoints",
    "router",
    "neighbor",
    "via",
    "from_link",
    "to_link",
)
"""In these columns a cell such as NA is a name."""


class Rates(NamedTuple):
    values: Floats
    """The numbers, with NaN for an empty cell."""
    unit: float | None
    """Their unit in bit/s, if the table states one."""


class Coded(NamedTuple):
    """A column's different cells in order of first mention, and each row's place among them."""

    names: list[str]
    codes: Ints


class Table:
    def __init__(
        self,
        grid: Grid,
        needed: Sequence[str],
        optional: Sequence[str] = (),
        chosen: Chosen = (),
        fits: Mapping[str, Fit] | None = None,
        sided: bool = False,
    ) -> None:
        """Find the columns. `fits` judges those with a likely name, and `sided` allows _ab and _ba pairs."""
        grid = without_margins(grid) if "target" in needed else grid
        self.grid, self.names, self.notes = grid, (*needed, *optional), list(grid.notes)
        units = dict.fromkeys(("capacity_unit", "demand_unit", "count_unit"), _are_units)
        self._places = match_columns(grid, self.names, chosen, {**units, **(fits or {})}, sided)
        self._verdicts: dict[int, Field] = {}
        self._unlimited = set[str]()
        for name in (name for name in needed if name not in self._places):
            if names_columns(grid.header.cells, [name], chosen):
                raise InputError(
                    f"{grid.at(0)}: no column is filled with the {name} of each row;"
                    f" fill it in, or name it with --column {name}=HEADER"
                )
            raise missing_column(grid.header_place, grid.header, needed, chosen)

    def __iter__(self) -> Iterator[tuple[str, tuple[str, ...]]]:
        """Yield each row's location and cells, with "" for an absent cell."""
        rows = zip(*map(self.cells, self.names), strict=True)
        return zip(map(self.grid.at, range(len(self.grid))), rows, strict=True)

    def has(self, name: str) -> bool:
        return name in self._places

    def has_side(self, side: str) -> bool:
        return any(side in places for places in self._places.values())

    def filled(self, side: str) -> list[bool]:
        """Return whether each row has a cell in any column of that direction."""
        columns = (self.grid.cells(places[side]) for places in self._places.values() if side in places)
        return list(map(any, zip(*columns, strict=True)))

    def headings_of(self, names: Sequence[str]) -> list[str]:
        """Return the headings, as they are written, of the columns that have these names."""
        places = (at for name in names for at in self._places.get(name, {}).values())
        return [self.grid.header.cells[at].strip() for at in places]

    def heading(self, name: str) -> Heading:
        """Return the name and the unit in the heading of a column, or two empty strings if it is absent."""
        at = next(iter(self._places.get(name, {}).values()), None)
        return Heading("", "") if at is None else parse_heading(self.grid.header.cells[at], loosely=True)

    def cells(self, name: str, side: str = "") -> list[str]:
        """Return a column's cells, with numbers rewritten as Python reads them.

        The cells of one direction's column overrule those of the column for both.
        """
        found: list[str] = []
        for at in self._columns(name, side):
            cells = self.grid.cells(at)
            if name not in NAMING and not MISSING.isdisjoint(cells):
                cells = ["" if cell in MISSING else cell for cell in cells]
            if term_of(name).kind == "text":
                cells = [unescape_formula(cell) if cell[:1] == "'" else cell for cell in cells]
            elif not self._plain and at not in self.grid.typed:
                cells = list(map({cell: respell(cell, self._mark) for cell in set(cells)}.__getitem__, cells))
            found = [own or both for own, both in zip(cells, found, strict=True)] if found else cells
        return found or [""] * len(self.grid)

    def coded(self, name: str) -> Coded:
        cells, codes = number_cells(self._pieces(self._places[name][""]))
        return Coded([unescape_formula(cell.strip()) for cell in cells], codes)

    def rates(self, name: str, side: str = "", unit: float | None = None, required: bool = False) -> Rates:
        """Return a column of rates, in `unit` if both that and the table's unit are known.

        A cell's own unit overrules that in a column of units, which overrules the heading's.
        """
        found = Rates(np.full(len(self.grid), np.nan), None)
        for at in self._columns(name, side):
            values, stated = self._convert(name, at, *self._amounts(name, at, required), found.unit or unit)
            found = Rates(np.where(np.isnan(values), found.values, values), stated or found.unit)
        return found

    def unlimited(self, name: str) -> None:
        """Let a column of rates have cells that say there is no limit. Those are read as infinite."""
        self._unlimited.add(name)

    def unread(self) -> list[int]:
        """Return the columns that no name has taken."""
        taken = {at for places in self._places.values() for at in places.values()} | self._verdicts.keys()
        return [at for at in range(len(self.grid.pieces)) if at not in taken]

    def set_aside(self, name: str, hint: str = "", role: str = UNUSED) -> None:
        """Record that a column was recognized but not used, with a hint as to why."""
        for at in self._places.pop(name, {}).values():
            self._verdicts[at] = Field(self.grid.name, self.grid.header.cells[at].strip(), name, role, hint)

    def fields(self) -> list[Field]:
        """Return what became of each column that is not empty."""
        grid, found = self.grid, list(self.grid.fields)
        used = {
            at: f"{name}_{side}".rstrip("_")
            for name, places in self._places.items()
            for side, at in places.items()
        }
        for at, heading in enumerate(map(str.strip, grid.header.cells)):
            if at in used or at in self._verdicts:
                found.append(self._verdicts.get(at) or Field(grid.name, heading, used[at], USED))
            elif not grid.is_empty(at):
                role = IGNORED if is_decorative(heading) and (heading or not at) else UNUSED
                hint = misfit(grid, at, [name for name in self.names if name not in self._places])
                found.append(
                    Field(grid.name, heading or f"column {at + 1}", "", role, hint * (role == UNUSED))
                )
        return found

    def _columns(self, name: str, side: str) -> list[int]:
        places = self._places.get(name, {})
        return [places[key] for key in dict.fromkeys(("", side)) if key in places]

    def _pieces(self, at: int) -> Iterator[str]:
        pieces, heading = self.grid.pieces[at], quote(self.grid.header.cells[at])
        for number, piece in enumerate(pieces):
            report_progress(f"Reading {self.grid.name}, column {heading}", number / len(pieces))
            yield piece

    @cached_property
    def _numeric_pieces(self) -> list[str]:
        numeric = (places for name, places in self._places.items() if term_of(name).kind != "text")
        columns = {at for places in numeric for at in places.values()} - self.grid.typed
        return [piece for at in sorted(columns) for piece in self.grid.pieces[at]]

    @cached_property
    def _plain(self) -> bool:
        plain = all(map(is_plain, self._numeric_pieces))
        if plain and self.grid.header.separator == ";":
            dotted = [piece for piece in self._numeric_pieces if "." in piece]
            if dotted and decimal_mark(shapes_of(dotted)) is None:
                cell = quote(next(cell.strip() for cell in dotted[0].split(JOINT) if "." in cell))
                self.notes.append(f"{self.grid.name}: the point in {cell} was taken as a decimal point")
        return plain

    @cached_property
    def _mark(self) -> str | None:
        return "." if self._plain else decimal_mark(shapes_of(self._numeric_pieces))

    def _amounts(self, name: str, at: int, required: bool) -> tuple[Floats, Flags]:
        mark, parts, start = "." if at in self.grid.typed else self._mark, [], 0
        for piece in self._pieces(at):
            values, rated = amounts_in(piece, mark)
            if len(bad := np.flatnonzero(out_of_range(values))):
                cells = piece.split(JOINT)
                for row in (row for row in bad.tolist() if required or cells[row].strip() not in MISSING):
                    if name in self._unlimited and cells[row].strip().casefold() in UNLIMITED:
                        values[row] = np.inf
                        continue
                    cell = values[row] if rated[row] else respell(cells[row].strip(), mark)
                    quantity(cell, name, self.grid.at(start + row))
            parts.append((np.abs(values), rated))
            start += len(values)
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    def _convert(self, name: str, at: int, values: Floats, rated: Flags, unit: float | None) -> Rates:
        heading = parse_heading(self.grid.header.cells[at], loosely=True)
        stated = unit_in_heading(heading.unit)
        if heading.name == "linkspeedraw":
            stated = 1.0
            self.set_aside("capacity_unit", role=IGNORED)
        if heading.unit and stated is None and not _VEHICLES.fullmatch(heading.unit):
            self.remark(f"the unit {quote(heading.unit)} is unknown, so the numbers stand as they are")
        if stated is None and not rated.any() and not self.has(f"{name}_unit"):
            return Rates(values, None)
        each = np.full(len(values), stated or np.nan)
        if self.has(f"{name}_unit"):
            listed = self._listed_units(f"{name}_unit")
            each, kinds = np.where(np.isnan(listed), each, listed), np.unique(listed[listed > 0])
            stated = stated or (float(kinds[0]) if len(kinds) == 1 else None)
        each[rated] = 1.0
        if (np.isnan(each) & (values > 0)).any():
            self.remark("only some numbers have a unit; the others were taken as bit/s")
        each, unit = np.nan_to_num(each, nan=1.0), unit or stated or 1.0
        return Rates(np.where(each == unit, values, values * each / unit), unit)

    def _listed_units(self, name: str) -> Floats:
        names, codes = self.coded(name)
        for code, cell in enumerate(names):
            if cell and unit_in_heading(cell) is None:
                where = self.grid.at(int(np.argmax(codes == code)))
                raise InputError(f"{where}: the unit {quote(cell)} is unknown; write one such as Mbit/s")
        return np.array([unit_in_heading(cell) or np.nan for cell in names])[codes]

    def remark(self, note: str) -> None:
        """Add a note, once."""
        if f"{self.grid.name}: {note}" not in self.notes:
            self.notes.append(f"{self.grid.name}: {note}")


def _are_units(cells: set[str]) -> bool:
    return any(map(unit_in_heading, cells))
