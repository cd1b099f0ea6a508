"""The files and columns of the result folder."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

SUMMARY, REPORT = "summary.json", "report.html"
COLUMNS = {
    "nodes.csv": ("node", "x", "y"),
    "links.csv": ("link", "id", "source", "target", "capacity", "flow", "utilization", "price"),
    "commodities.csv": ("commodity", "source", "target", "demand", "routed"),
    "paths.csv": ("commodity", "source", "target", "flow", "split", "nodes", "links"),
    "metrics.csv": ("seconds", "value", "bound", "gap", "potential"),
}
"""The tables of every result, with the columns that they begin with."""
ALWAYS = (*COLUMNS, REPORT, SUMMARY)


class Extras(NamedTuple):
    """What an objective or a study adds to the result folder."""

    files: tuple[str, ...] = ()
    text_columns: tuple[str, ...] = ()
    integer_columns: tuple[str, ...] = ()
    """Any further column that is named in neither of these holds floats."""


ExtrasOf = Callable[[Mapping[str, Any]], Extras]
"""A function that finds a result's extras from its summary."""
