"""Cells under headings, held column by column. Files, DataFrames and graphs' attributes all become one."""

from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np

from flowmodel.arrays import Indices
from flowmodel.errors import InputError, quote
from flowmodel.formats.parsing.header import Chosen, Header, header_of
from flowmodel.formats.parsing.rates import unit_mentioned
from flowmodel.formats.parsing.rows import JOINT, Batch, Rows, plain_columns, skipped_note
from flowmodel.formats.parsing.text import Text
from flowmodel.model.fields import UNUSED, Field

PIECE_CELLS = 2**13


@dataclass
class Grid:
    name: str
    header: Header
    header_place: str
    pieces: list[list[str]]
    """Each column's cells, joined in pieces that hold the same rows in every column."""
    rows: Indices | Sequence[str]
    """Each row's number, or else a description of its place."""
    row_word: str = "line"
    typed: frozenset[int] = frozenset()
    """The columns that were numbers and not text, so that a point in them is a decimal point."""
    notes: list[str] = field(default_factory=list)
    fields: list[Field] = field(default_factory=list)
    """What stands above the header and might have mattered."""

    def __len__(self) -> int:
        return len(self.rows)

    def at(self, row: int) -> str:
        """Describe a row's location, for a message."""
        place = self.rows[row]
        return place if isinstance(place, str) else f"{self.name} {self.row_word} {place}"

    def cells(self, column: int) -> list[str]:
        return [cell.strip() for piece in self.pieces[column] for cell in piece.split(JOINT)]

    def distinct(self, column: int) -> set[str]:
        """Return the column's different cells, without the empty one."""
        found = {cell for piece in self.pieces[column] for cell in set(piece.split(JOINT))}
        return {cell.strip() for cell in found} - {""}

    def is_empty(self, column: int) -> bool:
        return not any(piece.replace(JOINT, "").strip() for piece in self.pieces[column])


def parse_grid(text: Text, needed: Sequence[str], chosen: Chosen = (), names: Container[str] = ()) -> Grid:
    """Parse the table whose header names the needed columns.

    A row that begins as a comment does is live if all rows do, or if its first cell is one of the `names` or
    stands in another column too.
    """
    header = header_of(text, needed, chosen)
    grid, comments = _parse(text, header, ())
    if comments:
        width = len(header.cells)
        others = {cell.strip() for cells in comments.values() for cell in cells[1:]}
        others.update(*(grid.distinct(column) for column in range(1, width)))
        live = {
            line
            for line, (first, *_) in comments.items()
            if not len(grid) or (first.strip("#/% ") and (first in names or first in others))
        }
        grid = _parse(text, header, live)[0] if live else grid
        grid.notes += skipped_note(text, [line for line in comments if line not in live])
    if not len(grid):
        raise InputError(f"{text.name}: there are no rows under the header; check that it was saved in full")
    grid.fields += _above(text, header)
    return grid


def _parse(text: Text, header: Header, live: Container[int]) -> tuple[Grid, dict[int, list[str]]]:
    """Return the grid, and the comments that have a row's number of cells."""
    rows, width = Rows(text, header.separator, header.line, live), len(header.cells)
    if (pieces := plain_columns(text, header.separator, header.line, width)) is not None:
        count, first = sum(piece.count(JOINT) + 1 for piece in pieces[0]), header.line + 1 + text.offset
        return Grid(text.name, header, text.at(header.line), pieces, np.arange(first, first + count)), {}
    pieces = [list[str]() for _ in range(width)]
    lines: list[Indices] = [np.empty(0, np.int64)]
    for batch in rows.batches(width):
        columns = list(zip(*batch.rows, strict=True)) if set(map(len, batch.rows)) == {width} else []
        if not any(all(map(str.strip, column)) for column in columns):
            batch = _tidy(text, header, batch)
            columns = list(zip(*batch.rows, strict=True))
        for column, cells in zip(pieces, columns, strict=False):
            column.append(JOINT.join(cells))
        lines.append(batch.lines + text.offset)
    comments = {line: cells for line, cells in rows.comments.items() if _is_whole(cells, header)}
    return Grid(text.name, header, text.at(header.line), pieces, np.concatenate(lines)), comments


def _is_whole(cells: list[str], header: Header) -> bool:
    width = len(header.cells)
    return not "".join([*header.cells[len(cells) :], *cells[width:]]).strip()


def _tidy(text: Text, header: Header, batch: Batch) -> Batch:
    """Return the batch without its empty rows, and with every row as wide as the header."""
    kept, width = [at for at, cells in enumerate(batch.rows) if "".join(cells).strip()], len(header.cells)
    for at in kept:
        if len(cells := batch.rows[at]) != width and not _is_whole(cells, header):
            separator = header.separator
            remedy = "complete the row" if len(cells) < width else f"quote any cell that holds {separator!r}"
            raise InputError(
                f"{text.at(batch.lines[at])}: {quote(separator.join(cells))} has {len(cells)} cells,"
                f" but the header has {width}; {remedy}"
            )
    return Batch(batch.lines[kept], [(batch.rows[at] + [""] * width)[:width] for at in kept])


def _above(text: Text, header: Header) -> Iterator[Field]:
    """Name what stands above the header, if it is more than a title: a unit, or the rows of another table."""
    lines = text.content[:1_000_000].split("\n", header.line)[: header.line - 1]
    for line in lines:
        if unit := unit_mentioned(line):
            yield Field(
                text.name, line.strip(), "", UNUSED, f'to give the unit, write "({unit})" in a heading'
            )
    filled = [[cell for cell in line.split(header.separator) if cell.strip()] for line in lines]
    if header.separator != " " and len(rows := [cells for cells in filled if len(cells) > 2]) > 1:
        yield Field(
            text.name, header.separator.join(rows[0]), "", UNUSED, f"{len(rows)} rows above the header"
        )


def grid_of_columns(name: str, columns: Sequence[tuple[str, Sequence[Any]]], rows: Any) -> Grid:
    """Make a grid of Python values, where None is an empty cell. `rows` is as in `Grid`."""
    pieces = [
        [
            JOINT.join(map(cell_text, values[start : start + PIECE_CELLS]))
            for start in range(0, len(values), PIECE_CELLS)
        ]
        for _, values in columns
    ]
    typed = frozenset(at for at, (_, values) in enumerate(columns) if str not in set(map(type, values)))
    header = Header(",", [cell_text(heading) for heading, _ in columns], 1)
    return Grid(name, header, name, pieces, rows, "row", typed)


def grid_of_records(name: str, records: Sequence[tuple[str, Mapping[Any, Any]]]) -> Grid:
    """Make a grid with a row for each location and its attributes."""
    keys = dict.fromkeys(key for _, record in records for key in record)
    columns = [(str(key), [_plain(record.get(key)) for _, record in records]) for key in keys]
    return grid_of_columns(name, columns, [where for where, _ in records])


def _plain(value: Any) -> Any:
    if isinstance(value, Real) and not isinstance(value, Integral):
        return float(value)
    return list(value) if isinstance(value, tuple) else value


def cell_text(value: object) -> str:
    """Return a value's text as it would appear in a file.

    Whole floats are written as integers, because one missing value makes pandas hold node numbers as floats.
    """
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) <= 2**53 else str(value)
    if isinstance(value, list | np.ndarray):
        return " ".join(map(cell_text, value))
    if (text := "" if value is None else str(value)).isprintable():
        return text
    # JSON lets through halves of surrogate pairs, which no file can hold.
    return " ".join(text.replace(JOINT, " ").splitlines()).encode(errors="backslashreplace").decode()
