"""The title, the main figures, the charts and the table of a study."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from coordinator.objectives.certifier import INFEASIBLE
from coordinator.objectives.declaration import CONGESTION_COLUMN
from coordinator.objectives.figures import BLUE, GREEN, ORANGE, Figure, chart, level_line, line, safe
from coordinator.objectives.reporting import KeyFigure, Listing, listing
from evenflow.reports import experiment
from evenflow.studies.cases import ranking_of
from evenflow.studies.sizing import ROUNDING
from flowmodel.arrays import Column
from flowmodel.errors import pluralize, printable
from flowmodel.model.paths import paths_from
from flowmodel.number_text import amount, percent
from flowmodel.results.folder import WORST, WORST_CAPACITY, WORST_FLOW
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
    table, ranking = outcome.tables[f"{study}.csv"], ranking_of(outcome.summary["objective"])
    names, word = (table["failure"], "after") if study == "failures" else (table["matrix"], "at")
    label, own = ranking.label.lower(), table[ranking.column]

    def worst(title: str, column: Column, spell: Callable[[float], str] = _spell, sign: int = 1) -> KeyFigure:
        row = int(np.argmax(np.nan_to_num(sign * column, nan=np.inf)))
        return KeyFigure(
            title, spell(column[row]), f"{word} {printable(names[row])}" if column.any() else "in every case"
        )

    figures = [worst(f"Worst {label}", own, sign=ranking.sign)]
    if ranking.beside_congestion:
        figures.append(worst("Worst congestion", table[CONGESTION_COLUMN]))
    if "ecmp" in table:
        figures.append(worst("Worst under ECMP", table["ecmp"]))
    if study == "replay":
        return [
            *figures,
            KeyFigure("Median", _spell(float(np.sort(own)[(len(own) - 1) // 2])), f"{label} of all steps"),
        ]
    intact = KeyFigure("Intact", _spell(_intact(outcome)), f"{label} with no failure")
    return [*figures, worst("Most cut off", table["cut_off"], amount), intact]


def _intact(outcome: Outcome) -> float:
    summary = outcome.summary
    return (
        np.nan
        if summary["status"] == INFEASIBLE
        else summary.get(ranking_of(summary["objective"]).column, summary["value"])
    )


def _spell(figure: float) -> str:
    return INFEASIBLE if np.isnan(figure) else f"{figure:.6g}"


def worst_case(outcome: Outcome) -> Outcome | None:
    """Return the links of a study's worst case, with no paths, if the result has them."""
    if WORST_FLOW not in outcome.by_link:
        return None
    network = replace(outcome.problem.network, capacity=outcome.by_link[WORST_CAPACITY])
    problem, loads = replace(outcome.problem, network=network), outcome.by_link[WORST_FLOW]
    return replace(outcome, problem=problem, paths=paths_from([]), by_link={}, stated_loads=loads)


def study_charts(outcome: Outcome) -> list[Figure]:
    study = outcome.summary.get("study")
    if study == "experiment":
        return experiment.charts(outcome)
    if study not in _SHOWN:
        return []
    return (_failure_charts if study == "failures" else _replay_charts)(
        outcome, outcome.tables[f"{study}.csv"]
    )


def _failure_charts(outcome: Outcome, table: Mapping[str, Column]) -> list[Figure]:
    at, names = table["rank"], {"hovertext": [safe(name) for name in table["failure"]], "mode": "markers"}
    ranking, across = ranking_of(outcome.summary["objective"]), "failures, by rank"
    traces = {
        column: [line("Re-optimized", at, table[column]) | names]
        for column in (ranking.column, CONGESTION_COLUMN)
    }
    if "ecmp" in table:
        diamonds = {"marker": {"size": 6, "symbol": "diamond-open"}}
        traces[CONGESTION_COLUMN].append(line("ECMP", at, table["ecmp"], ORANGE) | names | diamonds)
    traces[ranking.column].append(level_line("Intact", at[[0, -1]], _intact(outcome)))
    charts = [
        chart(
            "failures", "Congestion after each failure", traces[CONGESTION_COLUMN], across, rangemode="tozero"
        )
    ]
    if ranking.beside_congestion:
        charts.insert(
            0, chart("value", f"{ranking.label} after each failure", traces[ranking.column], across)
        )
    stranded = [line("Stranded", at, table["stranded"]) | names]
    return [*charts, chart("stranded", "Stranded demand", stranded, across, rangemode="tozero")]


def _replay_charts(outcome: Outcome, table: Mapping[str, Column]) -> list[Figure]:
    at, ranking = table["step"], ranking_of(outcome.summary["objective"])
    columns = (("ECMP", "ecmp", ORANGE), ("Bound", "bound", GREEN), ("Congestion", CONGESTION_COLUMN, BLUE))
    traces = [
        line(name, at, table[column], colour) for name, column, colour in columns if column in _shown(outcome)
    ]
    charts = [chart("replay", "Congestion at each step", traces, "step", rangemode="tozero")]
    if ranking.beside_congestion:
        own = [line(ranking.label, at, table[ranking.column])]
        charts.insert(0, chart("value", f"{ranking.label} at each step", own, "step", rangemode="tozero"))
    return [
        *charts,
        chart("moved", "Traffic moved", [line("Moved", at, table["moved"])], "step", tickformat=".3~%"),
    ]


def _shown(outcome: Outcome) -> list[str]:
    """Return the columns of a study's table that the page and the terminal show."""
    study, own = outcome.summary["study"], ranking_of(outcome.summary["objective"]).column
    names = [name for name in _SHOWN[study] if name in outcome.tables[f"{study}.csv"]]
    return names if own in names else [*names[:2], own, *(name for name in names[2:] if name != "bound")]


def study_table(outcome: Outcome, most: int = MOST_ROWS) -> Listing | None:
    study = outcome.summary.get("study")
    if study == "experiment":
        return experiment.table(outcome)
    if study not in _SHOWN:
        return None
    table = outcome.tables[f"{study}.csv"]
    names = _shown(outcome)
    ranking = ranking_of(outcome.summary["objective"])
    count = len(table[names[0]])
    shown = (
        np.arange(min(count, most))
        if study == "failures"
        else np.unique(np.linspace(0, count - 1, min(count, most)).astype(int))
    )
    cells: dict[str, Any] = {"moved": "{:.1%}".format, "stranded": amount, **dict.fromkeys(names[:2], str)}
    headings = {"ecmp": "ECMP", ranking.column: ranking.label}
    return listing(
        f"{study.capitalize()}: {len(shown):,} of the {count:,} rows of {study}.csv",
        [headings.get(name, name.capitalize()) for name in names],
        [[cells.get(name, _spell)(table[name][row]) for name in names] for row in shown],
        [1],
    )


def upgrade_table(outcome: Outcome, most: int = MOST_ROWS) -> Listing | None:
    """List the links that some case fills beyond the limit, the fullest first."""
    if (table := outcome.tables.get(WORST)) is None:
        return None
    limit = outcome.summary["failures"]["max_utilization"]
    over = np.flatnonzero(table["utilization"] > limit * (1 + ROUNDING))
    rows = [
        [
            table["id"][link],
            f"{table['source'][link]} > {table['target'][link]}",
            table["failure"][link] or "none",
            percent(table["utilization"][link]),
            *([percent(table["ecmp_utilization"][link])] if "ecmp_utilization" in table else []),
            amount(table["capacity"][link]),
            amount(table["needed_capacity"][link]),
        ]
        for link in over[np.argsort(-table["utilization"][over], kind="stable")][:most]
    ]
    header = [
        "Link",
        "Direction",
        "Failure",
        "Worst",
        *["ECMP"] * ("ecmp_utilization" in table),
        "Capacity",
        "Needed",
    ]
    title = f"Upgrades: {pluralize(len(over), 'link')} beyond {percent(limit)} in {WORST}"
    title += f", the fullest {len(rows):,} of them" if len(rows) < len(over) else ""
    return listing(title, header, rows, [0, 1, 2]) if rows else None
