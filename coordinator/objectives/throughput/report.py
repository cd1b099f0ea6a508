"""The key figures and charts of a result for throughput."""

from functools import partial

from coordinator.objectives.figures import Figure
from coordinator.objectives.priorities import priority_remarks, priority_table
from coordinator.objectives.reporting import KeyFigure, Report, Summary, ecmp_figure, price_table, rate_chart
from flowmodel.number_text import gap_text, percent, traffic
from flowmodel.results.result import Outcome


def _key_figures(summary: Summary) -> list[KeyFigure]:
    value, offered, amount = summary["value"], summary["offered"], partial(traffic, unit=summary.get("unit"))
    whose = "in the room that each priority is left" if "priorities" in summary else "within the capacities"
    return [
        KeyFigure(
            "Throughput",
            amount(value),
            f"{percent(value / offered if offered else 1.0)} of {amount(offered)} offered",
        ),
        KeyFigure(
            "Bound", amount(summary["bound"]), f"no routing carries more {whose}: {gap_text(summary['gap'])}"
        ),
        ecmp_figure(summary),
    ]


def _charts(outcome: Outcome) -> list[Figure]:
    demand = outcome.problem.demands.amount
    return [rate_chart(outcome.paths.routed(len(demand)), demand)]


REPORT = Report(
    _key_figures,
    _charts,
    remarks=priority_remarks,
    table=lambda outcome: priority_table(outcome) or price_table(outcome, "Gain per unit"),
)
