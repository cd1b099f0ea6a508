"""A result's tables by column, for its CSV files and for Python callers."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from flowmodel.arrays import Column
from flowmodel.model.network import Network
from flowmodel.model.paths import NODE_SEPARATOR, Paths
from flowmodel.results.folder import FAULT_TEXTS, FAULTS
from flowmodel.results.result import Named, Outcome

Table = Mapping[str, Column | Named]
PATHS_AT_ONCE = 20_000
FAULT_COLUMNS = (
    *("kind", "at", "recovery", "steps", "actors", "share", "seconds", "factor", "lag"),
    *("link", "capacity", "source", "target", "amount", "scale"),
)


def tables_of(outcome: Outcome) -> dict[str, Table]:
    """Return every table by its file's name. `paths.csv` lacks `nodes` and `links`, which are costly."""
    network, demands, paths = outcome.problem.network, outcome.problem.demands, outcome.paths
    routed, names = paths.routed(len(demands))[paths.commodity], network.nodes
    position = np.full((len(names), 2), np.nan) if network.position is None else network.position
    return {
        "nodes.csv": {"node": np.array(names, object), "x": position[:, 0], "y": position[:, 1]},
        "links.csv": {
            "link": np.arange(len(network.ids)),
            "id": np.array(network.ids, object),
            "source": Named(names, network.tail),
            "target": Named(names, network.head),
            **outcome.link_figures(),
        },
        "commodities.csv": {
            "commodity": np.arange(len(demands)),
            "source": Named(names, demands.source),
            "target": Named(names, demands.target),
            **outcome.commodity_figures(),
        },
        "paths.csv": {
            "commodity": paths.commodity,
            "source": Named(names, demands.source[paths.commodity]),
            "target": Named(names, demands.target[paths.commodity]),
            "flow": paths.flow,
            "split": np.divide(paths.flow, routed, out=routed, where=routed > 0),
        },
        "metrics.csv": {name: np.array(column, np.float64) for name, column in outcome.metrics.items()},
        FAULTS: fault_table(outcome.summary.get("faults", ())),
        **outcome.tables,
    }


def columns_of(rows: Sequence[Mapping[str, Any]], like: Mapping[str, Any] | None = None) -> dict[str, Column]:
    """Return a table by column. The first row gives the names and the types, unless it is `like` another."""
    return {
        name: np.array(
            [row[name] for row in rows],
            object if isinstance(value, str) else None if isinstance(value, int) else float,
        )
        for name, value in (like or rows[0]).items()
    }


def rows_of(columns: Mapping[str, Column]) -> list[dict[str, Any]]:
    """Return a table's rows, with None for an empty cell."""
    cells = ([None if cell != cell else cell for cell in column.tolist()] for column in columns.values())
    return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]


def fault_table(faults: Sequence[Mapping[str, Any]]) -> dict[str, Column]:
    """Return the columns of faults.csv. A field that a fault lacks is an empty cell."""

    def column(name: str) -> Column:
        cells = [fault.get(name) for fault in faults]
        if name not in FAULT_TEXTS:
            return np.array(cells, np.float64)
        return np.array(
            [" ".join(map(str, cell)) if isinstance(cell, list) else cell or "" for cell in cells], object
        )

    return {name: column(name) for name in FAULT_COLUMNS}


def has_plain_faults(folder: Path) -> bool:
    """Whether the folder has a faults.csv with the header of a single run's."""
    with contextlib.suppress(OSError), (folder / FAULTS).open("rb") as file:
        return file.readline(1000).startswith(",".join(FAULT_COLUMNS).encode())
    return False


def node_cells(network: Network, paths: Paths) -> Iterator[str]:
    """Yield each path's nodes, joined as in the `nodes` column."""
    onward = _join(paths, [network.nodes[node] for node in network.head], NODE_SEPARATOR)
    for node, rest in zip(network.tail[paths.links[paths.start[:-1]]].tolist(), onward, strict=True):
        yield network.nodes[node] + NODE_SEPARATOR + rest


def link_cells(network: Network, paths: Paths) -> Iterator[str]:
    """Yield each path's link numbers, joined as in the `links` column."""
    return _join(paths, [str(link) for link in range(len(network.ids))], " ")


def _join(paths: Paths, words: Sequence[str], separator: str) -> Iterator[str]:
    by_link = np.array(words, dtype=object)
    for first in range(0, len(paths.flow), PATHS_AT_ONCE):
        start = paths.start[first : first + PATHS_AT_ONCE + 1]
        spelled, cuts = by_link[paths.links[start[0] : start[-1]]].tolist(), (start - start[0]).tolist()
        yield from map(separator.join, map(spelled.__getitem__, map(slice, cuts, cuts[1:])))
