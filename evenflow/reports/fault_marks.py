"""Marking faults on a chart through time, so that it stays readable however many there are."""

from collections.abc import Mapping, Sequence
from typing import Any

from coordinator.objectives.figures import ORANGE, Figure, safe
from evenflow.reports.wording import fault_text

Fault = Mapping[str, Any]

MOST_LINES = 40
"""With more faults than this, each gets a short tick in place of a line."""
LABEL_WIDTH, ROWS = 0.13, 2
"""Faults share a label unless that leaves each label this share of the chart's width, in one of the rows."""
MOST_HINTS, RESOLUTION = 8, 1000


def mark_faults(figure: Figure, faults: Sequence[Fault], end: float, labelled: bool) -> Figure:
    """Draw a mark at each fault, and a band until the routing had healed. The chart's time runs to `end`."""
    layout, end = figure["layout"], max([end, *(fault["at"] for fault in faults)]) or 1.0
    layout["xaxis"]["rangemode"], layout["shapes"], layout["annotations"] = "tozero", [], []
    if labelled:  # The labels need the legend's usual place.
        layout["xaxis"] |= {"title": None, "ticksuffix": " s"}
        layout["legend"] |= {"y": 0, "yref": "container"}
        layout["margin"] |= {"t": 4 + 15 * ROWS, "b": 20}
    if not faults:
        return figure
    bottom = 0 if len(faults) <= MOST_LINES else 0.94
    moments = {round(fault["at"] / end * RESOLUTION): fault["at"] for fault in faults}.values()
    lines = "".join(f"M{at:.4f},{bottom}L{at:.4f},1" for at in moments)
    bands = "".join(f"M{a:.4f},0L{b:.4f},0L{b:.4f},1L{a:.4f},1Z" for a, b in _spells(faults, end))
    tall = {"type": "path", "xref": "x", "yref": "paper", "layer": "below"}
    layout["shapes"] = [
        tall | {"path": bands, "fillcolor": ORANGE, "opacity": 0.12, "line": {"width": 0}},
        tall | {"path": lines, "line": {"color": ORANGE, "width": 1}, "layer": "above"},
    ]
    if labelled:
        layout["annotations"] = [
            _label(group, at % ROWS, end) for at, group in enumerate(_groups(faults, end))
        ]
    return figure


def _spells(faults: Sequence[Fault], end: float) -> list[list[float]]:
    """Return the stretches of time in which some fault had not healed."""
    spells: list[list[float]] = []
    for fault in faults:
        until = end if fault["recovery"] is None else fault["at"] + fault["recovery"]
        if spells and fault["at"] <= spells[-1][1] + end / RESOLUTION:
            spells[-1][1] = max(spells[-1][1], until)
        else:
            spells.append([fault["at"], until])
    return spells


def _groups(faults: Sequence[Fault], end: float) -> list[list[Fault]]:
    groups: list[list[Fault]] = []
    for fault in faults:
        if groups and _label_place(fault, end) - groups[-1][0]["at"] < end * LABEL_WIDTH / ROWS:
            groups[-1].append(fault)
        else:
            groups.append([fault])
    return groups


def _label_place(fault: Fault, end: float) -> float:
    """Return where a label begins. One at the very end would have no room."""
    return float(min(fault["at"], end * (1 - LABEL_WIDTH / 2)))


def _label(group: Sequence[Fault], row: int, end: float) -> Figure:
    hints = [
        safe(fault_text(fault))
        + ("" if fault["recovery"] is None else f": recovered in {fault['recovery']:.2f} s")
        for fault in group[:MOST_HINTS]
    ]
    text = ", ".join(map(_short_name, group))
    return {
        "text": text if len(text) <= 15 else f"{len(group):,} faults",
        "hovertext": "<br>".join(
            hints + [f"and {len(group) - len(hints):,} more"] * (len(group) > len(hints))
        ),
        "font": {"size": 11, "color": ORANGE},
        "x": _label_place(group[0], end),
        "xanchor": "left",
        "y": 1,
        "yref": "paper",
        "yanchor": "bottom",
        "yshift": 15 * row - 2,
        "showarrow": False,
    }


def _short_name(fault: Fault) -> str:
    if fault["kind"] != "link":
        return str(fault["kind"])
    return "link back" if "capacity" not in fault else "link down" if fault["capacity"] == 0 else "capacity"
