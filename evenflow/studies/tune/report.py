"""The main figures, the chart and the tables of a plan."""

from typing import Any

import numpy as np

from coordinator.objectives.figures import AS_PERCENT, Figure, chart, level_line, line, safe, sample_indices
from coordinator.objectives.reporting import KeyFigure, Listing, listing
from evenflow.studies.reporting import OtherMap, StudyReport, breach_listing, case_name
from evenflow.studies.tune import BEFORE_CAPACITY, BEFORE_FLOW, CHANGES, POLICY, STEP
from evenflow.studies.tune.briefing import briefing
from evenflow.studies.tune.wording import CUT_OFF, changes_text
from flowmodel.arrays import Floats
from flowmodel.errors import capitalized, printable
from flowmodel.number_text import fullness
from flowmodel.results.folder import CASES, WORST_CAPACITY, WORST_FLOW
from flowmodel.results.result import Outcome


def _key_figures(outcome: Outcome) -> list[KeyFigure]:
    summary, totals = outcome.summary, outcome.summary["tune"]
    before, after = (printable(case_name(outcome, totals[key])) for key in ("worst_before", "worst"))
    return [
        KeyFigure("Worst today", fullness(summary["before"]), before),
        KeyFigure("Worst afterwards", fullness(summary["value"]), after),
        KeyFigure("Changes", f"{len(outcome.tables[CHANGES]['step']):,}", changes_text(totals)),
        KeyFigure("Bound", fullness(summary["bound"]), "no routing gets under this"),
    ]


def _levels(outcome: Outcome) -> Floats:
    return np.append(outcome.summary["before"], outcome.tables[CHANGES]["congestion"])


def _cells(outcome: Outcome, row: int) -> list[Any]:
    table = outcome.tables[CHANGES]
    source, target, old, new = (table[name][row] for name in ("source", "target", "old", "new"))
    if table["kind"][row] == POLICY:
        return [f"Policy {source} > {target}", *(f"via {each}" if each else "none" for each in (old, new))]
    link, both_ways = int(table["link"][row]), (outcome.by_link[STEP] == row + 1).sum() > 1
    return [f"Weight {outcome.problem.network.label(link)}" + ", both ways" * bool(both_ways), old, new]


def _charts(outcome: Outcome) -> list[Figure]:
    levels = _levels(outcome)
    at = np.union1d(sample_indices(len(levels)), np.arange(min(len(levels), 200)))
    names = [safe(_cells(outcome, step - 1)[0]) if step else "Today" for step in at.tolist()]
    traces = [
        line("Congestion", at, levels[at]) | {"hovertext": names},
        level_line("Bound", [0, max(len(levels) - 1, 1)], outcome.summary["bound"]),
    ]
    figure = chart("changes", "Worst congestion after each change", traces, "changes", **AS_PERCENT)
    figure["layout"]["xaxis"] |= {"dtick": 1} if len(levels) < 12 else {}
    return [figure]


def _tables(outcome: Outcome, most: int) -> list[Listing | None]:
    levels, cases = _levels(outcome), outcome.tables[CASES]
    gains = np.round(-100 * np.diff(levels), 2) + 0.0
    rows = [
        [str(row + 1), *_cells(outcome, row), fullness(levels[row + 1]), f"{gains[row]:.2f}"]
        for row in range(min(len(gains), most))
    ]
    header = ["Step", "Change", "Old", "New", "Congestion", "Gain (points)"]
    main = listing(f"Changes: {len(rows):,} of the {len(gains):,} rows of {CHANGES}", header, rows, [1, 2, 3])
    worst = [
        [
            case_name(outcome, at),
            *(fullness(cases[n][at]) for n in ("before", "congestion")),
            cases["busiest"][at],
        ]
        for at in np.argsort(-cases["congestion"], kind="stable")[: max(most // 3, 1)].tolist()
    ]
    title = f"Worst cases afterwards: {len(worst):,} of the {len(cases['matrix']):,} rows of {CASES}"
    further = listing(title, ["Case", "Today", "Afterwards", "Busiest"], worst, [0, 3])
    return [main, further if len(cases["matrix"]) > 1 else None, breach_listing(outcome, most)]


def _maps(outcome: Outcome) -> list[OtherMap]:
    totals = outcome.summary["tune"]
    maps = [OtherMap("Worst today", case_name(outcome, totals["worst_before"]), BEFORE_CAPACITY, BEFORE_FLOW)]
    if outcome.tables[CASES]["failure"][totals["worst"]]:
        maps.append(
            OtherMap("Worst afterwards", case_name(outcome, totals["worst"]), WORST_CAPACITY, WORST_FLOW)
        )
    return maps


def _alert(outcome: Outcome) -> str:
    return "".join(
        f"{capitalized(text)}." for text in outcome.summary["warnings"] if text.startswith(CUT_OFF)
    )


REPORT = StudyReport(
    _key_figures, _charts, _tables, "Afterwards", maps=_maps, alert=_alert, briefing=briefing
)
