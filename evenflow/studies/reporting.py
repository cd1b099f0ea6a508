"""What the studies' `report` modules share. Each defines a `REPORT`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from coordinator.objectives import objective_named
from coordinator.objectives.certifier import INFEASIBLE
from coordinator.objectives.declaration import CONGESTION_COLUMN
from coordinator.objectives.figures import Figure, safe
from coordinator.objectives.options import IGP
from coordinator.objectives.reporting import KeyFigure, Listing, listing
from evenflow.studies.tables import Table, ranking_of
from flowmodel.arrays import Column, Indices
from flowmodel.errors import pluralize, printable
from flowmodel.number_text import fullness, traffic
from flowmodel.results.folder import (
    BREACHES,
    CASES,
    WORST_CAPACITY,
    WORST_ECMP_CAPACITY,
    WORST_ECMP_FLOW,
    WORST_FLOW,
)
from flowmodel.results.result import Outcome

if TYPE_CHECKING:
    from evenflow.studies.briefing import Briefing

MOST_ROWS = 2000
AXIS_LETTERS = 36
"""About this many letters fit under a chart on a phone."""
Spelling = Callable[[Any], str]


class OtherMap(NamedTuple):
    """A case that the page can show in place of the result's own, with its columns of links.csv."""

    name: str
    note: str
    capacity: str
    flow: str


def worst_maps(outcome: Outcome) -> list[OtherMap]:
    totals, maps = outcome.summary[outcome.summary["study"]], []
    for name, prefix, capacity, flow, remark in (
        ("Worst case", "", WORST_CAPACITY, WORST_FLOW, caveat(outcome)),
        ("Worst under ECMP", "ecmp_", WORST_ECMP_CAPACITY, WORST_ECMP_FLOW, ", on shortest paths"),
    ):
        if flow in outcome.by_link and (shows_ecmp(outcome) or not prefix):
            matrix = totals.get(f"{prefix}worst_matrix") if totals.get("steps", 1) > 1 else None
            note = totals[f"{prefix}worst_case"] + f" at {matrix}" * bool(matrix) + remark
            maps.append(OtherMap(name, note, capacity, flow))
    return maps


@dataclass(frozen=True)
class StudyReport:
    """How a study is shown, in the terminal and on the page alike."""

    key_figures: Callable[[Outcome], Sequence[KeyFigure]]
    charts: Callable[[Outcome], list[Figure]]
    tables: Callable[[Outcome, int], Sequence[Listing | None]]
    """Makes its tables with about so many rows each, the main one first."""
    own_case: str = ""
    """What the result that its folder holds in full is called, or "" if the page has no map."""
    case_column: str = ""
    """The column that names its rows, if `compare` can match them."""
    maps: Callable[[Outcome], list[OtherMap]] = worst_maps
    alert: Callable[[Outcome], str] = lambda _: ""
    """Says that demand has no path in some of its cases, if it has none."""
    briefing: Callable[[Outcome], "Briefing"] | None = None
    """Finds its part of a brief. Without it, the result that its folder holds speaks for it."""

    def listings(self, outcome: Outcome, most: int = MOST_ROWS) -> list[Listing]:
        return [each for each in self.tables(outcome, most) if each is not None]


def case_name(outcome: Outcome, case: int, intact: str = "intact") -> str:
    """Name a row of a plan's cases.csv."""
    table, totals = outcome.tables[CASES], outcome.summary[outcome.summary["study"]]
    matrix = f" at {table['matrix_name'][case]}" * (totals["matrices"] > 1)
    return f"{table['failure'][case]} down{matrix}" if table["failure"][case] else f"{intact}{matrix}"


def cut_off_alert(outcome: Outcome, lost: Column, name_of: Callable[[int], str], noun: str) -> str:
    """Say in how many rows of a table some demand has no path, and in which the most."""
    if not lost.any():
        return ""
    most, worst = traffic(float(lost.max()), outcome.summary.get("unit")), name_of(int(lost.argmax()))
    return printable(
        f"In {np.count_nonzero(lost):,} of {pluralize(len(lost), noun)} some demand has no path:"
        f" up to {most}, {worst}. That demand counts in no congestion."
    )


def follows_igp(outcome: Outcome) -> bool:
    return bool(outcome.summary["settings"].get("routing") == IGP)


def shows_ecmp(outcome: Outcome) -> bool:
    """Whether there are figures of plain shortest paths that are not the result's own."""
    summary = outcome.summary
    return "ecmp" in summary and not (follows_igp(outcome) and summary["settings"]["policies"] is None)


def routing_name(outcome: Outcome) -> str:
    return "Today's routing" if follows_igp(outcome) else "Re-optimized"


def caveat(outcome: Outcome) -> str:
    """Return what must follow a figure that routers would not give by themselves."""
    return ", if re-optimized" * ("ecmp" in outcome.summary and not follows_igp(outcome))


def spelling(outcome: Outcome, column: str) -> Spelling:
    """Return the function that writes a column of a study's tables for people."""
    in_unit = partial(traffic, unit=outcome.summary.get("unit"))
    spellings: dict[str, Spelling] = {
        **dict.fromkeys((CONGESTION_COLUMN, "ecmp", "bound", "intact"), fullness),
        **dict.fromkeys(("stranded", "cut_off", "exposed"), in_unit),
        **dict.fromkeys(("rank", "step", "failure", "matrix", "ecmp_matrix", "busiest", "breaches"), str),
        "moved": "{:.1%}".format,
        "optimum": lambda figure: "" if np.isnan(figure) else fullness(figure),
    }
    if column in spellings:
        return spellings[column]
    spell = in_unit if objective_named(outcome.summary["objective"]).value_is_traffic else "{:.6g}".format
    return lambda figure: INFEASIBLE if np.isnan(figure) else spell(figure)


def worst_figure(
    outcome: Outcome, title: str, table: Table, column: str, where: Column, sign: int = 1
) -> KeyFigure:
    """Return the worst of a column, with what `where` says of that row."""
    row = int(np.argmax(np.nan_to_num(sign * table[column], nan=np.inf)))
    remark = printable(where[row]) if table[column].any() else "in every case"
    remark += "" if column in ("ecmp", "cut_off") else caveat(outcome)
    return KeyFigure(title, spelling(outcome, column)(table[column][row]), remark)


def worst_figures(outcome: Outcome, table: Table, where: Column, ecmp_where: Column) -> list[KeyFigure]:
    ranking = ranking_of(outcome.summary["objective"])
    figures = [
        worst_figure(outcome, f"Worst {ranking.label.lower()}", table, ranking.column, where, ranking.sign)
    ]
    if ranking.beside_congestion:
        figures.append(worst_figure(outcome, "Worst congestion", table, CONGESTION_COLUMN, where))
    if shows_ecmp(outcome):
        figures.append(worst_figure(outcome, "Worst under ECMP", table, "ecmp", ecmp_where))
    return figures


def by_matrix(figure: Figure, table: Table, column: str = "", sign: int = 1) -> Figure:
    """Label a chart's steps with their matrices, and mark the peak of any column."""
    steps, names = table["step"].tolist(), [safe(name) for name in table["matrix"]]
    count = max(AXIS_LETTERS // (max(map(len, names)) + 2), 2)
    ticks = np.unique(((np.arange(count) + 0.5) * len(steps) / count).astype(int)).tolist()
    figure["layout"]["xaxis"] |= {
        "tickangle": 0,
        "tickvals": [steps[at] for at in ticks],
        "ticktext": [names[at] for at in ticks],
    }
    if column and np.isfinite(table[column]).any():
        peak = int(np.nanargmax(sign * table[column]))
        label = {"x": steps[peak], "y": float(table[column][peak]), "text": f"Worst at {names[peak]}"}
        inwards = {
            "ax": -30 if 2 * peak >= len(steps) else 30,
            "xanchor": "right" if 2 * peak >= len(steps) else "left",
        }
        figure["layout"]["annotations"] = [label | inwards | {"ay": 28, "arrowhead": 2, "bgcolor": "white"}]
    return figure


def shown_columns(outcome: Outcome, table: Table, wanted: Sequence[str]) -> list[str]:
    """Return those of the columns that say something here, and the objective's own after the first two."""
    idle = {"ecmp": not shows_ecmp(outcome), "moved": follows_igp(outcome)}
    names = [name for name in wanted if name in table and not idle.get(name)]
    own = ranking_of(outcome.summary["objective"]).column
    return names if own in names else [*names[:2], own, *(name for name in names[2:] if name != "bound")]


def rows_listing(outcome: Outcome, file: str, names: Sequence[str], rows: Indices) -> Listing:
    table, ranking = outcome.tables[file], ranking_of(outcome.summary["objective"])
    headings: Mapping[str, str] = {
        "ecmp": "ECMP",
        "ecmp_matrix": "ECMP's matrix",
        ranking.column: ranking.label,
    }
    if caveat(outcome):
        headings = {**headings, CONGESTION_COLUMN: "If re-optimized"}
    spellings = [spelling(outcome, name) for name in names]
    title = file.removesuffix(".csv").capitalize()
    return listing(
        f"{title}: {len(rows):,} of the {len(table[names[0]]):,} rows of {file}",
        [headings.get(name, name.capitalize()) for name in names],
        [[spell(table[name][row]) for name, spell in zip(names, spellings, strict=True)] for row in rows],
        [at for at, name in enumerate(names) if table[name].dtype == object],
    )


def breach_listing(outcome: Outcome, most: int) -> Listing | None:
    """List the demands that are over their limits on delay, the worst first."""
    if (table := outcome.tables.get(BREACHES)) is None or not len(table["delay"]):
        return None
    unit, labels = f" {outcome.summary['delay_unit'] or ''}".rstrip(), [n for n in ("failure",) if n in table]
    rows = [
        [
            f"{table['source'][row]} > {table['target'][row]} {table['class'][row]}".rstrip(),
            *(table[name][row] or "none" for name in labels),
            *(f"{table[name][row]:.6g}{unit}" for name in ("delay", "max_delay", "least_delay")),
        ]
        for row in np.argsort(table["max_delay"] / table["delay"], kind="stable")[:most]
    ]
    title = f"Over their limits on delay: {len(rows):,} of the {len(table['delay']):,} rows of {BREACHES}"
    header = ["Demand", *map(str.capitalize, labels), "Delay", "Limit", "Least"]
    return listing(title, header, rows, range(1 + len(labels)))
