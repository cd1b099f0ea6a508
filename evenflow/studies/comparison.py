"""Two results of one objective side by side: a base, A, and a scenario, B."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from evenflow.studies import study_of
from evenflow.studies.fit import fit_figures, fits_of
from evenflow.studies.reporting import follows_igp
from evenflow.studies.tables import Table
from evenflow.studies.welfare import gains
from flowmodel.arrays import Column, Floats, Longs
from flowmodel.errors import InputError, pluralize
from flowmodel.formats.geography import Line
from flowmodel.model.network import Network
from flowmodel.number_text import percent
from flowmodel.results.folder import ECMP_FLOW, GEOJSON, PEAKS, SOUND, WEIGHT, WORST
from flowmodel.results.geojson import lines_of
from flowmodel.results.result import Outcome
from flowmodel.results.tables import rows_of

FORMAT = 1
TOTALS = ("value", "total_cost", "total_time", "offered", "routed", "unroutable")
OF_ROADS = ("vehicle_time", "vehicle_distance", "toll_revenue", "toll_cost")
OF_PARTS = {
    "classes": ("class", ("trips", "total_cost", "total_time")),
    "priorities": ("priority", ("value",)),
}
"""The lists in a summary whose rows are compared, each with its key and its figures."""
OF_STUDIES = ("worst_congestion", "worst_ecmp", "overloading", "ecmp_overloading", "stranding", "breaching")
OF_FITS = ("geh_under_5", "rmse")
LATER = (ECMP_FLOW, WEIGHT, "worst_utilization", "worst_ecmp_utilization")
"""The last columns of compare.csv, each if both results have it."""
BULKY = ("faults", "changes", "warnings", "shared")
"""A comparison keeps each result's summary without these."""
NOISY_GAP = 1e-5
"""At a coarser gap than this, two solutions of one road network differ visibly."""


class Comparison(NamedTuple):
    results: tuple[Outcome, Outcome]
    network: Network
    """The links of B, followed by those that only A has, which are closed."""
    links: dict[str, Column]
    """The columns of compare.csv."""
    summary: dict[str, Any]
    """Two studies of one kind add `cases`: the congestion of each failure or step in both."""
    fits: Sequence[Table] = ()
    """Any counts, beside the flows of each."""


def compare(a: Outcome, b: Outcome, names: tuple[str, str], counts: object = None) -> Comparison:
    if (objective := a.summary["objective"]) != b.summary["objective"]:
        raise InputError(
            f"{names[0]} is of --objective {objective}, and {names[1]} of {b.summary['objective']};"
            " solve both for one"
        )
    in_a, in_b = _match(a.problem.network, b.problem.network)
    if not (both := (in_a >= 0) & (in_b >= 0)).any():
        raise InputError(
            f"{names[0]} and {names[1]} have no link between the same nodes; compare results of one network"
        )
    network = _union(a.problem.network, b.problem.network, in_a[in_b < 0])
    figures = [a.link_figures() | _worst_of_links(a), b.link_figures() | _worst_of_links(b)]
    nodes = np.array(network.nodes, object)
    links: dict[str, Column] = {
        "id": np.array(network.ids, object),
        "source": nodes[network.tail],
        "target": nodes[network.head],
        "in": np.select([both, in_a >= 0], ["both", "a"], "b").astype(object),
    }
    compared = dict.fromkeys(name for each in figures for name in each if _is_compared(name))
    for name in (*compared, *(name for name in LATER if all(name in each for each in figures))):
        absent = 0.0 if "flow" in name or name == "capacity" else np.nan
        first, second = (
            np.append(each[name], absent)[at] if name in each else np.full(len(at), absent)
            for each, at in zip(figures, (in_a, in_b), strict=True)
        )
        if name == "time":
            first = np.where(links["capacity_a"] > 0, first, np.nan)
            second = np.where(links["capacity_b"] > 0, second, np.nan)
        links |= {f"{name}_a": first, f"{name}_b": second, f"{name}_change": second - first}
    notes = list[str]()
    fits = [] if counts is None else fits_of((a, b), counts, notes)
    changes_alone = [
        {"figure": name, "a": None, "b": None, "change": gain} for name, gain in gains(a, b, notes).items()
    ]
    summary = {
        "format": FORMAT,
        "kind": "evenflow comparison",
        "objective": objective,
        "a": names[0],
        "b": names[1],
        "totals": [*_totals(a, b, fits), *changes_alone],
        "warnings": [*_warnings((a, b), names, links), *notes],
    }
    if cases := _cases(a, b):
        summary["cases"] = cases
    summary["results"] = [
        {key: each.summary[key] for key in each.summary if key not in BULKY} for each in (a, b)
    ]
    return Comparison((a, b), network, links, summary, fits)


def _worst_of_links(outcome: Outcome) -> dict[str, Floats]:
    """Return each link's highest utilization in any case of a study."""
    table = outcome.tables.get(WORST) or outcome.tables.get(PEAKS) or {}
    names = {"utilization": "", "peak": "", "ecmp_utilization": "ecmp_", "ecmp_peak": "ecmp_"}
    return {f"worst_{kind}utilization": table[name] for name, kind in names.items() if name in table}


def _cases(a: Outcome, b: Outcome) -> list[dict[str, Any]]:
    """Match the rows of two studies by name."""
    if (
        (study := study_of(a.summary)) is None
        or study is not study_of(b.summary)
        or not study.report.case_column
    ):
        return []
    first, second = (
        {row[study.report.case_column]: row for row in rows_of(each.tables[study.rows_file])}
        for each in (a, b)
    )
    figures = [name for name in ("congestion", "ecmp") if name in a.tables[study.rows_file]]
    return [
        {"case": name}
        | {
            f"{figure}_{side}": rows.get(name, {}).get(figure)
            for figure in figures
            for side, rows in (("a", first), ("b", second))
        }
        for name in first | second
    ]


def _is_compared(column: str) -> bool:
    return column in ("capacity", "flow", "utilization", "time") or column.startswith("flow_")


def _match(a: Network, b: Network) -> tuple[Longs, Longs]:
    """Return each row's link in A and in B, or -1. Links match by ends and id, and the rest by ends alone."""
    in_a, left = np.full(len(b.ids), -1), dict.fromkeys(range(len(a.ids)))
    for with_id in (True, False):
        waiting = defaultdict[Hashable, list[int]](list)
        for link in left:
            waiting[a.nodes[a.tail[link]], a.nodes[a.head[link]], with_id and a.ids[link]].append(link)
        for link in np.flatnonzero(in_a < 0).tolist():
            if others := waiting[b.nodes[b.tail[link]], b.nodes[b.head[link]], with_id and b.ids[link]]:
                in_a[link] = others.pop(0)
                del left[int(in_a[link])]
    return np.append(in_a, np.array(list(left), np.int64)), np.append(
        np.arange(len(b.ids)), np.full(len(left), -1)
    )


def _union(a: Network, b: Network, removed: Longs) -> Network:
    nodes = tuple(dict.fromkeys((*b.nodes, *a.nodes)))
    numbers = {name: number for number, name in enumerate(nodes)}
    renumbered = np.array([numbers[name] for name in a.nodes], np.int32)
    position = np.full((len(nodes), 2), np.nan)
    for network, places in ((a, renumbered), (b, np.arange(len(b.nodes)))):
        if network.position is not None:
            position[places] = np.where(np.isnan(network.position), position[places], network.position)
    return Network(
        nodes,
        (*b.ids, *(a.ids[link] for link in removed)),
        np.append(b.tail, renumbered[a.tail[removed]]),
        np.append(b.head, renumbered[a.head[removed]]),
        np.append(b.capacity, np.zeros(len(removed))),
        position=None if np.isnan(position).all() else position,
    )


def _totals(a: Outcome, b: Outcome, fits: Sequence[Table]) -> list[dict[str, Any]]:
    first, second = _figures(a), _figures(b)
    for figures, fit in zip((first, second), fits, strict=False):
        figures |= {name: figure for name, figure in fit_figures(fit).items() if name in OF_FITS}
    return [
        {"figure": name, "a": first.get(name), "b": second.get(name)}
        | {"change": second[name] - first[name] if name in first and name in second else None}
        for name in first | second
    ]


def _figures(outcome: Outcome) -> dict[str, float]:
    summary: Mapping[str, Any] = outcome.summary
    found = {name: summary[name] for name in TOTALS if summary.get(name) is not None}
    if (study := study_of(summary)) is not None and study.value_label:
        found[study.value_label] = found.pop("value")
    found["congestion"] = outcome.problem.network.congestion(outcome.loads)
    for part, (key, names) in OF_PARTS.items():
        found |= {f"{name}, {key} {row[key]}": row[name] for row in summary.get(part, ()) for name in names}
    if "ecmp" in summary:
        found["ecmp"] = summary["ecmp"]
    if study is not None and study.report.case_column:
        totals, table = summary[study.name], outcome.tables[study.rows_file]
        totals = {**totals, "worst_ecmp": float(table["ecmp"].max())} if "ecmp" in table else totals
        found |= {name: totals[name] for name in OF_STUDIES if name in totals}
    found |= {name: summary[name] for name in OF_ROADS if name in summary}
    if "toll_cost" in summary:
        found["cost_without_tolls"] = summary["total_cost"] - summary["toll_cost"]
    return found


def _warnings(
    results: tuple[Outcome, Outcome], names: tuple[str, str], links: Mapping[str, Column]
) -> list[str]:
    found = [
        f"{name} has the status {each.summary['status']}, so its flows may be far from a solution"
        for each, name in zip(results, names, strict=True)
        if each.summary["status"] not in SOUND
    ]
    for side, name in zip("ab", names, strict=True):
        if count := int((links["in"] == side).sum()):
            found.append(f"only {name} has {pluralize(count, 'directed link')} of these")
    summaries = [each.summary for each in results]
    if summaries[0]["unroutable"] != summaries[1]["unroutable"]:
        found.append("the demand that has no path differs, and the totals leave it out")
    if (igp := [name for each, name in zip(results, names, strict=True) if follows_igp(each)]) and len(
        igp
    ) < 2:
        found.append(f"{igp[0]} is of today's routing, and the other is re-optimized")
    studies = [study_of(each) for each in summaries]
    if studies[0] is not studies[1] and any(study and study.report.case_column for study in studies):
        found.append("these are not two studies of one kind, so only one case of each is compared")
    if len(igp) == 2:
        return found
    if "time_a" not in links:
        found.append(
            "equally good routings can differ on a link, so not every change is the scenario's doing"
        )
    elif (gap := max(summary["gap"] or 0.0 for summary in summaries)) > NOISY_GAP:
        found.append(f"at a gap of {percent(gap)}, small changes may be noise; solve both with --gap 1e-6")
    return found


def lines_of_both(comparison: Comparison) -> list[Line] | None:
    """Return the line of each row on the earth, if either result has a map."""
    a, b = comparison.results
    if not any(GEOJSON in each.summary.get("files", ()) for each in (a, b)):
        return None
    first, second = ([*lines_of(each), None] for each in (a, b))
    rows = zip(*_match(a.problem.network, b.problem.network), strict=True)
    return [first[in_a] if second[in_b] is None else second[in_b] for in_a, in_b in rows]


def changes(comparison: Comparison) -> Floats:
    """Return each link's change of flow."""
    return np.asarray(comparison.links["flow_change"], np.float64)
