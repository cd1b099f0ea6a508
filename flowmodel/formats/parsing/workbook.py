"""Read Excel workbooks as one CSV text per sheet, with one line per row."""

import csv
import io
import warnings
import zipfile
from typing import Any

from flowmodel.errors import InputError, quote
from flowmodel.formats.parsing.text import MOST_BYTES, Text, too_large

ZIP = b"PK\x03\x04"
MOST_CELLS, MOST_ROWS = 30_000_000, 2**20


def sheets(name: str, data: bytes) -> list[Text]:
    """Return the sheets that are visible and not empty. A formula is read as its last computed value."""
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
            found = [_sheet(name, sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"]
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
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(cells + [""] * (width - len(cells)) for cells in rows)
    return Text(f"{name} sheet {quote(sheet.title)}", text.getvalue(), title=sheet.title)
