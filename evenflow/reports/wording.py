"""Phrases that the commands and the page share. Importing this loads nothing heavy."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from flowmodel.errors import pluralize, printable, some_of
from flowmodel.number_text import percent
from flowmodel.results.folder import ECMP_FLOW

if TYPE_CHECKING:
    from flowmodel.results.result import Outcome

MOST_NAMED_ACTORS = 6
OVER = 1 + 1e-6


def effort_text(outcome: "Outcome") -> str:
    summary, problem, seconds = outcome.summary, outcome.problem, outcome.summary["seconds"]
    return (
        f"{pluralize(len(problem.demands), 'commodity')} on"
        f" {pluralize(len(problem.network.ids), 'directed link')},"
        f" by {pluralize(summary['actors'], 'actor')} ({summary['rule']}, on {summary['engine']}):"
        f" solved in {seconds['solve']:.2f} s, {seconds['total']:.1f} s in all."
    )


def alert_text(summary: Mapping[str, Any]) -> str:
    """Say what a reader must know first: that demand has no path, or that the inputs look wrong."""
    lost, offered = summary["unroutable"], summary["offered"]
    text = summary.get(
        "implausible"
    ) or f"{percent(lost / (offered or 1))} of the demand has no path." * bool(lost)
    return printable(text + " The figures below leave that demand out." * bool(0 < lost < offered))


def networks_text(summaries: Iterable[Mapping[str, Any]]) -> str:
    """Name the networks of some results, each once."""
    return " and ".join(dict.fromkeys(filter(None, (each.get("network") for each in summaries))))


def overload_text(outcome: "Outcome") -> str:
    """Count the links that are over capacity, in the result and on shortest paths, unless none is."""
    if ECMP_FLOW not in outcome.by_link:
        return ""
    utilization = outcome.problem.network.utilization
    own, ecmp = (
        int((utilization(each) > OVER).sum()) for each in (outcome.loads, outcome.by_link[ECMP_FLOW])
    )
    counted = f"Over capacity: {pluralize(own, 'directed link')}"
    if "optimum" in outcome.summary:
        return f"{counted}, under today's routing." * bool(own)
    return f"{counted} if re-optimized, and {ecmp:,} on shortest paths." * bool(own or ecmp)


def option_text(value: object) -> str:
    if value is None or isinstance(value, bool):
        return "not set" if not value else "yes"
    return some_of(map(str, value), len(value), 20) if isinstance(value, list) else str(value)


def warning_lines(warnings: Iterable[str]) -> list[str]:
    return [f"Warning: {printable(warning)}" for warning in warnings]


def table_lines(table: Mapping[str, Any]) -> list[str]:
    """Return a listing as lines for the terminal."""
    lines = [table["header"], *([printable(cell) for cell in row] for row in table["rows"])]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return [
        "  ".join(
            f"{cell:{'<' if at in table['texts'] else '>'}{widths[at]}}" for at, cell in enumerate(line)
        ).rstrip()
        for line in lines
    ]


def fault_text(record: Mapping[str, Any]) -> str:
    words = [record["kind"]]
    if len(record.get("actors", ())) > MOST_NAMED_ACTORS:
        words.append(pluralize(len(record["actors"]), "actor"))
    elif "actors" in record:
        words.append(f"actor{'s' * (len(record['actors']) > 1)} {', '.join(map(str, record['actors']))}")
    if "link" in record:
        words.append(
            f"{record['link']} to {record['capacity']:g}"
            if "capacity" in record
            else f"{record['link']} back"
        )
    if "amount" in record:
        named = f" ({record['class']})" if "class" in record else ""
        words.append(f"{record['source']} > {record['target']}{named} to {record['amount']:g}")
    if "scale" in record:
        words.append(f"times {record['scale']:g}")
    if "seconds" in record:
        words.append(f"for {record['seconds']:.3g} s")
    return printable(" ".join(words))


def healing_text(records: Sequence[Mapping[str, Any]]) -> str:
    """Say which faults a run is healing from, the latest first."""
    return f"from {some_of(map(fault_text, reversed(records)), len(records), 2)}" if records else ""
