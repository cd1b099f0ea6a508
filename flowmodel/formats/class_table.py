"""Read the table of vehicle classes."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from flowmodel.errors import InputError, quote
from flowmodel.formats import in_memory
from flowmodel.formats.options import ReadOptions
from flowmodel.formats.parsing import workbook
from flowmodel.formats.parsing.grid import parse_grid
from flowmodel.formats.parsing.header import has_columns
from flowmodel.formats.parsing.table import Table
from flowmodel.formats.parsing.text import decode_text
from flowmodel.formats.recognize import contents_of
from flowmodel.model.fields import Field
from flowmodel.model.vehicles import VehicleClass
from flowmodel.quantities import positive, quantity

NEEDED = ("class",)
OPTIONAL = ("pce", "value_of_time", "toll_factor", "distance_factor", "uses", "demands")
WIDEST_PCE = 1e3


class ClassRow(NamedTuple):
    where: str
    vehicle: VehicleClass
    states_pce: bool
    uses: str
    demands: str
    """The path of the class's own demands, or "" if it has none."""


class ClassTable(NamedTuple):
    name: str
    rows: list[ClassRow]
    notes: list[str]
    fields: list[Field]


def read_class_table(source: object, options: ReadOptions) -> ClassTable:
    """Read a path, an open file or a DataFrame. A file of demands is looked for beside the table."""
    if in_memory.is_frame(source):
        grid = in_memory.frame_grid(source, "the classes DataFrame")
    else:
        name, data = contents_of(source, "classes", "pass a path, an open file or a DataFrame of classes")
        is_book = data.startswith(workbook.ZIP)
        text = workbook.sheets(name, data)[0] if is_book else decode_text(name, data, options.encoding)
        if re.fullmatch(r"[\w\s.-]*", text.content) and not has_columns(text, NEEDED):  # It has one column.
            text = text._replace(content=re.sub(r"(?m)(?<=\S)[ \t\r]*$", ",", text.content))
        grid = parse_grid(text, NEEDED, options.chosen)
    path = os.fsdecode(source) if isinstance(source, str | os.PathLike) else ""
    table, rows = Table(grid, NEEDED, OPTIONAL, options.chosen), dict[str, ClassRow]()
    for where, (name, pce, value_of_time, toll_factor, distance_factor, uses, demands) in table:
        if not name or name in rows:
            raise InputError(
                f"{where}: class {quote(name)} is empty or listed twice; give each row its own name"
            )
        if value_of_time and toll_factor:
            raise InputError(f"{where}: value_of_time and toll_factor both weigh the tolls; leave one empty")
        vehicle = VehicleClass(
            name,
            parse_pce(pce or 1, f"{where}: pce"),
            1 / positive(value_of_time, f"{where}: value_of_time")
            if value_of_time
            else _factor(toll_factor, where, "toll"),
            _factor(distance_factor, where, "distance"),
        )
        rows[name] = ClassRow(where, vehicle, bool(pce), uses, demands and str(Path(path).parent / demands))
    if not rows:
        raise InputError(f"{grid.name} lists no class; add a row for each")
    return ClassTable(path or grid.name, list(rows.values()), table.notes, table.fields())


def parse_pce(cell: object, what: str) -> float:
    if not 1 / WIDEST_PCE <= (pce := positive(cell, what)) <= WIDEST_PCE:
        raise InputError(f"{what} {quote(pce)} is out of range; write 0.001 to 1000, such as 2.5 for a truck")
    return pce


def _factor(cell: str, where: str, kind: str) -> float | None:
    return quantity(cell, f"{kind}_factor", where) if cell else None
