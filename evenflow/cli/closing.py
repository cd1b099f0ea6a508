"""The closing summary of `run` and `solve`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from evenflow.cli.wording import percent
from flowmodel.errors import counted, printable
from flowmodel.result import Outcome

BUSIEST_LINKS = 5


def summary_text(outcome: Outcome) -> str:
    summary, network = outcome.summary, outcome.problem.network
    seconds, congested = summary["seconds"], summary["objective"] == "congestion"
    lines = [
        *_HEADLINES[summary["objective"]](outcome),
        "",
        *_busiest(outcome),
        _ending(summary),
        f"{counted(len(outcome.problem.demands), 'commodity')} on {counted(len(network.ids), 'link')},"
        f" by {counted(summary['actors'], 'actor')} ({summary['rule']}, on {summary['engine']}):"
        f" solved in {seconds['solve']:.2f} s, {seconds['total']:.1f} s in all.",
    ]
    if faults := summary["faults"]:
        times = [fault["recovery"] for fault in faults if fault["recovery"] is not None]
        slowest = f", the slowest in {max(times):.2f} s" if times else ""
        lines.append(f"Recovered from {len(times):,} of {counted(len(faults), 'fault')}{slowest}.")
    if congested and summary["value"] > 1:
        lines.append(
            f"This routing overloads the network: {percent(1 / summary['value'])} of the demand would fit."
        )
    return "\n".join([*lines, *(f"Warning: {printable(warning)}" for warning in summary["warnings"])])


def _ending(summary: Mapping[str, Any]) -> str:
    target = f"the target of {percent(summary['settings']['gap'])}"
    done, stalled = (
        f"Converged: the gap is within {target}.",
        f"Stalled: the agents make no more progress towards {target}.",
    )
    if summary["objective"] == "admission":
        target, done = "deciding every request", "Every request is decided."
    if summary.get("overload"):
        stalled = "Overloaded: the demand does not fit."
    if summary.get("iterations") == summary["settings"].get("iterations", 0) > 0:
        stalled = f"Stopped after {counted(summary['iterations'], 'iteration')}, short of {target}."
    return {
        "converged": done,
        "time-limit": f"Stopped at the time limit, short of {target}.",
        "stalled": stalled,
        "stopped": f"Stopped on request, short of {target}.",
    }[summary["status"]]


def _fair(outcome: Outcome) -> list[str]:
    summary, count = outcome.summary, len(outcome.problem.demands)
    offered = (
        "with no ceilings" if summary["settings"]["unlimited"] else f"of {summary['offered']:.6g} offered"
    )
    sated = f"{summary['sated']:,} of {count:,} get their demand"
    return [
        f"Throughput  {summary['value']:<12.6g}  {offered}",
        f"Least rate  {summary['least_level']:<12.6g}  a unit of weight; {sated}",
        f"Owed        {percent(summary['gap']):<12}  the most that any could gain from larger ones",
    ]


def _admission(outcome: Outcome) -> list[str]:
    summary, requests = outcome.summary, counted(outcome.summary["requests"], "request")
    return [
        f"Benefit     {summary['value']:<12.6g}  from {summary['accepted']:,} of {requests}",
        f"Bound       {summary['bound']:<12.6g}  hindsight earns no more within the capacities",
        f"Booked      {summary['overbooking']:<12.4g}  times capacity; the bound β is {summary['beta']:.4g}",
    ]


def _congestion(outcome: Outcome) -> list[str]:
    value, bound, gap, ecmp = (outcome.summary[key] for key in ("value", "bound", "gap", "ecmp"))
    metric = "hops" if outcome.problem.network.weight is None else "the file's weights"
    routing = "allowed routing" if outcome.problem.restricted else "routing"
    ratio = f": {ecmp / value:.2f} times as high" if value else ""
    return [
        f"Congestion  {value:<10.6g}  the busiest link's utilization",
        f"Bound       {bound:<10.6g}  no {routing} does better: gap {percent(gap)}",
        f"ECMP        {ecmp:<10.6g}  shortest paths by {metric}{ratio}",
    ]


def _travel(outcome: Outcome) -> list[str]:
    summary, settings = outcome.summary, outcome.summary["settings"]
    selfish, routed = summary["objective"] == "equilibrium", summary["routed"] or 1.0
    rows = [
        (
            "Objective",
            summary["value"],
            "Beckmann's sum of integrals" if selfish else "the total cost of travel",
        ),
        ("Bound", summary["bound"], f"no routing does better: relative gap {summary['gap']:.3g}"),
        ("Total cost", summary["total_cost"], f"{summary['total_cost'] / routed:.6g} a trip"),
        ("Excess", summary["average_excess_cost"], "a trip, beyond its cheapest path"),
    ]
    if "expensive_in_dags" in summary:
        rows.append(("Expensive", summary["expensive_in_dags"], f"of all flow, at δ = {settings['delta']:g}"))
    if summary.get("price_of_anarchy") is not None:
        rows.append(("Anarchy", summary["price_of_anarchy"], "an equilibrium's total cost over the least"))
    return [
        f"{name:<12}{figure:<16.{13 if at < 3 else 6}g}  {text}"
        for at, (name, figure, text) in enumerate(rows)
    ]


def _delivery(outcome: Outcome) -> list[str]:
    summary = outcome.summary
    return [
        f"Delivered   {summary['value']:<12.2%}  of the demand, at tick {summary['ticks']:,}",
        f"Backlog     {summary['backlog']:<12.6g}  of {summary['injected']:.6g} injected",
        f"Mean delay  {summary['mean_delay']:<12.3g}  ticks",
    ]


def _busiest(outcome: Outcome) -> list[str]:
    network = outcome.problem.network
    loads = outcome.loads
    utilization = loads * network.per_capacity
    links = [link for link in np.argsort(-utilization, kind="stable")[:BUSIEST_LINKS] if loads[link] > 0]
    names = [
        printable(
            f"{network.nodes[network.tail[link]]} > {network.nodes[network.head[link]]} ({network.ids[link]})"
        )
        for link in links
    ]
    rows = [
        f"  {name:<{max(map(len, names))}}  {utilization[link]:7.2%}"
        f"  {loads[link]:,.7g} of {network.capacity[link]:,.12g}"
        for link, name in zip(links, names, strict=True)
    ]
    return ["Busiest links", *rows, ""] if rows else []


_HEADLINES = {
    "congestion": _congestion,
    "equilibrium": _travel,
    "system-optimum": _travel,
    "delivery": _delivery,
    "fair": _fair,
    "admission": _admission,
}
