"""The key figures, charts and flow file of a result for traffic assignment."""

import numpy as np

from coordinator.objectives.assignment import FLOW_FILE
from coordinator.objectives.assignment.flow_file import flow_file_text
from coordinator.objectives.figures import BLUE, Figure, chart, numbers
from coordinator.objectives.reporting import KeyFigure, Listing, Report, Summary, Timeline, listing
from flowmodel.errors import quote
from flowmodel.number_text import amount, percent
from flowmodel.results.folder import GEOJSON
from flowmodel.results.geojson import geojson_text
from flowmodel.results.result import Outcome


def _key_figures(summary: Summary) -> list[KeyFigure]:
    meaning = "Beckmann's sum of integrals" if summary["objective"] == "equilibrium" else "the total cost"
    total, gap = summary["total_cost"], summary["gap"]
    elasticity = summary["settings"].get("elasticity")
    meaning += ", less the trips' worth" * bool(elasticity)
    rows = [
        KeyFigure("Objective", f"{summary['value']:,.11g}", meaning),
        KeyFigure("Bound", f"{summary['bound']:,.11g}", f"no routing does better: relative gap {gap:.3g}"),
        KeyFigure("Total cost", f"{total:,.9g}", f"{total / (summary['routed'] or 1):.6g} per trip"),
        KeyFigure("Excess", f"{summary['average_excess_cost']:.3g}", "per trip, beyond its cheapest path"),
    ]
    if elasticity:
        demand = f"of a demand of {amount(summary['offered'])}, at an elasticity of {elasticity:g}"
        rows.append(KeyFigure("Trips made", amount(summary["routed"]), demand))
    if summary.get("vehicle_distance"):
        time = f"in a vehicle time of {amount(summary['vehicle_time'])}"
        rows.append(KeyFigure("Distance", amount(summary["vehicle_distance"]), f"by all vehicles, {time}"))
    if summary.get("toll_revenue"):
        rows.append(KeyFigure("Tolls", amount(summary["toll_revenue"]), "the revenue, in the tolls' unit"))
    if (expensive := summary.get("expensive_in_dags")) is not None:
        delta = summary["settings"]["delta"]
        rows.append(KeyFigure("Expensive", percent(expensive), f"of all flow, at δ = {delta:g}"))
    if (ratio := summary.get("price_of_anarchy")) is not None:
        rows.append(KeyFigure("Anarchy", f"{ratio:.6g}", "the equilibrium's cost over the least"))
    return rows


def _charts(outcome: Outcome) -> list[Figure]:
    time, trips = outcome.by_commodity["time"], outcome.paths.routed(len(outcome.problem.demands))
    known = np.isfinite(time)
    counts, edges = np.histogram(time[known], 30, weights=trips[known])
    bars = {"type": "bar", "name": "Trips", "x": numbers((edges[:-1] + edges[1:]) / 2), "y": numbers(counts)}
    return [chart("times", "Trips by travel time", [bars | {"marker": {"color": BLUE}}], "travel time")]


def _flow_file(outcome: Outcome) -> str:
    return flow_file_text(outcome.problem.network, outcome.loads, outcome.by_link["cost"])


def _class_table(outcome: Outcome) -> Listing | None:
    rows = [
        (row["class"], f"{row['pce']:g}", amount(row["trips"]), *_means(row))
        for row in outcome.summary.get("classes", ())
    ]
    return (
        listing("Classes", ("Class", "PCE", "Trips", "Mean time", "Mean cost"), rows, (0,)) if rows else None
    )


def _remarks(summary: Summary) -> list[str]:
    return [
        "A trip of {} takes {} and costs {}.".format(quote(row["class"]), *_means(row))
        for row in summary.get("classes", ())
        if row["class"] and row["trips"]
    ]


def _means(row: Summary) -> list[str]:
    return [f"{row[key] / row['trips']:.6g}" if row["trips"] else "" for key in ("total_time", "total_cost")]


REPORT = Report(
    _key_figures,
    _charts,
    timelines=[
        Timeline(
            "outside", "Rounds outside a δ-ε-equilibrium", {"rounds_outside": "Outside", "rounds": "All"}
        )
    ],
    remarks=_remarks,
    documents={FLOW_FILE: _flow_file, GEOJSON: geojson_text},
    table=_class_table,
    roads=True,
)
