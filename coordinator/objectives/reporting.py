"""What the objectives' `report` modules share. Each defines a `REPORT`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from coordinator.objectives import objective_named
from coordinator.objectives.figures import GREY, Figure, chart, line, sample_indices
from flowmodel.arrays import Column
from flowmodel.number_text import fullness, percent
from flowmodel.results.folder import EVALUATED, RESTED
from flowmodel.results.result import Outcome

Summary = Mapping[str, Any]
Listing = dict[str, Any]
MOST_PRICED = 20


class KeyFigure(NamedTuple):
    name: str
    figure: str
    remark: str


class Timeline(NamedTuple):
    """A chart of one or two columns of metrics.csv, each with its label. It needs the first."""

    key: str
    title: str
    columns: Mapping[str, str]
    scale: str = "linear"


def listing(
    title: str, header: Sequence[str], rows: Sequence[Sequence[str]], texts: Sequence[int]
) -> Listing:
    """Return a table for the page or the terminal. `texts` numbers the columns that are not figures.

    The page also takes the key `marks`, with a word for some rows by their numbers.
    """
    return {"title": title, "header": list(header), "rows": [list(row) for row in rows], "texts": list(texts)}


class Endings(NamedTuple):
    """What a run aimed at, and the sentences for a run that converged, stalled or rested."""

    target: str
    converged: str
    stalled: str
    rested: str = ""


def usual_endings(summary: Summary) -> Endings:
    target = f"the target of {percent(summary['settings']['gap'])}"
    return Endings(
        target,
        f"Converged: the gap is within {target}.",
        f"Stalled: the agents make no more progress towards {target}.",
    )


@dataclass(frozen=True)
class Report:
    """How an objective's results are shown, in the terminal and on the page alike."""

    key_figures: Callable[[Summary], Sequence[KeyFigure]]
    charts: Callable[[Outcome], Sequence[Figure]] = lambda _: ()
    timelines: Sequence[Timeline] = ()
    """Charts through time, beyond those of the value, the gap and the potential."""
    potential: str = "Potential"
    """The title of the potential's chart."""
    endings: Callable[[Summary], Endings] = usual_endings
    remarks: Callable[[Summary], Sequence[str]] = lambda _: ()
    """Finds sentences to print after the summary."""
    documents: Mapping[str, Callable[[Outcome], str]] = field(default_factory=dict)
    """The result folder's further files that are not tables, each with the function that makes its text."""
    table: Callable[[Outcome], Listing | None] = lambda _: None
    """Makes a table for the page."""
    limit: float | None = None
    """The value at which the network is full, which its timeline marks."""
    roads: bool = False
    """Whether the map is of roads, whose widths show their flows and whose capacities are no limits."""

    def ending(self, summary: Summary) -> str:
        """Say in one sentence why the run ended."""
        endings = self.endings(summary)
        if summary.get("implausible") and summary["unroutable"] == summary["offered"]:
            return "Ended without routing anything."
        return {
            "converged": endings.converged,
            "time-limit": f"Stopped at the time limit, short of {endings.target}.",
            "stalled": endings.stalled,
            RESTED: endings.rested,
            "infeasible": "Infeasible: the demand cannot fit, as the links' prices prove.",
            "stopped": f"Stopped on request, short of {endings.target}.",
            EVALUATED: "Evaluated: this is what the routers do, and the optimum is only its bound.",
        }[summary["status"]]


def report_of(objective: str) -> Report:
    report: Report = objective_named(objective).load("report:REPORT")
    return report


def rate_chart(rate: Column, demand: Column, show_demand: bool = True) -> Figure:
    """Chart the commodities' rates and demands, each sorted."""
    at = sample_indices(len(rate))
    traces = [line("Rate", at + 1, np.sort(rate)[at])]
    if show_demand:
        traces.append(line("Demand", at + 1, np.sort(demand)[at], GREY, dash="dash"))
    wide = demand.max() > 100 * demand[demand > 0].min(initial=np.inf)
    return chart(
        "rates", "Sorted rates", traces, "commodities, smallest first", type="log" if wide else "linear"
    )


def ecmp_figure(summary: Summary) -> KeyFigure:
    return KeyFigure(
        "ECMP", fullness(summary["ecmp"]), f"congestion of shortest paths by {summary['ecmp_by']}"
    )


def price_table(outcome: Outcome, heading: str) -> Listing | None:
    """List the links on which a further unit of capacity is worth the most."""
    network, price = outcome.problem.network, outcome.price
    rows = [
        (
            network.ids[link],
            f"{network.nodes[network.tail[link]]} → {network.nodes[network.head[link]]}",
            f"{price[link]:.4g}",
        )
        for link in np.argsort(-price, kind="stable")[:MOST_PRICED]
        if price[link] > 0
    ]
    return (
        listing("What more capacity is worth", ("Link", "Direction", heading), rows, (0, 1)) if rows else None
    )
