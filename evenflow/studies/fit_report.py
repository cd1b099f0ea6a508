"""How a fit to counts is shown."""

from collections.abc import Mapping

import numpy as np

from coordinator.objectives.figures import PALETTE, Figure, chart, level_line, numbers, safe, sample_indices
from coordinator.objectives.reporting import KeyFigure, Listing, listing
from evenflow.studies.fit import fit_figures
from evenflow.studies.tables import Table
from flowmodel.errors import pluralize
from flowmodel.number_text import percent, traffic


def _count_name(table: Table, row: int) -> str:
    sign = "↔" if " " in table["links"][row] else ">"
    name = f"{table['source'][row]} {sign} {table['target'][row]} ({table['id'][row]})"
    return ", ".join(
        [name, *(table[key][row] for key in ("class", "time") if key in table and table[key][row])]
    )


def fit_tiles(table: Table, unit: str | None) -> list[KeyFigure]:
    figures = fit_figures(table)
    counts, rmse = pluralize(figures["counts"], "count"), traffic(float(f"{figures['rmse']:.3g}"), unit)
    return [
        KeyFigure("GEH under 5", percent(figures["geh_under_5"]), f"of {counts}")
        if "geh" in table
        else KeyFigure("Mean error", percent(round(figures["mean_error"], 6)), f"over {counts}"),
        KeyFigure("RMSE", rmse, f"{percent(round(figures['relative_rmse'], 6))} of the mean count"),
    ]


def fit_listing(table: Table, unit: str | None, most: int) -> Listing:
    worst = np.argsort(-table.get("geh", np.abs(table["error"])), kind="stable")[:most].tolist()
    rows = [
        [
            _count_name(table, row),
            *(traffic(float(f"{table[key][row]:.5g}"), unit) for key in ("count", "modelled")),
            f"{table['error'][row] / table['count'][row]:+z.1%}" if table["count"][row] else "",
            *([f"{table['geh'][row]:.1f}"] if "geh" in table else []),
        ]
        for row in worst
    ]
    header = ["Link", "Count", "Modelled", "Error", *["GEH"] * ("geh" in table)]
    return listing(
        f"The worst fits: {len(rows):,} of {pluralize(len(table['count']), 'count')}", header, rows, [0]
    )


def fit_chart(tables: Mapping[str, Table]) -> Figure:
    """Plot each named model's flows against the counts: of very many, the worst and an even sample."""
    traces, top = [], 0.0
    for (name, table), colour in zip(tables.items(), PALETTE, strict=False):
        ranked = np.argsort(-np.abs(table["error"]), kind="stable")
        shown = ranked[np.union1d(sample_indices(len(ranked)), np.arange(min(len(ranked), 200)))]
        dots = {"x": numbers(table["count"][shown], 5), "y": numbers(table["modelled"][shown], 5)}
        traces.append(
            {
                "type": "scatter",
                "mode": "markers",
                "name": name,
                "marker": {"color": colour, "size": 5},
                **dots,
            }
            | {"hovertext": [safe(_count_name(table, row)) for row in shown.tolist()]}
        )
        top = max(top, table["count"].max(), table["modelled"].max())
    equal = level_line("Equal", [0.0, top], 0.0) | {"y": [0.0, float(top)]}
    return chart("fit", "Modelled flow at each count", [*traces[::-1], equal], "count")
