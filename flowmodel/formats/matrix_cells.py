"""The cells of a matrix in a text, before it is known which of them are labels."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Floats
from flowmodel.errors import InputError
from flowmodel.formats.parsing.bulk import amounts_in, is_plain, out_of_range, shapes_of
from flowmodel.formats.parsing.formulas import unescape_formula
from flowmodel.formats.parsing.header import COMMENT
from flowmodel.formats.parsing.rows import JOINT, Rows, skipped_note
from flowmodel.formats.parsing.text import Text
from flowmodel.model.network import Network
from flowmodel.progress import report_progress
from flowmodel.quantities import decimal_mark, quantity, respell

BLANKS = ("", "-", "\u2013", "\u2014")


class Cells(NamedTuple):
    text: Text
    rows: list[str]
    """Each row's cells, joined."""
    lines: list[int]
    titles: list[str]
    """The lines above the matrix."""
    notes: list[str]

    def row(self, at: int) -> list[str]:
        return [unescape_formula(cell.strip()) for cell in self.rows[at].split(JOINT)]

    def side(self) -> list[str]:
        """Return the first cell of each row."""
        return [unescape_formula(row.partition(JOINT)[0].strip()) for row in self.rows]

    def at(self, row: int) -> str:
        return self.text.at(self.lines[row])

    def amounts(self, top: int, left: int, unit: float | None) -> tuple[Floats, float | None]:
        """Return the numbers below `top` rows and beside `left` columns, and their unit in bit/s."""
        width = self.rows[0].count(JOINT) + 1 - left
        body = [row.partition(JOINT)[2] if left else row for row in self.rows[top:]]
        mark = "." if all(map(is_plain, self._told(body))) else decimal_mark(shapes_of(body))
        matrix, any_rated = np.empty((len(body), width)), False
        for at, row in enumerate(self._told(body)):
            values, rated = amounts_in(row, mark)
            where = self.at(top + at)
            if len(values) != width:
                raise InputError(f"{where}: the row has {len(values):,} demands, not {width:,}; complete it")
            if len(bad := np.flatnonzero(out_of_range(values))):
                cells = row.split(JOINT)
                for cell in (
                    cell for column in bad.tolist() if (cell := cells[column].strip()) not in BLANKS
                ):
                    quantity(respell(cell, mark), "demand", where)
            matrix[at] = np.nan_to_num(np.where(rated, values / (unit or 1.0), values))
            any_rated |= bool(rated.any())
        return matrix, unit or (1.0 if any_rated else None)

    def _told(self, rows: list[str]) -> Iterator[str]:
        for at, row in enumerate(rows):
            report_progress(f"Reading the numbers of {self.text.name}", at / len(rows))
            yield row


def matrix_cells(text: Text, network: Network) -> Cells:
    """Split a text into rows, and leave out the title above them."""
    lines = text.content[-1_000_000:].rstrip("\n ").split("\n")
    last = next((line for line in lines[::-1] if line.strip() and not COMMENT.match(line)), lines[-1])
    separator = next((mark for mark in ";\t|, " if mark in last), ",")
    width = len(last.split(None if separator == " " else separator))
    reader = Rows(text, separator)
    listed = _joined(reader, width)
    if live := {line for line, cells in reader.comments.items() if cells[0] in network.numbers}:
        listed = _joined(reader := Rows(text, separator, live=live), width)
    start = next((at for at, (_, row) in enumerate(listed) if _is_row(row, listed[-1][1])), len(listed))
    titles = [row.replace(JOINT, " ").strip() for _, row in listed[:start]]
    titles += [" ".join(cells) for cells in reader.comments.values()]
    notes = skipped_note(text, [line for line, cells in reader.comments.items() if len(cells) == width])
    return Cells(
        text, [row for _, row in listed[start:]], [line for line, _ in listed[start:]], titles, notes
    )


def _joined(reader: Rows, width: int) -> list[tuple[int, str]]:
    batches = (
        zip(batch.lines.tolist(), map(JOINT.join, batch.rows), strict=True) for batch in reader.batches(width)
    )
    return [(line, row) for batch in batches for line, row in batch if row.strip(f"{JOINT} \t")]


def _is_row(row: str, last: str) -> bool:
    """Whether a line begins the matrix. A title has one cell, or far from the last row's number of cells."""
    filled = [cell for cell in row.split(JOINT) if cell.strip()]
    numbers = JOINT in row and all(map(is_plain, filled))
    return numbers or (len(filled) > 1 and last.count(JOINT) - row.count(JOINT) in (0, 1))
