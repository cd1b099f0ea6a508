"""The key figures and charts of a result for admission."""

import numpy as np

from coordinator.objectives.figures import BLUE, GREEN, GREY, Figure, chart, line, sample_indices
from coordinator.objectives.reporting import Endings, KeyFigure, Listing, Report, Summary, listing
from flowmodel.errors import pluralize
from flowmodel.model.requests import REASONS, UNDECIDED
from flowmodel.number_text import amount
from flowmodel.results.result import Outcome

MOST_DECISIONS = 1000
ENDINGS = Endings(
    "deciding every request", "Every request is decided.", "Stalled: some requests are still undecided."
)


def _key_figures(summary: Summary) -> list[KeyFigure]:
    requests, beta = pluralize(summary["requests"], "request"), summary["beta"]
    return [
        KeyFigure("Benefit", amount(summary["value"]), f"from {summary['accepted']:,} of {requests}"),
        KeyFigure("Bound", amount(summary["bound"]), "hindsight earns no more within the capacities"),
        KeyFigure("Booked", f"{summary['overbooking']:.4g}", f"times capacity; the bound β is {beta:.4g}"),
    ]


def _charts(outcome: Outcome) -> list[Figure]:
    benefit, summary = outcome.by_commodity["benefit"], outcome.summary
    accepted, at = outcome.paths.routed(len(benefit)) > 0, sample_indices(len(benefit))
    earned = [
        line("Accepted", at + 1, np.cumsum(benefit * accepted)[at]),
        line("Offered", at + 1, np.cumsum(benefit)[at], GREY, dash="dash"),
    ]
    heights = [1.0, summary["overbooking"], summary["beta"]]
    bars = {"type": "bar", "x": ["Capacity", "Reached", "Bound β"], "y": heights, "texttemplate": "%{y:.3g}"}
    return [
        chart("benefit", "Benefit by arrival", earned, "requests"),
        chart(
            "booking", "Overbooking, in capacities", [bars | {"marker": {"color": [GREY, BLUE, GREEN]}}], ""
        ),
    ]


def _decisions(outcome: Outcome) -> Listing | None:
    columns, problem = outcome.by_commodity, outcome.problem
    count = len(problem.demands)
    accepted, rows = outcome.paths.routed(count) > 0, []
    for at in range(count - 1, max(count - MOST_DECISIONS, 0) - 1, -1):
        reason, figures = columns["reason"][at], (problem.demands.amount[at], columns["benefit"][at])
        decision = (
            "accepted" if accepted[at] else reason if reason == REASONS[UNDECIDED] else f"refused: {reason}"
        )
        rows.append([columns["id"][at], " → ".join(problem.pair(at)), *map(amount, figures), decision])
    title = "Decisions, the latest first" + f": {len(rows):,} of {count:,}" * (len(rows) < count)
    return (
        listing(title, ("Request", "Between", "Demand", "Benefit", "Decision"), rows, (0, 1, 4))
        if rows
        else None
    )


REPORT = Report(_key_figures, _charts, potential="Primal value", endings=lambda _: ENDINGS, table=_decisions)
