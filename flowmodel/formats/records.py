"""Tables that are not delimited text: JSON lists of records, Parquet, and Rocketfuel's weights."""

import io
import re
from typing import Any

import numpy as np

from flowmodel.errors import InputError, quote
from flowmodel.formats.parsing.grid import Grid, grid_of_columns, grid_of_records
from flowmodel.formats.parsing.text import Text

PARQUET = b"PAR1\x15"
_ROCKETFUEL = re.compile(r"(?:\S*[^\d\s]\d+ \S*[^\d\s]\d+ [0-9.]+(?:\n+|\Z))++")
"""Each router is a place and a number, such as `London,+UnitedKingdom209`."""


def json_grid(name: str, data: Any) -> Grid | None:
    """Return the table of a list of objects, or of ROADEF's demands, which have a volume for each time."""
    if isinstance(data, dict) and isinstance(data.get("demands"), list):
        name, data = f"{name} demands", data["demands"]
    if not (isinstance(data, list) and data and all(isinstance(record, dict) for record in data)):
        return None
    records = [(f"{name}[{at}]", record) for at, record in enumerate(data)]
    if all(record.keys() == {"s", "t", "v"} and isinstance(record["v"], list) for record in data):
        records = [
            (where, {"source": record["s"], "target": record["t"], "demand": volume, "time": time})
            for where, record in records
            for time, volume in enumerate(record["v"])
        ]
    return grid_of_records(name, records) if records else None


def parquet_grid(name: str, data: bytes) -> Grid:
    try:
        from pyarrow import parquet
    except ImportError:
        raise InputError(f"{name} is a Parquet file; install pyarrow to read it, or save it as CSV") from None
    try:
        table = parquet.read_table(io.BytesIO(data))
        columns = [
            (heading, table[heading].to_pylist()) for heading in table.column_names if heading[:2] != "__"
        ]
    except Exception as error:  # A damaged file can make its reader fail in any way at all.
        raise InputError(f"{name} is not a whole Parquet file ({quote(error)}); save it again") from None
    if not (table.num_rows and columns):
        raise InputError(f"{name} has no rows; check that it was saved in full")
    return grid_of_columns(name, columns, np.arange(table.num_rows))


def rocketfuel_grid(text: Text) -> Grid | None:
    """Return the links of Rocketfuel's weights, if the text has their form and its places have their
    signs."""
    if ",+" not in text.content or not _ROCKETFUEL.fullmatch(text.content):
        return None
    lines = [(number, line.split()) for number, line in enumerate(text.content.split("\n"), 1) if line]
    columns = zip(
        ("source", "target", "weight"), zip(*(cells for _, cells in lines), strict=True), strict=True
    )
    grid = grid_of_columns(text.name, list(columns), [text.at(number) for number, _ in lines])
    grid.notes.append(f"{text.name}: read as Rocketfuel's rows of source target weight")
    return grid
