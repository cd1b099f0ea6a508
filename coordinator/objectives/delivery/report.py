"""The key figures and charts of a result for delivery."""

from coordinator.objectives.figures import Figure
from coordinator.objectives.reporting import (
    Endings,
    KeyFigure,
    Report,
    Summary,
    Timeline,
    rate_chart,
    usual_endings,
)
from flowmodel.number_text import amount
from flowmodel.results.result import Outcome


def _key_figures(summary: Summary) -> list[KeyFigure]:
    return [
        KeyFigure("Delivered", f"{summary['value']:.2%}", f"of the demand, at tick {summary['ticks']:,}"),
        KeyFigure("Backlog", amount(summary["backlog"]), f"of {amount(summary['injected'])} injected"),
        KeyFigure("Mean delay", f"{summary['mean_delay']:.3g}", "ticks"),
    ]


def _charts(outcome: Outcome) -> list[Figure]:
    return [rate_chart(outcome.by_commodity["rate"], outcome.problem.demands.amount)]


def _endings(summary: Summary) -> Endings:
    usual = usual_endings(summary)
    return (
        usual._replace(stalled="Overloaded: the demand does not fit.") if summary.get("overload") else usual
    )


QUEUES = Timeline("queues", "Queues", {"backlog": "All traffic", "largest_queue": "Longest queue"})
BOUND = Timeline(
    "bound", "Backlog and the paper's bound", {"backlog_bound": "Bound", "backlog": "Backlog"}, "log"
)
REPORT = Report(_key_figures, _charts, timelines=[QUEUES, BOUND], endings=_endings)
