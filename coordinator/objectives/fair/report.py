"""The key figures and charts of a result for fair sharing."""

from coordinator.objectives.figures import Figure
from coordinator.objectives.priorities import priority_remarks, priority_table
from coordinator.objectives.reporting import Endings, KeyFigure, Report, Summary, rate_chart, usual_endings
from flowmodel.errors import pluralize
from flowmodel.number_text import percent, traffic
from flowmodel.results.result import Outcome


def _key_figures(summary: Summary) -> list[KeyFigure]:
    unlimited = summary["settings"]["unlimited"]
    offered = (
        "with unlimited demands"
        if unlimited
        else f"of {traffic(summary['offered'], summary.get('unit'))} offered"
    )
    sated = pluralize(summary["sated"], "demand")
    return [
        KeyFigure(
            "Throughput", traffic(summary["value"], summary.get("unit")), f"{offered}; {sated} met in full"
        ),
        KeyFigure("Least rate", traffic(summary["least_level"], summary.get("unit")), "per unit of weight"),
        KeyFigure(
            "Fairness gap", percent(summary["gap"]), "the most that a commodity could gain from larger ones"
        ),
    ]


def _charts(outcome: Outcome) -> list[Figure]:
    demand, unlimited = outcome.problem.demands.amount, outcome.summary["settings"]["unlimited"]
    return [rate_chart(outcome.paths.routed(len(demand)), demand, show_demand=not unlimited)]


def _endings(summary: Summary) -> Endings:
    usual, done = usual_endings(summary), summary.get("iterations")
    if done and done == summary["settings"]["iterations"]:
        return usual._replace(
            stalled=f"Stopped after {pluralize(done, 'iteration')}, short of {usual.target}."
        )
    return usual


REPORT = Report(
    _key_figures,
    _charts,
    potential="Least rate per unit of weight",
    endings=_endings,
    remarks=priority_remarks,
    table=priority_table,
)
