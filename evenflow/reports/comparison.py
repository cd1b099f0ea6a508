"""The tables, the map and the page of a comparison."""

from functools import partial
from typing import Any

import numpy as np

from coordinator.objectives import objective_named
from coordinator.objectives.figures import BLUE, ORANGE, Figure, chart, level_line, numbers, safe
from coordinator.objectives.reporting import KeyFigure, Listing, listing
from evenflow.reports.detail import places
from evenflow.reports.document import Layouts, maps_of
from evenflow.reports.network_map import (
    IDLE,
    MOST_CLICKABLE,
    by_width,
    courses,
    crosses,
    link_lines,
    map_of,
    scale_of,
    width_key,
    xy,
)
from evenflow.reports.page import Contents, page
from evenflow.reports.wording import networks_text
from evenflow.studies import measure_of
from evenflow.studies.comparison import OF_ROADS, OF_STUDIES, Comparison, changes
from evenflow.studies.fit_report import fit_chart
from evenflow.studies.reporting import caveat, follows_igp, shows_ecmp
from evenflow.studies.welfare import SURPLUS, WELFARE
from flowmodel.arrays import Floats
from flowmodel.errors import capitalized
from flowmodel.number_text import amount, fullness, percent, traffic

MOST_ROWS, TILES = 500, 4
UNCHANGED = 0.01
"""A change under this share of the largest is drawn as none."""
WITHIN_GAP = "within the gap"
IN_PERCENT = ("congestion", "ecmp", "worst_congestion", "worst_ecmp", "geh_under_5")
OF_OPTIMA = ("value", "congestion", "worst_congestion", "overloading")
TITLES = {
    "congestion": "busiest link's utilization",
    "ecmp": "congestion on shortest paths",
    "geh_under_5": "counts with GEH under 5",
    "rmse": "RMSE of the counts",
    "worst_ecmp": "worst on shortest paths",
    "overloading": "overloaded cases",
    "ecmp_overloading": "overloaded on shortest paths",
    "stranding": "cases that cut off demand",
    "breaching": "cases over a limit on delay",
    "toll_cost": "tolls, as time",
    SURPLUS: "users' surplus",
    WELFARE: "users' surplus plus tolls",
}


def totals_table(comparison: Comparison) -> Listing:
    rows = [(_title(comparison, row), *_cells(comparison, row)) for row in _shown(comparison)]
    return listing("Totals", ("Figure", "A", "B", "Change", "Share"), rows, (0,))


def cases_table(comparison: Comparison, most: int = MOST_ROWS) -> Listing | None:
    """List the failures or the steps of two studies, the one that changed most first."""
    if not (cases := comparison.summary.get("cases")):
        return None
    with_ecmp = "ecmp_a" in cases[0] and any(map(shows_ecmp, comparison.results))
    figures = {"congestion": "", **({"ecmp": "ECMP, "} if with_ecmp else {})}

    def change(row: dict[str, Any]) -> float:
        return float(max(abs((row[f"{name}_b"] or 0.0) - (row[f"{name}_a"] or 0.0)) for name in figures))

    columns = {f"{name}_{side}": title + side.upper() for name, title in figures.items() for side in "ab"}
    rows = [
        [row["case"], *("" if row[name] is None else fullness(row[name]) for name in columns)]
        for row in sorted(cases, key=change, reverse=True)[:most]
    ]
    title = f"The largest changes of congestion{_caveat(comparison)}"
    return listing(title, ["Case", *columns.values()], rows, (0,))


def links_table(comparison: Comparison, most: int = MOST_ROWS) -> Listing:
    links, change = comparison.links, changes(comparison)
    rows = [
        (
            links["id"][link],
            f"{links['source'][link]} > {links['target'][link]}",
            *(
                amount(links[f"flow_{side}"][link]) if links[f"capacity_{side}"][link] else "closed"
                for side in "ab"
            ),
            "+" * bool(change[link] > 0) + amount(change[link]),
        )
        for link in np.argsort(-np.abs(change), kind="stable")[:most]
        if change[link]
    ]
    unit, other = (each.summary.get("unit") for each in comparison.results)
    title = f"The largest changes of flow{_own_case(comparison)}" + f", in {unit}" * bool(
        unit and unit == other
    )
    return listing(
        title,
        ("Link", "Direction", "A", "B", "Change"),
        rows,
        (0, 1),
    )


def comparison_page(comparison: Comparison) -> str:
    summary, layouts = comparison.summary, Layouts.of(comparison.network)
    tiles, fits, results = [], comparison.fits, comparison.results
    for row in (row for row in _shown(comparison) if row["change"] or row["figure"] == "value"):
        before, after, signed, share = _cells(comparison, row)
        change = f"{share} of" if share == WITHIN_GAP else f"{share or 'changed'} from"
        tiles.append(KeyFigure(_title(comparison, row), after or signed, f"{change} {before}" * bool(before)))
    routing = {
        "tiles": tiles[:TILES],
        "nodes": comparison.network.nodes,
        "map": change_map(comparison, layouts.usual),
        "even": None
        if layouts.even is None
        else {"map": change_map(comparison, layouts.even), **places(comparison.network, layouts.even)},
        "charts": [],
        "table": cases_table(comparison) or links_table(comparison),
        "warnings": summary["warnings"],
        "settings": [("A", summary["a"]), ("B", summary["b"])],
    }
    cases: list[dict[str, Any]] = [
        {"name": "Change", "note": f"Flow in B less flow in A{_own_case(comparison)}"}
    ]
    for name, result in zip("AB", comparison.results, strict=True):
        nodes = [comparison.network.numbers[node] for node in result.problem.network.nodes]
        own = Layouts(layouts.usual[nodes], None if layouts.even is None else layouts.even[nodes])
        cases.append({"name": name, "note": summary[name.lower()], **maps_of(result, own)})
    contents = {
        "title": "comparison",
        "state": "",
        "subtitle": f"{summary['objective']}: {summary['b']} (B) against {summary['a']} (A).",
        "timelines": [
            _scatter(comparison),
            *([fit_chart(dict(zip("AB", fits, strict=True)))] if fits else []),
        ],
        "network": networks_text(each.summary for each in results),
        "alert": _alert(comparison),
        "tables": [totals_table(comparison), links_table(comparison) if "cases" in summary else None],
        "detail": _detail(comparison, layouts.usual),
    }
    return page({**contents, "routing": routing, "cases": cases})


def _alert(comparison: Comparison) -> str:
    sides = zip("AB", (each.summary for each in comparison.results), strict=True)
    lost = [f"{percent(s['unroutable'] / s['offered'])} in {side}" for side, s in sides if s["unroutable"]]
    text = (
        f"Some demand has no path: {' and '.join(lost)}. The figures leave it out, so a fall may be no gain."
    )
    return text * bool(lost)


def _detail(comparison: Comparison, place: Floats) -> Contents:
    """Return what the panel shows of each link: every figure of compare.csv, in A and in B."""
    network, links = comparison.network, comparison.links
    names = (name.removesuffix("_change") for name in links if name.endswith("_change"))
    return {
        "tail": network.tail.tolist(),
        "head": network.head.tolist(),
        "ids": network.ids,
        **places(network, place),
        "change": numbers(changes(comparison), 5),
        "sides": {
            capitalized(name.replace("_", " ")): [numbers(links[f"{name}_{side}"], 5) for side in "ab"]
            for name in names
        },
    }


def change_map(comparison: Comparison, place: Floats) -> Figure:
    network, links, change = comparison.network, comparison.links, changes(comparison)
    course, scale, most = courses(network, place), scale_of(network), float(np.abs(change).max())
    share = np.abs(change) / (most or 1.0)
    styles = [(share <= UNCHANGED, {"color": IDLE, "width": 1.5 * scale})]
    keys = []
    for name, colour, chosen in (("Less", BLUE, change < 0), ("More", ORANGE, change > 0)):
        styles += by_width(chosen & (share > UNCHANGED), share, colour, scale)
        keys.append(width_key(most, scale) | {"name": name, "line": {"color": colour, "width": 4}})
    shown = np.argsort(share, kind="stable")[-MOST_CLICKABLE:]
    hints = [
        f"{safe(links['source'][link])} → {safe(links['target'][link])} ({safe(links['id'][link])})<br>"
        f"{amount(links['flow_a'][link])} in A, {amount(links['flow_b'][link])} in B"
        for link in shown
    ]
    spots = {
        "type": "scatter",
        "mode": "markers",
        "hoverinfo": "text",
        "hovertext": hints,
        "showlegend": False,
    }
    spots |= {"marker": {"opacity": 0}, **xy((course[shown, 0] + course[shown, 1]) / 2)}
    closed = crosses(course[(links["capacity_a"] > 0) & (links["capacity_b"] == 0), 1], scale) | {
        "name": "Closed in B"
    }
    return map_of(
        [*link_lines(network, course, styles), *keys, width_key(most, scale), closed, spots], network, place
    )


def _scatter(comparison: Comparison) -> Figure:
    shown = np.argsort(np.abs(changes(comparison)), kind="stable")[-MOST_CLICKABLE:]
    first, second = (comparison.links[f"flow_{side}"][shown] for side in "ab")
    ends = [0.0, float(max(first.max(), second.max()))]
    dots: Figure = {
        "type": "scatter",
        "mode": "markers",
        "name": "Links",
        "x": numbers(first, 5),
        "y": numbers(second, 5),
    }
    dots |= {
        "marker": {"color": BLUE, "size": 5},
        "hovertext": [safe(name) for name in comparison.links["id"][shown]],
    }
    return chart(
        "flows",
        "Each link's flow in B",
        [dots, level_line("No change", ends, 0.0) | {"y": ends}],
        "flow in A",
    )


def _shown(comparison: Comparison) -> list[dict[str, Any]]:
    """Return the totals, those of all cases first, and without those that repeat another."""
    repeats = (
        {"congestion"}
        if all(measure_of(each.summary).value_is_utilization for each in comparison.results)
        else set()
    )
    if not any(map(shows_ecmp, comparison.results)):
        repeats |= {"ecmp", "worst_ecmp", "ecmp_overloading"}
    summaries = [each.summary for each in comparison.results]
    if all("vehicle_time" in each for each in summaries):
        repeats |= {"total_time"} | {name for name in OF_ROADS if not any(each[name] for each in summaries)}
        repeats |= {"cost_without_tolls", WELFARE} if "toll_cost" in repeats else set()
    if any(each["settings"].get("elasticity") for each in summaries):
        repeats.add("value")  # It is not a cost, since it counts what the trips are worth.
    rows = [row for row in comparison.summary["totals"] if row["figure"] not in repeats]
    return sorted(rows, key=lambda row: row["figure"] not in OF_STUDIES)


def _caveat(comparison: Comparison) -> str:
    return min(map(caveat, comparison.results))


def _own_case(comparison: Comparison) -> str:
    """Say which case of two studies the links' flows are of."""
    summary = comparison.results[1].summary
    if "cases" not in comparison.summary or "study" not in summary:
        return ""
    return ", at the last step" if summary[summary["study"]].get("steps", 1) > 1 else ", intact"


def _title(comparison: Comparison, row: dict[str, Any]) -> str:
    figure, comma, rest = row["figure"].partition(",")
    label = objective_named(comparison.summary["objective"]).label
    trips = {"routed": "trips made"} if "time_a" in comparison.links else {}
    text = {"value": label, **TITLES, **trips}.get(figure, figure.replace("_", " ")) + comma + rest
    text += _own_case(comparison) * (figure not in OF_STUDIES)
    text += _caveat(comparison) * (row["figure"] in OF_OPTIMA)
    return capitalized(text)


def _cells(comparison: Comparison, row: dict[str, Any]) -> tuple[str, str, str, str]:
    """Return the figure in A and in B, its change, and that change as a share."""
    figure, change, results = row["figure"], row["change"], comparison.results
    is_utilization = figure in IN_PERCENT or (
        figure == "value" and objective_named(comparison.summary["objective"]).value_is_utilization
    )
    spell = fullness if is_utilization else _in_full
    if figure in ("offered", "routed", "unroutable") and (unit := results[1].summary.get("unit")):
        spell = partial(traffic, unit=unit if unit == results[0].summary.get("unit") else None)
    first, second = ("" if row[side] is None else spell(row[side]) for side in "ab")
    if figure in (SURPLUS, WELFARE):
        return first, second, "+" * (change > 0) + _in_full(change), ""
    if not change:
        return first, second, *(("", "") if change is None else ("0", "0%"))
    share = change / row["a"] if row["a"] else None
    gaps = [0.0 if follows_igp(each) else each.summary["gap"] or 0.0 for each in results]
    optimized = figure == "value" or (figure == "worst_congestion" and _caveat(comparison))
    signed = f"{change * 100:+.3g} points" if is_utilization else "+" * (change > 0) + _in_full(change, 5)
    if share is not None and optimized and abs(share) <= max(gaps):
        return first, second, signed, WITHIN_GAP
    return (
        first,
        second,
        signed,
        "" if share is None else f"{share:+.2%}" if abs(share) >= 1e-4 else f"{share * 100:+.1g}%",
    )


def _in_full(figure: float, digits: int = 7) -> str:
    """Write a figure to so many digits, or to all of its whole ones."""
    return f"{figure:,.0f}" if 10**digits <= abs(figure) < 1e13 else f"{figure:,.{digits}g}"
