"""The charts, the table and the main figures of an experiment."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from coordinator.faults.recoveries import HEADER, recovery_cells
from coordinator.objectives import OBJECTIVES
from coordinator.objectives.figures import (
    AS_PERCENT,
    PALETTE,
    Figure,
    chart,
    level_line,
    line,
    numbers,
    safe,
    span_decades,
)
from coordinator.objectives.reporting import KeyFigure, Listing, listing
from evenflow.studies.reporting import StudyReport
from flowmodel.arrays import Column, Flags
from flowmodel.errors import capitalized, pluralize
from flowmodel.number_text import percent
from flowmodel.results.folder import FAULTS, SOUND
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
    value = chart("value", f"{capitalized(label)}: {spread}", _bands(outcome, "value"), "seconds")
    value["layout"]["yaxis"] |= (
        AS_PERCENT if OBJECTIVES[outcome.summary["objective"]].value_is_utilization else {}
    )
    boxes = [_boxes(outcome, "recovery", "seconds"), _boxes(outcome, "steps", "steps")]
    against = [figure for name in _varied(outcome) for figure in _against(outcome, name)]
    found = [*against, value, gap, *(boxes if len(outcome.tables[FAULTS]["kind"]) else ())]
    for figure in found:
        figure["layout"]["showlegend"] = True
    return found


def table(outcome: Outcome) -> Listing:
    """Sum up each variant: its first convergence, and its recovery by kind of fault."""
    runs, faults, rows = outcome.tables["runs.csv"], outcome.tables[FAULTS], []
    start = {"recovery": runs["first_converged"], "steps": np.full(len(runs["run"]), np.nan)}
    varied = _varied(outcome)
    for variant in _variants(outcome, varied):
        labels = [variant["rule"], f"{variant['actor_count']:,}", *(_text(variant[name]) for name in varied)]
        rows.append([*labels, "cold start", *recovery_cells(start, _of(runs, variant))])
        for kind in sorted(set(faults["kind"])):
            if (chosen := _in_runs(faults, runs, _of(runs, variant)) & (faults["kind"] == kind)).any():
                rows.append([*labels, kind, *recovery_cells(faults, chosen)])
    return listing("Recoveries", ("Rule", "Actors", *varied, "From", *HEADER), rows, (0, 2 + len(varied)))


def _varied(outcome: Outcome) -> list[str]:
    return list(outcome.summary["experiment"].get("varied", ()))


def _text(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:g}"


def _variants(outcome: Outcome, varied: Sequence[str]) -> list[dict[str, Any]]:
    """Return each combination of a rule, a number of actors and values of these options."""
    runs, keys = outcome.tables["runs.csv"], ("rule", "actor_count", *varied)
    found = dict.fromkeys(zip(*(runs[key].tolist() for key in keys), strict=True))
    return [dict(zip(keys, values, strict=True)) for values in found]


def _of(columns: Table, variant: Mapping[str, Any]) -> Flags:
    return np.asarray(np.logical_and.reduce([columns[key] == value for key, value in variant.items()]))


def _in_runs(faults: Table, runs: Table, chosen: Flags) -> Flags:
    return np.isin(faults["run"], runs["run"][chosen])


def _series(outcome: Outcome, columns: Table, across: str = "") -> Iterator[tuple[str, str, Flags]]:
    """Yield each variant's name, its colour and its rows. Those that differ only in `across` are one."""
    varied = [name for name in _varied(outcome) if name != across]
    variants = _variants(outcome, varied)
    counts_differ = len({variant["actor_count"] for variant in variants}) > 1
    functions = [rule.rpartition(":")[2] for rule in {variant["rule"] for variant in variants}]
    for variant, colour in zip(variants, itertools.cycle(PALETTE)):
        short = variant["rule"].rpartition(":")[2]
        words = [short if functions.count(short) == 1 else variant["rule"]]
        words += [pluralize(variant["actor_count"], "actor")] * counts_differ
        words += [f"{name} {_text(variant[name])}" for name in varied]
        yield safe(", ".join(words)), colour, _of(columns, variant)


def _against(outcome: Outcome, name: str) -> list[Figure]:
    """Chart the rounds to the target, and the share of runs that converged, against a varied option."""
    runs, rounds, shares = outcome.tables["runs.csv"], [], []
    values = list(dict.fromkeys(runs[name].tolist()))
    values = values if isinstance(values[0], str) else sorted(values)
    converged, labels = np.isin(runs["status"], SOUND), {"x": [safe(_text(value)) for value in values]}
    for label, colour, rows in _series(outcome, runs, name):
        groups = [rows & (runs[name] == value) for value in values]
        taken = [runs["first_converged_round"][group & converged] for group in groups]
        medians = [np.median(each) if len(each) else np.nan for each in taken]
        share = [converged[group].mean() if group.any() else np.nan for group in groups]
        rounds.append(line(label, range(len(values)), medians, colour) | labels)
        shares.append(line(label, range(len(values)), share, colour) | labels)
    found = [
        chart(
            f"rounds-{name}",
            "Rounds to the target: median of the runs that converged",
            rounds,
            name,
            rangemode="tozero",
        ),
        chart(
            f"converged-{name}", "Runs that converged", shares, name, tickformat=".0%", range=[-0.05, 1.05]
        ),
    ]
    for figure in found:
        figure["layout"]["xaxis"]["type"] = "category"
    return found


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
    runs, faults, traces = outcome.tables["runs.csv"], outcome.tables[FAULTS], []
    for name, colour, chosen in _series(outcome, runs):
        rows = _in_runs(faults, runs, chosen) & np.isfinite(faults[column])
        points = {"x": faults["kind"][rows].tolist(), "y": numbers(faults[column][rows])}
        traces.append({"type": "box", "name": name, "marker": {"color": colour, "size": 4}, **points})
    figure = chart(column, f"Recovery in {unit}, by kind of fault", traces, "", rangemode="tozero")
    figure["layout"]["boxmode"] = "group"
    return figure


REPORT = StudyReport(key_figures, charts, lambda outcome, _: [table(outcome)])
