"""Parse delimited tables, with any common separator, decimal mark and unit of rate."""

import csv
import io
import itertools
from collections.abc import Iterator, Sequence

from flowmodel.errors import InputError, quote
from flowmodel.formats.parsing.formulas import unescape_formula
from flowmodel.formats.parsing.header import TEXTS, Header, column_of, header_of, name_and_unit
from flowmodel.formats.parsing.numbers import decimal_mark, rate_in, respell, unit_named
from flowmodel.formats.parsing.text import Text

RATES = ("capacity", "demand")


class Table:
    """A table's needed columns and then its optional ones, with numbers rewritten as Python reads them."""

    def __init__(
        self, text: Text, needed: Sequence[str], optional: Sequence[str] = (), unit: float | None = None
    ) -> None:
        """Parse the table. Rates are converted to `unit`, in bit/s, or else to the unit in their header."""
        self.text, self.unit, self.notes = text, unit, list[str]()
        self.states_unit = False
        header, names = header_of(text, needed), (*needed, *optional)
        places = [column_of(header.cells, name, text.at(header.line)) for name in names]
        self._lines, body = _body(text, header)
        self._columns = [
            [""] * len(body) if at is None else [row[at].strip() for row in body] for at in places
        ]
        self.unused = [cell for at, cell in enumerate(header.cells) if at not in places and cell.strip()]
        numeric = [at for at, name in enumerate(names) if name not in TEXTS and places[at] is not None]
        self._respell(numeric, header.separator)
        for at, (name, place) in enumerate(zip(names, places, strict=True)):
            if name in TEXTS:
                self._columns[at] = [
                    unescape_formula(cell) if cell[:1] == "'" else cell for cell in self._columns[at]
                ]
            elif name in RATES and place is not None:
                self._convert(at, name_and_unit(header.cells[place])[1])

    def __iter__(self) -> Iterator[tuple[str, tuple[str, ...]]]:
        """Yield each row's location and cells, with "" for an absent cell."""
        return zip(map(self.text.at, self._lines), zip(*self._columns, strict=True), strict=True)

    def _respell(self, numeric: list[int], separator: str) -> None:
        if not all(_plain(self._columns[at]) for at in numeric):
            mark = decimal_mark({cell for at in numeric for cell in self._columns[at]})
            for at in numeric:
                self._columns[at] = [respell(cell, mark) for cell in self._columns[at]]
        elif separator == ";":
            dotted = {cell for at in numeric for cell in self._columns[at] if "." in cell}
            if dotted and decimal_mark(dotted) is None:
                self.notes.append(
                    f"{self.text.name}: the point in {quote(min(dotted))} was taken as a decimal point"
                )

    def _convert(self, at: int, heading: str) -> None:
        cells, stated = (
            self._columns[at],
            unit_named(heading.replace("B", "b") if heading.isupper() else heading),
        )
        rates = (
            {}
            if _plain(cells)
            else {cell: rate for cell in set(cells) if (rate := rate_in(cell)) is not None}
        )
        if heading and stated is None:
            self.notes.append(
                f"{self.text.name}: the unit {quote(heading)} is unknown, so the numbers stand as they are"
            )
        if stated is None and not rates:
            return
        if stated is None and any(cell and cell not in rates and cell != "0" for cell in cells):
            self.notes.append(
                f"{self.text.name}: only some numbers have a unit; the others were taken as bit/s"
            )
        self.states_unit, self.unit = True, self.unit or stated or 1.0
        if rates or stated != self.unit:
            for row, cell in enumerate(cells):
                if cell in rates or (cell and _plain([cell])):
                    cells[row] = repr(
                        rates[cell] / self.unit
                        if cell in rates
                        else float(cell) * (stated or 1.0) / self.unit
                    )


def cells_of(text: Text, separator: str, skipped: int = 0) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and the cells of each row that is not empty."""
    lines = itertools.islice(io.StringIO(text.content), skipped, None)
    stripped = (line.strip() + "\n" for line in lines) if separator == " " else lines
    reader = csv.reader(stripped, delimiter=separator, skipinitialspace=separator != "\t", strict=True)
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield skipped + reader.line_num, cells
    except csv.Error as error:
        raise InputError(
            f"{text.at(skipped + reader.line_num)}: {error}; check the quotation marks"
        ) from None


def _plain(cells: Sequence[str]) -> bool:
    try:
        sum(map(float, filter(None, cells)))
    except ValueError:
        return False
    return True


def _body(text: Text, header: Header) -> tuple[list[int], list[list[str]]]:
    lines, body, width = [], [], len(header.cells)
    named = max(at for at, cell in enumerate(header.cells) if cell.strip()) + 1
    for line, cells in cells_of(text, header.separator, header.line):
        if len(cells) != width:
            if cells[0].lstrip().startswith("#"):
                continue
            if len(cells) < named or "".join(cells[width:]).strip():
                remedy = (
                    "complete the row"
                    if len(cells) < width
                    else f"quote any cell that holds {header.separator!r}"
                )
                row = quote(header.separator.join(cells))
                raise InputError(
                    f"{text.at(line)}: {row} has {len(cells)} cells, but the header has {width}; {remedy}"
                )
        lines.append(line)
        body.append(cells)
    if not body:
        raise InputError(f"{text.name}: there are no rows under the header; check that it was saved in full")
    return lines, body
