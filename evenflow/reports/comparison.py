"""The tables, the map and the page of a comparison."""

from typing import Any

import numpy as np

from coordinator.objectives import objective_named
from coordinator.objectives.figures import BLUE, ORANGE, Figure, chart, level_line, numbers, safe
from coordinator.objectives.reporting import KeyFigure, Listing, listing
from evenflow.reports.document import Layouts, maps_of, page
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
from evenflow.studies.comparison import Comparison, changes
from flowmodel.arrays import Floats
from flowmodel.number_text import amount

MOST_ROWS, TILES = 500, 4
UNCHANGED = 0.01
"""A change under this share of the largest is drawn as none."""


def totals_table(comparison: Comparison) -> Listing:
    rows = [
        (_title(comparison, row), *(_spell(row[side]) for side in "ab"), _signed(row["change"]), _share(row))
        for row in comparison.summary["totals"]
    ]
    return listing("Totals", ("Figure", "A", "B", "Change", "Share"), rows, (0,))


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
    return listing("The largest changes of flow", ("Link", "Direction", "A", "B", "Change"), rows, (0, 1))


def comparison_page(comparison: Comparison) -> str:
    summary, layouts = comparison.summary, Layouts.of(comparison.network)
    tiles = [
        KeyFigure(
            _title(comparison, row), _spell(row["b"]), f"{_share(row) or 'changed'} from {_spell(row['a'])}"
        )
        for row in summary["totals"]
        if row["change"] or row["figure"] == "value"
    ]
    routing = {
        "tiles": tiles[:TILES],
        "nodes": comparison.network.nodes,
        "map": change_map(comparison, layouts.usual),
        "even": None if layouts.even is None else {"map": change_map(comparison, layouts.even)},
        "charts": [],
        "table": links_table(comparison),
        "warnings": summary["warnings"],
        "settings": [("A", summary["a"]), ("B", summary["b"])],
    }
    cases: list[dict[str, Any]] = [{"name": "Change", "note": "Flow in B less flow in A"}]
    for name, result in zip("AB", comparison.results, strict=True):
        nodes = [comparison.network.numbers[node] for node in result.problem.network.nodes]
        own = Layouts(layouts.usual[nodes], None if layouts.even is None else layouts.even[nodes])
        cases.append({"name": name, "note": summary[name.lower()], **maps_of(result, own)})
    contents = {
        "title": "comparison",
        "state": "",
        "subtitle": f"{summary['objective']}: {summary['b']} (B) against {summary['a']} (A).",
        "timelines": [_scatter(comparison)],
        "faults": [],
        "side_table": totals_table(comparison),
    }
    return page({**contents, "routing": routing, "cases": cases})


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


def _title(comparison: Comparison, row: dict[str, Any]) -> str:
    figure, comma, rest = row["figure"].partition(",")
    label = objective_named(comparison.summary["objective"]).label
    text = {"value": label, "congestion": "busiest link's utilization"}.get(figure, figure.replace("_", " "))
    return str(text[0].upper() + text[1:] + comma + rest)


def _spell(figure: float | None) -> str:
    return "" if figure is None else f"{figure:,.7g}"


def _signed(change: float | None) -> str:
    return "" if change is None else f"{change:+,.5g}" if change else "0"


def _share(row: dict[str, Any]) -> str:
    return f"{row['change'] / row['a']:+.2%}" if row["change"] is not None and row["a"] else ""
