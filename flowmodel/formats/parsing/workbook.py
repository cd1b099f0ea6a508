"""Read Excel workbooks as one CSV text per sheet, with one line per row."""

import csv
import html
import io
import re
import warnings
import zipfile
from typing import Any

from flowmodel.errors import InputError, pluralize, quote, some_of, suggestion
from flowmodel.formats.parsing.text import MOST_BYTES, Text, too_large

ZIP = b"PK\x03\x04"
MOST_CELLS, MOST_ROWS = 30_000_000, 2**20
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+[0-9]+:[A-Z]+[0-9]+)"')
_HIDDEN = re.compile(rb'<(?:\w+:)?row (?=[^>]*\bhidden="(?:1|true)")[^>]*?\br="([0-9]+)"')
_UNWORKED = re.compile(
    rb'<(?:\w+:)?c (?![^>]*\bt="str")[^>]*?\br="([A-Z]+[0-9]+)"[^>]*><(?:\w+:)?f\b[^>]*>([^<]*)(?:</[\w:]+>)?'
    rb"(?:<(?:\w+:)?v ?/>|<(?:\w+:)?v></[\w:]+>)?</(?:\w+:)?c>"
)
"""A formula with no stored value. openpyxl shows none of these three while it reads values row by row."""


def sheets(name: str, data: bytes, choice: str = "") -> list[Text]:
    """Return the chosen sheet, or all that are visible and not empty. A formula gives its last value."""
    import openpyxl

    try:
        parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
        if sum(part.file_size for part in parts) > MOST_BYTES:
            raise too_large(name)
        if not any(part.filename.startswith("xl/") for part in parts):
            raise InputError(
                f"{name} is a zip archive, such as an .ods or .npz file, and no .xlsx workbook;"
                " unpack it, or save it as .xlsx, CSV or .npy"
            )
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            titles = [sheet.title for sheet in book.worksheets]
            if choice and choice not in titles:
                remedy = suggestion(choice, titles, f"it has {some_of(map(quote, titles), len(titles), 20)}")
                raise InputError(f"{name} has no sheet {quote(choice)}; {remedy}")
            shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            found = [_sheet(name, sheet) for sheet in ([book[choice]] if choice else shown)]
    except InputError:
        raise
    except Exception as error:  # A damaged workbook can make its reader fail in any way at all.
        raise InputError(
            f"{name} is not a whole .xlsx workbook ({quote(error)}); save it again, or as CSV"
        ) from None
    if not (filled := [text for text in found if text.content.strip(',\n"')]):
        raise InputError(f"{name}: every sheet is empty; check that it was saved in full")
    return filled


def _sheet(name: str, sheet: Any) -> Text:
    sheet.reset_dimensions()
    rows, width = [], 0
    for row in sheet.iter_rows(values_only=True):
        cells = ["" if cell is None else " ".join(str(cell).splitlines()) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        rows.append(cells)
        width = max(width, len(cells))
        if len(rows) * width > MOST_CELLS or len(rows) > MOST_ROWS:
            raise InputError(
                f"{name} has a sheet of over {MOST_CELLS:,} cells or {MOST_ROWS:,} rows; save it as CSV"
            )
    with sheet._get_source() as source:
        markup = source.read()
    width = max(width, _show_formulas(rows, markup))
    rows = [cells + [""] * (width - len(cells)) for cells in rows]
    _fill_merged(rows, markup)
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    name = f"{name} sheet {quote(sheet.title)}"
    hidden = [line.decode() for line in _HIDDEN.findall(markup) if any(map(any, rows[int(line) - 1 :][:1]))]
    note = f"{name}: read {pluralize(len(hidden), 'hidden row')} too ({some_of(hidden, len(hidden))})"
    return Text(
        name,
        text.getvalue(),
        (f"{note}; delete any that should not count",) * bool(hidden),
        title=sheet.title,
    )


def _show_formulas(rows: list[list[str]], markup: bytes) -> int:
    """Put each formula that has no value in its cell, where an error can name it. Return the width needed."""
    from openpyxl.utils import coordinate_to_tuple

    width = 0
    for place, formula in _UNWORKED.findall(markup):
        row, column = coordinate_to_tuple(place.decode())
        if row <= len(rows) and len(rows) * column <= MOST_CELLS:
            rows[row - 1] += [""] * (column - len(rows[row - 1]))
            rows[row - 1][column - 1], width = f"={html.unescape(formula.decode())}", max(width, column)
    return width


def _fill_merged(rows: list[list[str]], markup: bytes) -> None:
    """Repeat a merged cell in each row that it covers, unless it is a title or a heading."""
    from openpyxl.utils import range_boundaries

    top = next((at for at, cells in enumerate(rows, 1) if sum(map(bool, cells)) > 1), 0)
    for span in _MERGED.findall(markup):
        column, first, _, last = range_boundaries(span.decode())
        if top < first <= len(rows) and column <= len(rows[0]):
            for cells in rows[first:last]:
                cells[column - 1] = rows[first - 1][column - 1] if any(cells) else ""
