"""The title, the main figures, the charts and the table of a study."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from coordinator.objectives.figures import BLUE, GREEN, GREY, ORANGE, Figure, chart, line, safe
from coordinator.objectives.reporting import KeyFigure, Listing, listing
from evenflow.report import experiment
from flowmodel.errors import printable
from flowmodel.model.paths import paths_from
from flowmodel.number_text import amount
from flowmodel.results.folder import WORST_CAPACITY, WORST_FLOW
from flowmodel.results.result import Outcome

TITLES = {"failures": "failure study", "replay": "replay of a series", "experiment": "experiment"}
OWN_CASES = {"failures": "Intact", "replay": "Last step"}
"""What the result that a study's folder holds in full is called."""
MOST_ROWS = 2000
_SHOWN = {
    "failures": ("rank", "failure", "congestion", "ecmp", "stranded", "moved"),
    "replay": ("step", "matrix", "congestion", "bound", "ecmp", "moved"),
}


def study_figures(outcome: Outcome) -> list[KeyFigure]:
    """Return a study's main figures, the worst case first."""
    study = outcome.summary["study"]
    if study == "experiment":
        return experiment.key_figures(outcome)
    table = outcome.tables[f"{study}.csv"]
    names, word = (table["failure"], "after") if study == "failures" else (table["matrix"], "at")

    def worst(title: str, column: str, spell: Callable[[float], str] = "{:.6g}".format) -> KeyFigure:
        row = int(np.argmax(table[column]))
        remark = f"{word} {printable(names[row])}" if table[column][row] else "in every case"
        return KeyFigure(title, spell(table[column][row]), remark)

    figures = [worst("Worst congestion", "congestion"), worst("Worst under ECMP", "ecmp")]
    if study == "replay":
        return [
            *figures,
            KeyFigure("Median", f"{np.median(table['congestion']):.6g}", "congestion of all steps"),
        ]
    intact = KeyFigure("Intact", f"{outcome.summary['value']:.6g}", "congestion with no failure")
    return [*figures, worst("Most cut off", "cut_off", amount), intact]


def worst_case(outcome: Outcome) -> Outcome | None:
    """Return the links of a study's most congested case, with no paths, if the result has them."""
    if WORST_FLOW not in outcome.by_link:
        return None
    network = replace(outcome.problem.network, capacity=outcome.by_link[WORST_CAPACITY])
    problem = replace(outcome.problem, network=network)
    return replace(outcome, problem=problem, paths=paths_from([]), stated_loads=outcome.by_link[WORST_FLOW])


def study_charts(outcome: Outcome) -> list[Figure]:
    if outcome.summary.get("study") == "experiment":
        return experiment.charts(outcome)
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


def study_table(outcome: Outcome, most: int = MOST_ROWS) -> Listing | None:
    study = outcome.summary.get("study")
    if study == "experiment":
        return experiment.table(outcome)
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
    return listing(
        f"{study.capitalize()}: {len(shown):,} of the {count:,} rows of {study}.csv",
        ["ECMP" if name == "ecmp" else name.capitalize() for name in names],
        [[cells.get(name, "{:.5g}".format)(table[name][row]) for name in names] for row in shown],
        [1],
    )
