"""How a command ends: its result written, and its summary printed."""

import contextlib
import sys
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from coordinator.objectives.reporting import KeyFigure, report_of
from evenflow._folders import save_outcome
from evenflow.cli.phases import say
from evenflow.reports.wording import effort_text, overload_text, warning_lines
from evenflow.studies.reporting import shows_ecmp
from flowmodel.arrays import Floats
from flowmodel.errors import InputError, pluralize, printable
from flowmodel.model.network import Network
from flowmodel.number_text import traffic
from flowmodel.results.folder import ECMP_FLOW, REPORT
from flowmodel.results.result import Outcome

BUSIEST_LINKS = 5


def summary_text(outcome: Outcome) -> str:
    summary, report = outcome.summary, report_of(outcome.summary["objective"])
    doubt = summary.get("implausible")
    lines = [printable(doubt), ""] if doubt else []
    lines += [*_key_figure_lines(report.key_figures(summary)), "", *_busiest(outcome)]
    lines += [*filter(None, [overload_text(outcome)]), report.ending(summary), effort_text(outcome)]
    if faults := summary["faults"]:
        times = [fault["recovery"] for fault in faults if fault["recovery"] is not None]
        slowest = f", the slowest in {max(times):.2f} s" if times else ""
        lines.append(f"Recovered from {len(times):,} of {pluralize(len(faults), 'fault')}{slowest}.")
    warnings = [warning for warning in summary["warnings"] if warning != doubt]
    return "\n".join([*lines, *report.remarks(summary), *warning_lines(warnings)])


def _key_figure_lines(rows: Sequence[KeyFigure]) -> list[str]:
    width = max(10, *(len(row.figure) for row in rows))
    return [f"{name:<14}{figure:<{width}}  {remark}" for name, figure, remark in rows]


def _busiest(outcome: Outcome) -> list[str]:
    network = outcome.problem.network
    loads = outcome.loads
    utilization = network.utilization(loads)
    ecmp = (
        network.utilization(outcome.by_link[ECMP_FLOW])
        if shows_ecmp(outcome) and ECMP_FLOW in outcome.by_link
        else None
    )
    links = [
        link for link in np.argsort(-utilization, kind="stable")[:BUSIEST_LINKS] if utilization[link] > 0
    ]
    names, unit = [printable(network.label(link)) for link in links], outcome.summary.get("unit")
    rows = [
        f"  {name:<{max(map(len, names))}}  {utilization[link]:7.2%}"
        f"  {_traffic(network, loads, link, unit)}"
        + ("" if ecmp is None else f"; {ecmp[link]:.2%} under ECMP")
        for link, name in zip(links, names, strict=True)
    ]
    return ["Busiest links", *rows, ""] if rows else []


def _traffic(network: Network, loads: Floats, link: int, unit: str | None) -> str:
    """Spell out all that uses a link's capacity, so that it agrees with the utilization."""
    twin = -1 if network.twin is None else network.twin[link]
    others = {
        "opposite": loads[twin] if twin >= 0 else 0.0,
        "preload": network.combined(network.preload)[link],
    }
    spell = partial(traffic, unit=unit) if unit == "bit/s" else "{:,.7g}".format
    parts = [spell(loads[link]), *(f"{spell(load)} {name}" for name, load in others.items() if load)]
    capacity = traffic(network.capacity[link], unit) if unit else f"{network.capacity[link]:,.12g}"
    return f"{' + '.join(parts)} of {capacity}"


@contextlib.contextmanager
def saving(outcome: Outcome, out: Path | None) -> Iterator[None]:
    """Write the result, and then let the block print it, even if it could not be written."""
    try:
        if out is not None:
            save_outcome(outcome, out, lambda text: say(f"Warning: {printable(text)}"))
    except InputError:
        yield
        raise
    yield
    if out is not None:
        print(f"Result written to {out}; open {out / REPORT} to see it", file=sys.stderr)
