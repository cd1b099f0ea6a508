"""A result's main figures in words, for the terminal and the page alike."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from evenflow.report.wording import amount, percent
from flowmodel.errors import pluralize

Summary = Mapping[str, Any]


class KeyFigure(NamedTuple):
    name: str
    figure: str
    remark: str


def headlines(summary: Summary) -> list[KeyFigure]:
    return [KeyFigure(*row) for row in _BY_OBJECTIVE[summary["objective"]](summary)]


def ending(summary: Summary) -> str:
    target = f"the target of {percent(summary['settings']['gap'])}"
    done = f"Converged: the gap is within {target}."
    stalled = f"Stalled: the agents make no more progress towards {target}."
    if summary["objective"] == "admission":
        target, done = "deciding every request", "Every request is decided."
    if "unrounded" in summary:
        stalled = f"The rounded splits miss {target}; allow more paths or finer splits, or a wider --gap."
        if summary["settings"]["gap"] is None:
            target, done = "the optimum", "Converged, and then rounded."
    if summary.get("overload"):
        stalled = "Overloaded: the demand does not fit."
    if summary.get("iterations") == summary["settings"].get("iterations", 0) > 0:
        stalled = f"Stopped after {pluralize(summary['iterations'], 'iteration')}, short of {target}."
    return {
        "converged": done,
        "time-limit": f"Stopped at the time limit, short of {target}.",
        "stalled": stalled,
        "stopped": f"Stopped on request, short of {target}.",
    }[summary["status"]]


def _congestion(summary: Summary) -> list[tuple[str, str, str]]:
    value, bound, gap, ecmp = (summary[key] for key in ("value", "bound", "gap", "ecmp"))
    limited = summary.get("restricted") or any(
        summary["settings"].get(name) for name in ("k_paths", "tunnels", "max_hops")
    )
    metric = f" by {summary['ecmp_by']}" if "ecmp_by" in summary else ""
    ratio = f": {ecmp / value:.2f} times as high" if value else ""
    before = summary.get("unrounded")
    cost = [("Unrounded", f"{before:.6g}", f"rounding costs {percent(value / before - 1)}")] if before else []
    return [
        ("Congestion", f"{value:.6g}", "the busiest link's utilization"),
        *cost,
        ("Bound", f"{bound:.6g}", f"no {'allowed ' * limited}routing does better: gap {percent(gap)}"),
        ("ECMP", f"{ecmp:.6g}", f"shortest paths{metric}{ratio}"),
    ]


def _travel(summary: Summary) -> list[tuple[str, str, str]]:
    meaning = "Beckmann's sum of integrals" if summary["objective"] == "equilibrium" else "the total cost"
    total = summary["total_cost"]
    rows = [
        ("Objective", f"{summary['value']:,.11g}", meaning),
        ("Bound", f"{summary['bound']:,.11g}", f"no routing does better: relative gap {summary['gap']:.3g}"),
        ("Total cost", f"{total:,.9g}", f"{total / (summary['routed'] or 1):.6g} a trip"),
        ("Excess", f"{summary['average_excess_cost']:.3g}", "a trip, beyond its cheapest path"),
    ]
    if "expensive_in_dags" in summary:
        delta = summary["settings"]["delta"]
        rows.append(("Expensive", percent(summary["expensive_in_dags"]), f"of all flow, at δ = {delta:g}"))
    if summary.get("price_of_anarchy") is not None:
        rows.append(("Anarchy", f"{summary['price_of_anarchy']:.6g}", "an equilibrium's cost over the least"))
    return rows


def _delivery(summary: Summary) -> list[tuple[str, str, str]]:
    return [
        ("Delivered", f"{summary['value']:.2%}", f"of the demand, at tick {summary['ticks']:,}"),
        ("Backlog", amount(summary["backlog"]), f"of {amount(summary['injected'])} injected"),
        ("Mean delay", f"{summary['mean_delay']:.3g}", "ticks"),
    ]


def _fair(summary: Summary) -> list[tuple[str, str, str]]:
    offered = (
        "with no ceilings" if summary["settings"]["unlimited"] else f"of {amount(summary['offered'])} offered"
    )
    sated = pluralize(summary["sated"], "demand")
    return [
        ("Throughput", amount(summary["value"]), f"{offered}; {sated} met in full"),
        ("Least rate", amount(summary["least_level"]), "a unit of weight"),
        ("Owed", percent(summary["gap"]), "the most that any could gain from larger ones"),
    ]


def _admission(summary: Summary) -> list[tuple[str, str, str]]:
    requests = pluralize(summary["requests"], "request")
    return [
        ("Benefit", amount(summary["value"]), f"from {summary['accepted']:,} of {requests}"),
        ("Bound", amount(summary["bound"]), "hindsight earns no more within the capacities"),
        ("Booked", f"{summary['overbooking']:.4g}", f"times capacity; the bound β is {summary['beta']:.4g}"),
    ]


_BY_OBJECTIVE = {
    "congestion": _congestion,
    "equilibrium": _travel,
    "system-optimum": _travel,
    "delivery": _delivery,
    "fair": _fair,
    "admission": _admission,
}
