"""The closing summary of `run` and `solve`."""

from collections.abc import Sequence

import numpy as np

from coordinator.headlines import Headline, ending, headlines
from coordinator.wording import effort_text, percent
from flowmodel.errors import counted, printable
from flowmodel.result import Outcome

BUSIEST_LINKS = 5


def summary_text(outcome: Outcome) -> str:
    summary = outcome.summary
    lines = [*tiles_text(headlines(summary)), "", *_busiest(outcome), ending(summary), effort_text(outcome)]
    if faults := summary["faults"]:
        times = [fault["recovery"] for fault in faults if fault["recovery"] is not None]
        slowest = f", the slowest in {max(times):.2f} s" if times else ""
        lines.append(f"Recovered from {len(times):,} of {counted(len(faults), 'fault')}{slowest}.")
    if summary["objective"] == "congestion" and summary["value"] > 1:
        lines.append(
            f"This routing overloads the network: {percent(1 / summary['value'])} of the demand would fit."
        )
    return "\n".join([*lines, *(f"Warning: {printable(warning)}" for warning in summary["warnings"])])


def tiles_text(rows: Sequence[Headline]) -> list[str]:
    width = max(10, *(len(row.figure) for row in rows))
    return [f"{name:<12}{figure:<{width}}  {remark}" for name, figure, remark in rows]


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
