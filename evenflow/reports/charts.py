"""The charts of a run: how it converged, and what its objective is about."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from coordinator.objectives import OBJECTIVES
from coordinator.objectives.figures import (
    AS_PERCENT,
    BLUE,
    GREEN,
    ORANGE,
    Figure,
    chart,
    level_line,
    line,
    numbers,
    sample_indices,
    span_decades,
)
from coordinator.objectives.reporting import Timeline, report_of
from evenflow.reports.fault_marks import mark_faults
from evenflow.studies.reporting import shows_ecmp
from flowmodel.arrays import Floats
from flowmodel.errors import capitalized
from flowmodel.results.folder import ECMP_FLOW
from flowmodel.results.result import Outcome

Metrics = Mapping[str, Sequence[float]]
Faults = Sequence[Mapping[str, Any]]

CONGESTION = Timeline("congestion", "Congestion", {"congestion": "Congestion"})
NEAR_LIMIT = 0.75
"""The limit is drawn once the value has come to this share of it, unless the value dwarfs it."""


def through_time(objective: str, metrics: Metrics, faults: Faults, target: float | None) -> list[Figure]:
    def timeline(key: str, title: str, columns: Mapping[str, str], **up: Any) -> Figure:
        traces = [
            line(name, *_held(metrics["seconds"], metrics[column]), colour, shape="hv")
            for (column, name), colour in zip(columns.items(), (BLUE, GREEN), strict=False)
            if np.isfinite(metrics.get(column, ())).any()
        ]
        return mark_faults(chart(key, title, traces, "seconds", **up), faults, end, labelled=key == "value")

    end = max(metrics.get("seconds", ()), default=0.0)
    name, report = OBJECTIVES[objective].label, report_of(objective)
    name = capitalized(name)
    bounded = np.isfinite(metrics.get("bound", ())).any()
    shown = AS_PERCENT if OBJECTIVES[objective].value_is_utilization else {}
    charts = [
        timeline(
            "value", f"{name} and bound" if bounded else name, {"value": name, "bound": "Bound"}, **shown
        ),
        timeline("gap", "Gap", {"gap": "Gap"}, type="log", exponentformat="power"),
        timeline("potential", report.potential, {"potential": "Potential"}),
    ]
    if target and len(metrics.get("seconds", ())):
        ends = [metrics["seconds"][0], metrics["seconds"][-1]]
        charts[1]["data"].append(level_line("Target", ends, target))
        charts[1]["layout"]["showlegend"] = True
    span_decades(charts[1], target)
    values = np.asarray(metrics.get("value", ()), np.float64)
    if report.limit and NEAR_LIMIT < np.nanmax([0.0, *values]) / report.limit < 10:
        charts[0]["data"].append(level_line("Capacity", [0, end], report.limit, "dot"))
    if np.isnan(values).any() or (np.asarray(metrics.get("routed_share", ())) < 1 - 1e-9).any():
        routed = {"routed_share": "Routed"}
        charts.append(
            timeline("routed", "Share of demand that is routed", routed, tickformat=".0%", range=[0, 1.05])
        )
    same = np.array_equal(metrics.get("congestion", ()), values, equal_nan=True)
    listed = same or any(each.key == CONGESTION.key for each in report.timelines)
    further = [*report.timelines, *[CONGESTION] * (not listed)]
    recorded = (each for each in further if np.isfinite(metrics.get(next(iter(each.columns)), ())).any())
    for each in recorded:
        shown = AS_PERCENT if each.key == CONGESTION.key else {}
        charts.append(timeline(each.key, each.title, each.columns, type=each.scale, **shown))
    return charts


def rounds_clock(metrics: Metrics) -> dict[str, list[float | None]] | None:
    """Return the rounds that had passed at each time, by which the page can redraw its timelines."""
    if not (known := np.isfinite(metrics.get("rounds", ()))).any():
        return None
    return {name: numbers(np.asarray(metrics[name])[known]) for name in ("seconds", "rounds")}


def _held(seconds: Sequence[float], values: Sequence[float]) -> tuple[Floats, Floats]:
    """Return the points of a line, with each figure held until the moment at which there is none."""
    across, up = np.asarray(seconds, np.float64), np.asarray(values, np.float64)
    ends = np.flatnonzero(np.isfinite(up[:-1]) & np.isnan(up[1:])) + 1
    return np.insert(across, ends, across[ends]), np.insert(up, ends, up[ends - 1])


def of_routing(outcome: Outcome) -> list[Figure]:
    usable = outcome.problem.network.usable
    utilization = np.sort((outcome.problem.network.utilization(outcome.loads))[usable])[::-1]
    at = sample_indices(len(utilization))
    trace = line("Utilization", at + 1, utilization[at]) | {
        "fill": "tozeroy",
        "fillcolor": "rgba(0, 114, 178, 0.12)",
    }
    traces = [trace]
    if ECMP_FLOW in outcome.by_link and shows_ecmp(outcome):
        ecmp = np.sort(outcome.problem.network.utilization(outcome.by_link[ECMP_FLOW])[usable])[::-1]
        traces.append(line("Under ECMP", at + 1, ecmp[at], ORANGE, dash="dot"))
    links = chart(
        "links", "Utilization of each link", traces, "directed links, busiest first", tickformat=".3~%"
    )
    own = report_of(outcome.summary["objective"]).charts(outcome) if len(outcome.problem.demands) else ()
    return [*own, links]
