"""Tables with a header row, and text that is safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterator, Sequence

from flowmodel.errors import InputError, quoted
from flowmodel.formats.text import Text

SEPARATORS = ",;\t"

_FORMULA = re.compile(r"'*(?:[=@\t\r]|[+-](?![0-9.]+$))")


def defused(cell: str) -> str:
    """The cell behind an apostrophe if a spreadsheet would take it for a formula."""
    return "'" + cell if _FORMULA.match(cell) else cell


def restored(cell: str) -> str:
    """Undo `defused`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def rows(text: Text, needed: Sequence[str], optional: Sequence[str] = ()) -> Iterator[tuple[str, list[str]]]:
    """Each row's place, and its cells for the needed and then the optional columns ("" where absent)."""
    first = text.content.lstrip().partition("\n")[0]
    separator = max(SEPARATORS, key=first.count)
    reader = csv.reader(io.StringIO(text.content), delimiter=separator, skipinitialspace=True, strict=True)
    columns: list[int] = []
    width = count = 0
    try:
        for cells in reader:
            if not "".join(cells).strip():
                continue
            where = text.at(reader.line_num)
            if not columns:
                columns, width = _columns(cells, needed, optional, where), len(cells)
                continue
            if len(cells) < width or "".join(cells[width:]).strip():
                mend = (
                    "complete the row" if len(cells) < width else f"quote any cell that holds {separator!r}"
                )
                row = quoted(separator.join(cells))
                raise InputError(f"{where}: {row} has {len(cells)} cells, but the header has {width}; {mend}")
            cells.append("")
            count += 1
            yield where, [restored(cells[column].strip()) for column in columns]
    except csv.Error as error:
        raise InputError(f"{text.at(reader.line_num)}: {error}; check the quotation marks") from None
    if not count:
        raise InputError(f"{text.name}: there are no rows under the header; check that it was saved in full")


def _columns(header: list[str], needed: Sequence[str], optional: Sequence[str], where: str) -> list[int]:
    names = [cell.strip().casefold() for cell in header]
    for name in (*needed, *optional):
        if names.count(name) > 1:
            raise InputError(f"{where}: the header has two columns named {quoted(name)}; rename one")
    if missing := [name for name in needed if name not in names]:
        raise InputError(
            f"{where}: the header {quoted(','.join(header))} has no column {quoted(missing[0])};"
            f" begin the file with the line {','.join(needed)}"
        )
    return [names.index(name) if name in names else -1 for name in (*needed, *optional)]
