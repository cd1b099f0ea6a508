"""Work out free-flow times from lengths and speeds."""

import re
from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Floats
from flowmodel.formats.parsing.table import Table
from flowmodel.formats.parsing.vocabulary import bare
from flowmodel.quantities import quantity

MILE, FOOT = 1609.344, 0.3048
_METRES = {"m meter meters metre metres": 1.0, "km kilometer kilometers kilometre kilometres": 1e3}
_METRES |= {"mi mile miles": MILE, "ft foot feet": FOOT}
_METRES_PER_HOUR = {"kph kmh kmph kmhr": 1e3, "mph": MILE, "ms mps": 3600.0, "ftmin": 60 * FOOT}


class Units(NamedTuple):
    """The names of the units of length and speed, or "" where nothing states them."""

    length: str = ""
    speed: str = ""


def size_of(unit: str) -> float | None:
    """Return a unit of length in metres, or one of speed in metres per hour."""
    sizes = _METRES | _METRES_PER_HOUR
    return next((size for names, size in sizes.items() if bare(unit) in names.split()), None)


def units_of(table: Table, stated: Units) -> Units:
    """Return the units in the headings, or else those stated elsewhere.

    AequilibraE's are metres and km/h, and so by default are those of a table from OpenStreetMap.
    """
    if stated == Units() and {"osmwayid", "osmid"} & set(map(bare, table.grid.header.cells)):
        stated = Units("metres", "km/h")
    if (table.heading("source").name, table.heading("length").name) == ("anode", "distance"):
        stated = Units("m", "km/h")
    return Units(
        table.heading("length").unit or stated.length, table.heading("free_speed").unit or stated.speed
    )


def measures_in(table: Table, name: str, side: str, unit: str = "") -> tuple[Floats, str]:
    """Return a column's numbers, with NaN for an empty cell, and their unit: this one, or the first stated.

    Of a list, as OSMnx writes for ways that it has merged, the least counts.
    """
    cells, known = table.cells(name, side), {"": np.nan}
    for row, cell in enumerate(cells):
        if cell not in known:
            listed = re.findall(r"[^][,;|'\" ][^][,;|'\"]*", cell) if re.search(r"[\[;|]", cell) else []
            if listed:
                table.remark(f"took the least of each list of {name}, as merged ways have")
            values = []
            for number, stated in (_measure(part, name, table.grid.at(row)) for part in listed or [cell]):
                unit = unit if size_of(unit) or not stated else stated
                values.append(
                    number * (size_of(stated) or 1.0) / (size_of(unit) or 1.0) if stated else number
                )
            known[cell] = min(values)
    return np.array([known[cell] for cell in cells]), unit


def _measure(text: str, name: str, where: str) -> tuple[float, str]:
    found = re.fullmatch(r"([0-9.]+) ?([A-Za-z/]+)", text.strip())
    sizes = " ".join(
        _METRES_PER_HOUR if name == "free_speed" else _METRES if name == "length" else ()
    ).split()
    if found and bare(found[2]) in sizes:
        return quantity(found[1], name, where), found[2]
    return quantity(text, name, where), ""


def minutes(length: Floats, speed: Floats, units: Units) -> Floats:
    """Return each link's time, or NaN where it has none. Units that are not both known are taken to match."""
    metres, metres_per_hour = size_of(units.length), size_of(units.speed)
    ratio = metres / metres_per_hour if metres and metres_per_hour else 1.0
    with np.errstate(all="ignore"):
        return np.where(speed > 0, 60 * ratio * length / speed, np.nan)


def describe(times: Floats, units: Units) -> str:
    known = size_of(units.length) and size_of(units.speed)
    how = f"in {units.length} and {units.speed}" if known else "taken to be in matching units"
    return (
        f"free-flow times come from lengths and speeds, {how};"
        f" the median link takes {np.median(times):.3g} minutes"
    )
