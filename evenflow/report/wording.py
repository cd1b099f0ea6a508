"""Phrases that the commands and the page share. Importing this loads nothing heavy."""

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from flowmodel.errors import pluralize, printable

if TYPE_CHECKING:
    from flowmodel.results.result import Outcome

VALUES = {
    "congestion": ("congestion", 6),
    "equilibrium": ("Beckmann objective", 10),
    "system-optimum": ("total cost", 10),
    "delivery": ("delivered share", 4),
    "fair": ("throughput", 6),
    "admission": ("benefit", 6),
}
"""What each objective's value is called, and how many of its digits are shown."""


def finite(value: float) -> float | None:
    """JSON has no infinity."""
    return value if math.isfinite(value) else None


def percent(share: float | None) -> str:
    """Rounding noise shows as 0."""
    if share is None or share == math.inf:
        return "unknown"
    return f"{float(f'{round(share, 12) * 100 + 0.0:.3g}'):g}%"


def amount(value: float) -> str:
    return f"{value:,.0f}" if 1e5 <= value < 1e13 else f"{value:,.6g}"


def figures_text(figures: Mapping[str, Any]) -> str:
    if figures["value"] is None:
        return "no complete routing yet"
    if figures["objective"] == "delivery":
        return f"delivering {figures['value']:.2%} of the demand"
    name, digits = VALUES[figures["objective"]]
    bound = "" if figures["bound"] is None else f", bound {figures['bound']:.{digits}g}"
    booked = f", {booking_text(figures)}" if booking(figures) else ""
    return f"{name} {figures['value']:.{digits}g}{bound}, gap {percent(figures['gap'])}{booked}"


def effort_text(outcome: "Outcome") -> str:
    summary, problem, seconds = outcome.summary, outcome.problem, outcome.summary["seconds"]
    return (
        f"{pluralize(len(problem.demands), 'commodity')} on {pluralize(len(problem.network.ids), 'link')},"
        f" by {pluralize(summary['actors'], 'actor')} ({summary['rule']}, on {summary['engine']}):"
        f" solved in {seconds['solve']:.2f} s, {seconds['total']:.1f} s in all."
    )


def booking(figures: Mapping[str, Any]) -> dict[str, float]:
    """Those of admission's figures that must be shown wherever its value is. Other objectives have none."""
    return {name: figures[name] for name in ("overbooking", "beta") if name in figures}


def warning_lines(warnings: Iterable[str]) -> list[str]:
    return [f"Warning: {printable(warning)}" for warning in warnings]


def booking_text(figures: Mapping[str, Any]) -> str:
    return f"links booked to {figures['overbooking']:.3g} times capacity (bound β = {figures['beta']:.3g})"


def fault_text(record: Mapping[str, Any]) -> str:
    words = [record["kind"]]
    if "actors" in record:
        words.append(f"actor{'s' * (len(record['actors']) > 1)} {', '.join(map(str, record['actors']))}")
    if "link" in record:
        words.append(
            f"{record['link']} to {record['capacity']:g}"
            if "capacity" in record
            else f"{record['link']} back"
        )
    if "amount" in record:
        words.append(f"{record['source']} > {record['target']} to {record['amount']:g}")
    if "scale" in record:
        words.append(f"times {record['scale']:g}")
    if "seconds" in record:
        words.append(f"for {record['seconds']:.3g} s")
    return printable(" ".join(words))
