"""The rows at a table's edges that are no records: one of units under the header, and one of totals."""

import re
from dataclasses import replace

from flowmodel.formats.parsing.bulk import could_be_number
from flowmodel.formats.parsing.grid import Grid
from flowmodel.formats.parsing.rates import rate_in, unit_in_heading
from flowmodel.formats.parsing.rows import JOINT

_TOTAL = re.compile(r"(?:grand |sub)?(?:totals?|sum|summe|gesamt):?", re.IGNORECASE)
_UNIT = re.compile(
    r"k?m|mi|miles?|ft|min|minutes|m?s|h|km/?h|kph|mph|(?:veh\w*|pc[ue]|trips)(?:/h\w*)?|vph|%", re.IGNORECASE
)
_BLANK = ("", "-", "\N{EN DASH}", "\N{EM DASH}")


def without_margins(grid: Grid) -> Grid:
    """Return the grid without such rows. The units join their headings."""
    if len(grid) > 1 and _are_totals([pieces[-1].rpartition(JOINT)[2].strip() for pieces in grid.pieces]):
        note = f"{grid.at(len(grid) - 1)}: left out the row of totals"
        kept = [[*each[:-1], *each[-1].rsplit(JOINT, 1)[:-1]] for each in grid.pieces]
        grid = replace(grid, pieces=kept, rows=grid.rows[:-1], notes=[*grid.notes, note])
    first = [pieces[0].partition(JOINT)[0].strip(" ()[]") for pieces in grid.pieces] if len(grid) > 1 else []
    if _are_units(first):
        pairs = zip(grid.header.cells, first, strict=True)
        cells = [heading if unit in _BLANK else f"{heading} ({unit})" for heading, unit in pairs]
        kept = [[*each[0].split(JOINT, 1)[1:], *each[1:]] for each in grid.pieces]
        grid = replace(grid, header=grid.header._replace(cells=cells), pieces=kept, rows=grid.rows[1:])
    return grid


def _are_totals(cells: list[str]) -> bool:
    """A node may be called Total, but its row would then name a second node."""
    labels = [cell for cell in cells if cell in _BLANK or not (could_be_number(cell) or rate_in(cell))]
    named = [cell for cell in labels if cell not in _BLANK and not cell.startswith("=")]
    return len(labels) > 1 and bool(named) and all(map(_TOTAL.fullmatch, named))


def _are_units(cells: list[str]) -> bool:
    units = [cell for cell in cells if cell not in _BLANK]
    return 0 < len(units) < len(cells) - 1 and all(
        unit_in_heading(unit) or _UNIT.fullmatch(unit) for unit in units
    )
