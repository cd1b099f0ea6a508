"""Open a table that goes with a network: a text file, a workbook, an open file or a DataFrame."""

from collections.abc import Sequence
from dataclasses import replace

from flowmodel.formats import in_memory
from flowmodel.formats.parsing import workbook
from flowmodel.formats.parsing.grid import Grid, parse_grid
from flowmodel.formats.parsing.header import Chosen, has_columns
from flowmodel.formats.parsing.text import decode_text
from flowmodel.formats.recognize import contents_of


def side_grid(
    source: object,
    what: str,
    needed: Sequence[str],
    encoding: str | None,
    chosen: Chosen,
    otherwise: Sequence[str] = (),
) -> Grid:
    """A text's header names the `needed` columns, or else those of `otherwise`."""
    if isinstance(source, Grid):
        return source
    if in_memory.is_frame(source):
        return in_memory.frame_grid(source, f"the {what} DataFrame")
    name, data = contents_of(source, what, f"pass a path, an open file or a DataFrame of {what}")
    text = (
        workbook.sheets(name, data)[0] if data.startswith(workbook.ZIP) else decode_text(name, data, encoding)
    )
    grid = parse_grid(
        text, otherwise if otherwise and has_columns(text, otherwise, chosen) else needed, chosen
    )
    return replace(grid, notes=list(dict.fromkeys([*text.notes, *grid.notes])))
