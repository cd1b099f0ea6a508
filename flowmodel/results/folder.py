"""The files and columns of the result folder."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

SUMMARY, REPORT = "summary.json", "report.html"
GEOJSON = "links.geojson"
WORST = "worst.csv"
"""A study of failures has this table too, unless an early release wrote it."""
FAULTS = "faults.csv"
"""Every result is written with this table, but none needs it, since the summary lists the faults too."""
FAULT_TEXTS = ("kind", "actors", "link", "source", "target")
COLUMNS = {
    "nodes.csv": ("node", "x", "y"),
    "links.csv": ("link", "id", "source", "target", "capacity", "flow", "utilization", "price"),
    "commodities.csv": ("commodity", "source", "target", "demand", "routed"),
    "paths.csv": ("commodity", "source", "target", "flow", "split", "nodes", "links"),
    "metrics.csv": ("seconds", "value", "bound", "gap", "potential"),
}
"""The tables of every result, with the columns that they begin with."""
ALWAYS = (*COLUMNS, REPORT, SUMMARY)
WORST_CAPACITY, WORST_FLOW = "worst_case_capacity", "worst_case_flow"
"""The columns that a study of failures or of a series adds to links.csv."""
ECMP_FLOW, PRELOAD, SHARES_WITH = "ecmp_flow", "preload", "shares_with"
WEIGHT, DELAY = "weight", "delay"
WORST_ECMP_CAPACITY, WORST_ECMP_FLOW = "ecmp_worst_case_capacity", "ecmp_worst_case_flow"
LAST_COLUMNS = (ECMP_FLOW, PRELOAD, SHARES_WITH, WEIGHT, DELAY, WORST_ECMP_CAPACITY, WORST_ECMP_FLOW)
"""The last columns of links.csv, where they apply."""
POLICIES, BREACHES, CASES, PEAKS = "policies.csv", "breaches.csv", "cases.csv", "peaks.csv"
WEIGHTS = "weights.csv"
EVALUATED = "evaluated"
"""The status of a result whose routing was given, and not found."""
RESTED = "rested"
"""The status of a result whose rule cannot always reach the bound, and has done what it can."""
SOUND = ("converged", EVALUATED, RESTED)
"""The statuses of results that are not errors."""


class Extras(NamedTuple):
    """What an objective or a study adds to the result folder."""

    files: tuple[str, ...] = ()
    text_columns: tuple[str, ...] = ()
    integer_columns: tuple[str, ...] = ()
    """Any further column that is named in neither of these holds floats."""
    attachments: tuple[str, ...] = ()
    """Those of the files that are read back as they are."""


ExtrasOf = Callable[[Mapping[str, Any]], Extras]
"""A function that finds a result's extras from its summary."""
