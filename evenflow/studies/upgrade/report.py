"""The main figures, the charts and the tables of a plan of upgrades."""

import numpy as np

from coordinator.objectives.figures import BLUE, GREEN, GREY, Figure, chart, line, numbers, safe
from coordinator.objectives.reporting import KeyFigure, Listing, listing
from evenflow.studies.reporting import StudyReport, case_name, cut_off_alert
from evenflow.studies.upgrade import UPGRADES
from evenflow.studies.upgrade.briefing import briefing
from evenflow.studies.upgrade.wording import modules_text, money
from flowmodel.errors import pluralize
from flowmodel.model.cables import name_cable
from flowmodel.number_text import gap_text, traffic
from flowmodel.results.folder import CASES
from flowmodel.results.result import Outcome

MOST_BARS = 10


def _key_figures(outcome: Outcome) -> list[KeyFigure]:
    summary, totals = outcome.summary, outcome.summary["upgrade"]
    return [
        KeyFigure("Cost", money(summary["value"]), f"for {pluralize(totals['cases'], 'case')}"),
        KeyFigure("Bound", money(summary["bound"]), f"no plan costs less: {gap_text(summary['gap'])}"),
        KeyFigure("Modules", f"{totals['modules']:,}", f"on {pluralize(totals['cables'], 'cable')}"),
        KeyFigure("Added", traffic(totals["added"], summary["unit"]), "of capacity, over all cables"),
    ]


def _cable(outcome: Outcome, row: int) -> str:
    return name_cable(outcome.problem.network, [int(outcome.tables[UPGRADES]["link"][row])])


def _charts(outcome: Outcome) -> list[Figure]:
    table, metrics = outcome.tables[UPGRADES], outcome.metrics
    if not (rows := range(min(len(table["link"]), MOST_BARS))):
        return []
    bars = [
        {"type": "bar", "name": name, "orientation": "h", "marker": {"color": colour}}
        | {"x": numbers(amounts[: len(rows)]), "y": list(rows)}
        for name, colour, amounts in (
            ("Today", GREY, table["capacity"] - table["added"]),
            ("Added", BLUE, table["added"]),
        )
    ]
    names = {"tickvals": list(rows), "ticktext": [safe(_cable(outcome, row)) for row in rows]}
    across = outcome.summary["unit"] or "capacity"
    capacities = chart(
        "upgrades", "Capacity of the dearest upgrades", bars, across, autorange="reversed", **names
    )
    capacities["layout"]["barmode"] = "stack"
    traces = [
        line(name, metrics["seconds"], metrics[column], colour, shape="hv")
        for name, column, colour in (("Cost", "value", BLUE), ("Bound", "bound", GREEN))
    ]
    return [capacities, *[chart("value", "Cost and bound", traces, "seconds")] * (len(metrics["value"]) > 1)]


def _tables(outcome: Outcome, most: int) -> list[Listing | None]:
    table, cases, unit = outcome.tables[UPGRADES], outcome.tables[CASES], outcome.summary["unit"]
    rows = [
        [
            _cable(outcome, row),
            modules_text(table["sizes"][row], unit),
            traffic(table["capacity"][row], unit),
            money(table["cost"][row]),
            "not found in time" if np.isnan(case := table["case"][row]) else case_name(outcome, int(case)),
        ]
        for row in range(min(len(table["link"]), most))
    ]
    title = f"Upgrades: {len(rows):,} of the {len(table['link']):,} rows of {UPGRADES}"
    lost = np.argsort(-cases["cut_off"], kind="stable")[: min(np.count_nonzero(cases["cut_off"]), most)]
    stranding = [[case_name(outcome, at), traffic(cases["cut_off"][at], unit)] for at in lost.tolist()]
    return [
        listing(title, ["Cable", "Modules", "Capacity then", "Cost", "Needed for"], rows, [0, 1, 4]),
        listing("Cases that no module mends", ["Case", "Cut off"], stranding, [0]) if stranding else None,
    ]


def _alert(outcome: Outcome) -> str:
    lost = outcome.tables[CASES]["cut_off"]
    return cut_off_alert(outcome, lost, lambda case: case_name(outcome, case), "case")


REPORT = StudyReport(
    _key_figures, _charts, _tables, "Afterwards", maps=lambda _: [], alert=_alert, briefing=briefing
)
