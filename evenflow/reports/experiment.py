"""The charts, the table and the main figures of an experiment."""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from coordinator.objectives import OBJECTIVES
from coordinator.objectives.figures import PALETTE, Figure, chart, level_line, line, numbers, safe
from coordinator.objectives.reporting import KeyFigure, Listing, listing
from evenflow.reports.charts import span_decades
from evenflow.reports.recoveries import HEADER, recovery_cells
from flowmodel.arrays import Column, Flags
from flowmodel.errors import pluralize
from flowmodel.number_text import percent
from flowmodel.results.folder import FAULTS
from flowmodel.results.result import Outcome

Table = Mapping[str, Column]


def key_figures(outcome: Outcome) -> list[KeyFigure]:
    totals, seeds = outcome.summary["experiment"], len(set(outcome.tables["runs.csv"]["seed"]))
    target = percent(outcome.summary["settings"]["gap"] or 0.0)
    return [
        KeyFigure(
            "Runs", f"{totals['runs']:,}", f"{pluralize(seeds, 'seed')}, on {outcome.summary['engine']}"
        ),
        KeyFigure("Converged", f"{totals['converged']:,}", f"to a gap of {target}"),
        KeyFigure("Recoveries", f"{totals['recovered']:,}", f"from {pluralize(totals['faults'], 'fault')}"),
    ]


def charts(outcome: Outcome) -> list[Figure]:
    label, target = OBJECTIVES[outcome.summary["objective"]].label, outcome.summary["settings"]["gap"]
    spread = "median of the seeds, and 10th to 90th percentile"
    gap = chart(
        "gap", f"Gap: {spread}", _bands(outcome, "gap"), "seconds", type="log", exponentformat="power"
    )
    if target:
        ends = outcome.tables["curves.csv"]["seconds"][[0, -1]]
        gap["data"].append(level_line("Target", ends, target))
    span_decades(gap, target)
    value = chart("value", f"{label[0].upper()}{label[1:]}: {spread}", _bands(outcome, "value"), "seconds")
    boxes = [_boxes(outcome, "recovery", "seconds"), _boxes(outcome, "steps", "steps")]
    found = [value, gap, *(boxes if len(outcome.tables[FAULTS]["kind"]) else ())]
    for figure in found:
        figure["layout"]["showlegend"] = True
    return found


def table(outcome: Outcome) -> Listing:
    """Sum up each rule and number of actors: its first convergence, and its recovery by kind of fault."""
    runs, faults, rows = outcome.tables["runs.csv"], outcome.tables[FAULTS], []
    start = {"recovery": runs["first_converged"], "steps": np.full(len(runs["run"]), np.nan)}
    for rule, actors in _variants(outcome):
        rows.append([rule, f"{actors:,}", "cold start", *recovery_cells(start, _of(runs, rule, actors))])
        for kind in sorted(set(faults["kind"])):
            if (chosen := _of(faults, rule, actors) & (faults["kind"] == kind)).any():
                rows.append([rule, f"{actors:,}", kind, *recovery_cells(faults, chosen)])
    return listing("Recoveries", ("Rule", "Actors", "From", *HEADER), rows, (0, 2))


def _variants(outcome: Outcome) -> list[tuple[str, int]]:
    runs = outcome.tables["runs.csv"]
    return list(dict.fromkeys(zip(runs["rule"].tolist(), runs["actor_count"].tolist(), strict=True)))


def _of(columns: Table, rule: str, actors: int) -> Flags:
    return np.asarray((columns["rule"] == rule) & (columns["actor_count"] == actors))


def _series(outcome: Outcome, columns: Table) -> Iterator[tuple[str, str, Flags]]:
    """Yield each variant's name, its colour and its rows."""
    variants = _variants(outcome)
    counts_differ = len({actors for _, actors in variants}) > 1
    functions = [rule.rpartition(":")[2] for rule in dict(variants)]
    for (rule, actors), colour in zip(variants, itertools.cycle(PALETTE)):
        short = rule.rpartition(":")[2]
        name = (
            short if functions.count(short) == 1 else rule
        ) + f", {pluralize(actors, 'actor')}" * counts_differ
        yield safe(name), colour, _of(columns, rule, actors)


def _bands(outcome: Outcome, figure: str) -> list[Figure]:
    curves, traces = outcome.tables["curves.csv"], []
    for name, colour, rows in _series(outcome, curves):
        seconds, low, middle, high = (
            curves[key][rows]
            for key in ("seconds", *(f"{figure}_{band}" for band in ("low", "median", "high")))
        )
        # Where over a tenth of the runs have no valid routing, the band ends at the median.
        high, known = np.where(np.isnan(high), middle, high), np.isfinite(middle)
        outline = np.append(seconds[known], seconds[known][::-1]), np.append(low[known], high[known][::-1])
        band = {"fill": "toself", "fillcolor": _tint(colour), "hoverinfo": "skip", "showlegend": False}
        traces.append(line(name, *outline, colour, width=0) | band | {"mode": "lines", "legendgroup": name})
        traces.append(line(name, seconds, middle, colour) | {"legendgroup": name})
    return traces


def _tint(colour: str) -> str:
    return f"rgba({', '.join(map(str, bytes.fromhex(colour[1:])))}, 0.18)"


def _boxes(outcome: Outcome, column: str, unit: str) -> Figure:
    faults, traces = outcome.tables[FAULTS], []
    for name, colour, rows in _series(outcome, faults):
        rows &= np.isfinite(faults[column])
        points = {"x": faults["kind"][rows].tolist(), "y": numbers(faults[column][rows])}
        traces.append({"type": "box", "name": name, "marker": {"color": colour, "size": 4}, **points})
    figure = chart(column, f"Recovery in {unit}, by kind of fault", traces, "", rangemode="tozero")
    figure["layout"]["boxmode"] = "group"
    return figure
