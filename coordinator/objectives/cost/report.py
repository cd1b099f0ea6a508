"""The key figures of a result for least cost."""

from coordinator.objectives.reporting import KeyFigure, Report, Summary, Timeline, ecmp_figure, price_table
from flowmodel.number_text import fullness, gap_text, percent, traffic


def _key_figures(summary: Summary) -> list[KeyFigure]:
    value, routed, unit = summary["value"], summary["routed"], summary.get("unit")
    each = f" {summary['delay_unit']}" if summary["cost_by"] == "delay" and summary.get("delay_unit") else ""
    if (needed := summary.get("needed_utilization")) is not None:
        limit = percent(summary["settings"]["max_utilization"])
        return [
            KeyFigure(
                "Needed",
                fullness(needed),
                f"every routing fills some link this much, and the limit is {limit}",
            ),
            KeyFigure(
                "Carried",
                traffic(routed, unit),
                f"of {traffic(summary['offered'], unit)}, once trimmed to fit",
            ),
            ecmp_figure(summary),
        ]
    return [
        KeyFigure(
            "Cost",
            f"{value:,.8g}",
            f"by {summary['cost_by']}: {value / (routed or 1):.6g}{each} per unit of flow",
        ),
        KeyFigure(
            "Bound",
            f"{summary['bound']:,.8g}",
            f"no routing that fits costs less: {gap_text(summary['gap'])}",
        ),
        ecmp_figure(summary),
    ]


def _remarks(summary: Summary) -> list[str]:
    if "needed_utilization" in summary:
        return [
            "Add capacity to the priced links, raise --max-utilization, or choose --objective throughput."
        ]
    if (lacking := summary["offered"] - summary["unroutable"] - summary["routed"]) > 1e-9 * summary[
        "offered"
    ]:
        return [
            f"The flows did not fit yet, so {traffic(lacking, summary.get('unit'))} of the demand"
            " was trimmed off."
        ]
    return []


REPORT = Report(
    _key_figures,
    timelines=(Timeline("congestion", "Congestion of the agents' flows", {"congestion": "Congestion"}),),
    remarks=_remarks,
    table=lambda outcome: price_table(
        outcome, "Weight in the proof" if "needed_utilization" in outcome.summary else "Saving per unit"
    ),
)
