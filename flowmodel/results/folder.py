"""What the result folder holds."""

from collections.abc import Mapping
from typing import Any

from flowmodel.arrays import Floats
from flowmodel.formats.parsing.formulas import escape_formula
from flowmodel.model.problem import Network
from flowmodel.model.travel_times import TIMED

SUMMARY, FLOW_FILE, REPORT = "summary.json", "flow.tntp", "report.html"
COLUMNS = {
    "nodes.csv": ("node", "x", "y"),
    "links.csv": ("link", "id", "source", "target", "capacity", "flow", "utilization", "price"),
    "commodities.csv": ("commodity", "source", "target", "demand", "routed"),
    "paths.csv": ("commodity", "source", "target", "flow", "split", "nodes", "links"),
    "metrics.csv": ("seconds", "value", "bound", "gap", "potential"),
}
OPTIONAL = {
    "prices.csv": ("link", "start", "end", "price"),
    "failures.csv": ("rank", "failure"),
    "replay.csv": ("step", "matrix"),
}
COUNTS = ("link", "rank", "step")
TEXTS = ("id", "machines", "reason", "failure", "matrix", "status", "busiest")
"""The further columns that are not numbers."""
ALWAYS = (*COLUMNS, REPORT, SUMMARY)


def files_of(summary: Mapping[str, Any]) -> tuple[str, ...]:
    """The files of that result, with the summary last."""
    own = {"admission": "prices.csv", **dict.fromkeys(TIMED, FLOW_FILE)}.get(str(summary["objective"]))
    study = f"{summary.get('study')}.csv"
    return (*([own] if own else []), *([study] if study in OPTIONAL else []), *ALWAYS)


def flow_file_text(network: Network, loads: Floats, cost: Floats) -> str:
    """TNTP's flow file. Its columns are told apart by white space, so a name holds none."""
    names = [escape_formula("_".join(name.split())) for name in network.nodes]
    rows = zip(network.tail, network.head, loads.tolist(), cost.tolist(), strict=True)
    return "From\tTo\tVolume\tCost\n" + "".join(
        f"{names[a]}\t{names[b]}\t{x!r}\t{c!r}\n" for a, b, x, c in rows
    )
