"""The folder of a comparison, and reading it back without the two results."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from evenflow.studies.comparison import FORMAT, Comparison
from flowmodel.arrays import Column
from flowmodel.errors import InputError, quote
from flowmodel.model.demands import demands_from
from flowmodel.model.network import Network
from flowmodel.model.paths import paths_from
from flowmodel.model.problem import Problem
from flowmodel.results.folder import SUMMARY, Extras
from flowmodel.results.loading import Damaged, Sheet
from flowmodel.results.result import Outcome

TABLE, TOTALS, MAP, NODES = "compare.csv", "compare.json", "compare.geojson", "compare_nodes.csv"


def holds_comparison(folder: Path) -> bool:
    return (folder / TOTALS).is_file() and not (folder / SUMMARY).exists()


def load_comparison(folder: Path) -> Comparison:
    try:
        summary = json.loads((folder / TOTALS).read_text("utf-8"))
        if summary["format"] != FORMAT:
            found = quote(summary["format"])
            raise InputError(
                f"{folder / TOTALS} has format {found}, and this evenflow reads {FORMAT}; upgrade evenflow"
            )
        links = Sheet(folder, TABLE).further(Extras(text_columns=("id", "source", "target", "in")))
        network = _network(folder, links)
        sides = zip(
            "ab", summary.get("results") or [_summary_of(summary, side) for side in "ab"], strict=True
        )
        first, second = (_outcome(network, links, side, own) for side, own in sides)
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, RecursionError) as error:
        raise Damaged(f"{folder}: the comparison is not whole ({error!r}); compare again") from None
    return Comparison((first, second), network, links, summary)


def _network(folder: Path, links: Mapping[str, Column]) -> Network:
    placed = Sheet(folder, NODES) if (folder / NODES).is_file() else None
    names = placed.texts("node") if placed else list(dict.fromkeys([*links["source"], *links["target"]]))
    numbers = {name: number for number, name in enumerate(names)}
    tail, head = (np.array([numbers[name] for name in links[end]], np.int32) for end in ("source", "target"))
    position = np.column_stack([placed.floats("x"), placed.floats("y")]) if placed else None
    return Network(tuple(names), tuple(links["id"]), tail, head, links["capacity_b"], position=position)


def _summary_of(summary: Mapping[str, Any], side: str) -> dict[str, Any]:
    """Make up for the summaries, which the comparisons of earlier releases lack."""
    figures = {row["figure"]: row[side] for row in summary["totals"] if row[side] is not None}
    settings = {"routing": None, "policies": None}
    return figures | {"objective": summary["objective"], "gap": None, "settings": settings}


def _outcome(network: Network, links: Mapping[str, Column], side: str, summary: Mapping[str, Any]) -> Outcome:
    """Return as much of a result as its map needs. Whatever else fills a link counts as its preload."""
    own = np.flatnonzero(np.isin(links["in"], ("both", side)))
    capacity, flow, utilization = (
        links[f"{name}_{side}"][own] for name in ("capacity", "flow", "utilization")
    )
    ids, preload = tuple(links["id"][own]), {"preload": np.maximum(utilization * capacity - flow, 0.0)}
    part = Network(
        network.nodes, ids, network.tail[own], network.head[own], capacity, preload, network.position
    )
    return Outcome(
        Problem(part, demands_from({})), paths_from([]), np.zeros(len(own)), summary, {}, stated_loads=flow
    )
