"""The charts and the table of a study of failures, or of a series of matrices."""

from typing import Any

import numpy as np

from coordinator.objectives.figures import BLUE, GREEN, GREY, ORANGE, Figure, chart, line, safe
from flowmodel.number_text import amount
from flowmodel.results.result import Outcome

MOST_ROWS = 2000
_SHOWN = {
    "failures": ("rank", "failure", "congestion", "ecmp", "stranded", "moved"),
    "replay": ("step", "matrix", "congestion", "bound", "ecmp", "moved"),
}


def study_charts(outcome: Outcome) -> list[Figure]:
    if table := outcome.tables.get("failures.csv"):
        at, names = table["rank"], {"hovertext": [safe(name) for name in table["failure"]], "mode": "markers"}
        intact = line("Intact", at[[0, -1]], [outcome.summary["value"]] * 2, GREY, dash="dash") | {
            "mode": "lines"
        }
        traces = [
            line("Re-optimized", at, table["congestion"]) | names,
            line("ECMP", at, table["ecmp"], ORANGE) | names,
            intact,
        ]
        traces[1]["marker"] = {"size": 6, "symbol": "diamond-open"}
        return [
            chart(
                "failures", "Congestion after each failure", traces, "failures, by rank", rangemode="tozero"
            ),
            chart(
                "stranded",
                "Stranded demand",
                [line("Stranded", at, table["stranded"]) | names],
                "failures, by rank",
                rangemode="tozero",
            ),
        ]
    if table := outcome.tables.get("replay.csv"):
        at, columns = (
            table["step"],
            (("ECMP", "ecmp", ORANGE), ("Bound", "bound", GREEN), ("Congestion", "congestion", BLUE)),
        )
        traces = [line(name, at, table[column], colour) for name, column, colour in columns]
        return [
            chart("replay", "Congestion at each step", traces, "step", rangemode="tozero"),
            chart("moved", "Traffic moved", [line("Moved", at, table["moved"])], "step", tickformat=".3~%"),
        ]
    return []


def study_table(outcome: Outcome, most: int = MOST_ROWS) -> dict[str, Any] | None:
    study = outcome.summary.get("study")
    if study not in _SHOWN:
        return None
    table, names = outcome.tables[f"{study}.csv"], _SHOWN[study]
    count = len(table[names[0]])
    shown = (
        np.arange(min(count, most))
        if study == "failures"
        else np.unique(np.linspace(0, count - 1, min(count, most)).astype(int))
    )
    cells: dict[str, Any] = {"moved": "{:.1%}".format, "stranded": amount, **dict.fromkeys(names[:2], str)}
    return {
        "title": f"{study.capitalize()}: {len(shown):,} of the {count:,} rows of {study}.csv",
        "header": ["ECMP" if name == "ecmp" else name.capitalize() for name in names],
        "rows": [[cells.get(name, "{:.5g}".format)(table[name][row]) for name in names] for row in shown],
    }
