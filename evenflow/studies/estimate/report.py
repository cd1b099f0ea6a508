"""The main figures, the charts and the tables of an estimate."""

import numpy as np

from coordinator.objectives.figures import BLUE, Figure, chart, level_line, numbers, safe, sample_indices
from coordinator.objectives.reporting import KeyFigure, Listing
from evenflow.studies.estimate import FIT, PRIOR
from evenflow.studies.fit_report import fit_chart, fit_listing, fit_tiles
from evenflow.studies.reporting import StudyReport
from flowmodel.number_text import percent, traffic
from flowmodel.results.result import Outcome


def _prior_name(outcome: Outcome) -> str:
    return "prior" if outcome.summary["estimate"]["has_prior"] else "gravity model"


def _key_figures(outcome: Outcome) -> list[KeyFigure]:
    summary, totals, prior = outcome.summary, outcome.summary["estimate"], _prior_name(outcome)
    total = traffic(totals["prior_total"], summary["unit"])
    return [
        *fit_tiles(outcome.tables[FIT], summary["unit"]),
        KeyFigure("Demand", traffic(summary["offered"], summary["unit"]), f"the {prior} has {total}"),
        KeyFigure("Moved", percent(round(totals["moved"], 6)), f"from the {prior}, cell by cell"),
    ]


def _charts(outcome: Outcome) -> list[Figure]:
    fit, prior, amount = outcome.tables[FIT], outcome.by_commodity[PRIOR], outcome.problem.demands.amount
    before = {**fit, "modelled": fit[PRIOR], "error": fit[PRIOR] - fit["count"]}
    shown = np.argsort(-np.abs(amount - prior), kind="stable")[: len(sample_indices(len(prior)))]
    dots: Figure = {
        "type": "scatter",
        "mode": "markers",
        "name": "Demands",
        "marker": {"color": BLUE, "size": 4},
    }
    dots |= {"x": numbers(prior[shown], 5), "y": numbers(amount[shown], 5)}
    dots["hovertext"] = [safe(outcome.problem.label(each)) for each in shown.tolist()]
    ends = [0.0, float(max(prior[shown].max(), amount[shown].max()))]
    same = level_line("No change", ends, 0.0) | {"y": ends}
    return [
        fit_chart({"Estimate": fit, _prior_name(outcome).capitalize(): before}),
        chart("moved", "The estimates that moved most", [dots, same], f"in the {_prior_name(outcome)}"),
    ]


def _tables(outcome: Outcome, most: int) -> list[Listing | None]:
    return [fit_listing(outcome.tables[FIT], outcome.summary["unit"], most)]


REPORT = StudyReport(_key_figures, _charts, _tables, "Estimate", maps=lambda _: [])
