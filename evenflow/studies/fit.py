"""Counts beside the flows of a model: the table, and the figures that sum it up."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from flowmodel.arrays import Column, Floats
from flowmodel.errors import InputError
from flowmodel.formats.counts import Count, CountReader
from flowmodel.formats.parsing.rates import unit_named
from flowmodel.formats.side_tables import side_grid
from flowmodel.model.network import Network
from flowmodel.results.result import Outcome
from flowmodel.results.tables import columns_of

GOOD_GEH = 5.0


def geh(modelled: Floats, counted: Floats) -> Floats:
    both = modelled + counted
    return np.asarray(np.sqrt(2 * (modelled - counted) ** 2 / np.where(both > 0, both, 1.0)))


def fit_table(network: Network, counts: Sequence[Count], modelled: Floats, roads: bool) -> dict[str, Column]:
    """Return a row for each count. All are of links, or all of nodes."""
    nodes, counted = network.nodes, np.array([each.value for each in counts])
    naming = [
        {
            "id": network.ids[links[0]],
            "source": nodes[network.tail[links[0]]],
            "target": nodes[network.head[links[0]]],
        }
        if links
        else {"node": nodes[node], "side": side}
        for (links, node, side, _), _, _ in counts
    ]
    further = {
        "links": [" ".join(map(str, each.counter.links)) for each in counts],
        "class": [each.counter.vehicle for each in counts],
        "time": [each.time for each in counts],
    }
    return (
        columns_of(naming)
        | {"count": counted, "modelled": modelled, "error": modelled - counted}
        | ({"geh": geh(modelled, counted)} if roads else {})
        | {name: np.array(cells, object) for name, cells in further.items() if any(cells)}
    )


def fit_figures(table: Mapping[str, Column]) -> dict[str, Any]:
    """The errors are shares of the mean count."""
    error, mean = np.abs(table["error"]), float(table["count"].mean()) or 1.0
    figures = {"counts": len(error), "mean_error": float(error.mean()) / mean}
    figures |= {"rmse": (rmse := float(np.sqrt((error**2).mean()))), "relative_rmse": rmse / mean}
    return figures | ({"geh_under_5": float((table["geh"] < GOOD_GEH).mean())} if "geh" in table else {})


def flows_by_class(outcome: Outcome) -> dict[str, Floats]:
    """Return the vehicles of each class on each link, and under "" all that a counter would see."""
    rows = outcome.summary.get("classes", ())
    found = {row["class"]: outcome.by_link[f"flow_{row['class']}"] for row in rows if row["class"]}
    unnamed = outcome.loads - sum(found[row["class"]] * row["pce"] for row in rows if row["class"])
    pce = next((row["pce"] for row in rows if not row["class"]), np.inf if rows else 1.0)
    return found | {"": sum(found.values()) + unnamed / pce + outcome.problem.network.preload}


def on_links(counts: Sequence[Count], flows: Mapping[str, Floats]) -> Floats:
    return np.array([flows[each.counter.vehicle][list(each.counter.links)].sum() for each in counts])


def fits_of(results: Sequence[Outcome], source: object, notes: list[str]) -> list[dict[str, Column]]:
    """Read counts of links, and put each result's flows beside them."""
    grid, fits = side_grid(source, "counts", ("count",), None, ()), []
    for outcome in results:
        network, flows = outcome.problem.network, flows_by_class(outcome)
        origin = network.origin._replace(unit=unit_named(outcome.summary.get("unit") or "none"))
        reader = CountReader(replace(network, origin=origin), list(flows))
        counts = reader.of_links(grid)
        if any(each.time for each in counts):
            raise InputError(
                f"{grid.name} has several times, and the result is of one; keep the rows of that"
            )
        notes += [note for note in reader.notes if note not in notes]
        fits.append(fit_table(network, counts, on_links(counts, flows), "time" in outcome.by_link))
    return fits
