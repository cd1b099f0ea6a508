"""An independent check of a result folder. It uses scipy's shortest paths, and none of the agents' code."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from flowmodel.arrays import Flags, Floats
from flowmodel.errors import quoted
from flowmodel.folder import SUMMARY, Damaged, Sheet, node_cells, read_summary
from flowmodel.paths import Paths
from flowmodel.problem import Problem

TOLERANCE = 1e-9
"""Relative, for sums that were taken in another order."""
SOURCES_AT_ONCE = 256


class Verified(NamedTuple):
    value: float
    bound: float
    gap: float | None
    """None if the bound is 0 and the value is not."""


def verify(problem: Problem, folder: Path) -> Verified:
    """Work every figure of the result out again. Raises Damaged at the first that is wrong."""
    summary = read_summary(folder)
    links, commodities, listed = (Sheet(folder, f"{name}.csv") for name in ("links", "commodities", "paths"))
    network, demands = problem.network, problem.demands
    _check_inputs(problem, links, commodities)
    paths = listed.paths(len(demands), len(network.ids))
    _check_paths(problem, listed, paths)

    price = links.floats("price")
    _require(links, np.isfinite(price) & (price >= 0), "price", "is not a number of 0 or more")
    distance = _distances(problem, price)
    reachable = np.isfinite(distance)
    routed, loads = paths.routed(len(demands)), paths.loads(len(network.ids))
    owed, delivery = demands.amount * reachable, summary["objective"] == "delivery"
    carried = _close(routed, owed) | (delivery & (routed <= owed))
    for row in np.flatnonzero(~carried)[:1]:
        raise commodities.flaw(
            int(row), f"its paths carry {routed[row]:.12g}, and should carry {owed[row]:.12g}"
        )
    _expect(commodities, "routed", routed)
    _expect(listed, "split", paths.flow / np.where(routed > 0, routed, 1.0)[paths.commodity])
    utilization = loads / np.where(network.capacity > 0, network.capacity, np.inf)
    _expect(links, "flow", loads)
    _expect(links, "utilization", utilization)

    figures = {
        "offered": demands.amount.sum(),
        "routed": routed.sum(),
        "unroutable": demands.amount[~reachable].sum(),
    }
    if delivery:
        _require(links, utilization <= 1 + TOLERANCE, "flow", "is more than the capacity")
        figures |= _delivery_figures(commodities, owed)
        gap = 1 - figures["value"]
    else:
        value, budget = float(utilization.max()), math.fsum(price * network.capacity)
        bound = math.fsum(demands.amount[reachable] * distance[reachable]) / budget if budget else 0.0
        gap = 0.0 if value <= bound else value / bound - 1 if bound else math.inf
        figures |= {"value": value, "bound": bound}
    _check_summary(folder, summary, figures, gap)
    return Verified(figures["value"], figures["bound"], gap if gap < math.inf else None)


def _delivery_figures(commodities: Sheet, owed: Floats) -> dict[str, float]:
    columns = {name: commodities.floats(name) for name in ("injected", "delivered", "backlog", "rate")}
    for name, column in columns.items():
        _require(commodities, np.isfinite(column) & (column >= 0), name, "is not a number of 0 or more")
    _expect(commodities, "injected", columns["delivered"] + columns["backlog"])
    rate = columns.pop("rate")
    _require(commodities, rate <= owed * (1 + TOLERANCE), "rate", "is more than the demand")
    value = float(rate.sum() / owed.sum()) if owed.any() else 1.0
    return {"value": value, "bound": 1.0, **{name: float(column.sum()) for name, column in columns.items()}}


def _check_inputs(problem: Problem, links: Sheet, commodities: Sheet) -> None:
    network, demands, names = problem.network, problem.demands, np.array(problem.network.nodes, dtype=object)
    for sheet, key, ends in (
        (links, "link", (network.tail, network.head)),
        (commodities, "commodity", (demands.source, demands.target)),
    ):
        if sheet.length != len(ends[0]):
            raise Damaged(f"{sheet.path} has {sheet.length:,} rows, and the inputs give {len(ends[0]):,}")
        _expect_texts(sheet, key, [str(number) for number in range(sheet.length)])
        _expect_texts(sheet, "source", names[ends[0]].tolist())
        _expect_texts(sheet, "target", names[ends[1]].tolist())
    _expect_texts(links, "id", network.ids)
    _expect(links, "capacity", network.capacity)
    _expect(commodities, "demand", demands.amount)


def _check_paths(problem: Problem, sheet: Sheet, paths: Paths) -> None:
    network, demands, names = problem.network, problem.demands, np.array(problem.network.nodes, dtype=object)
    source, target = demands.source[paths.commodity], demands.target[paths.commodity]
    _expect_texts(sheet, "source", names[source].tolist())
    _expect_texts(sheet, "target", names[target].tolist())
    _require(sheet, np.isfinite(paths.flow) & (paths.flow >= 0), "flow", "is not a number of 0 or more")
    came_from = np.roll(network.head[paths.links], 1)
    came_from[paths.start[:-1]] = source
    breaks = np.diff(np.append(0, np.cumsum(came_from != network.tail[paths.links]))[paths.start])
    arrives = network.head[paths.links[paths.start[1:] - 1]] == target
    _require(sheet, (breaks == 0) & arrives, "links", "do not lead from the source to the target")
    written = np.array(list(node_cells(network, paths)), dtype=object)
    _require(
        sheet, written == np.array(sheet.cells["nodes"], dtype=object), "nodes", "are not those of the links"
    )
    closed = paths.total((network.capacity == 0) * 1.0) > 0
    _require(sheet, ~closed | (paths.flow == 0), "links", "include a closed link")
    _require(sheet, paths.hops <= (problem.max_hops or math.inf), "links", "are more than the hop limit")
    if problem.tunnels is not None:
        allowed = set(_keys(problem.tunnels))
        _require(
            sheet, np.array([key in allowed for key in _keys(paths)], np.bool_), "links", "are not a tunnel"
        )


def _keys(paths: Paths) -> list[tuple[int, bytes]]:
    return [(owner, paths.links_of(path).tobytes()) for path, owner in enumerate(paths.commodity.tolist())]


def _distances(problem: Problem, price: Floats) -> Floats:
    """Each commodity's cheapest allowed path."""
    network, demands = problem.network, problem.demands
    price, found = np.where(network.capacity > 0, price, np.inf), np.full(len(demands), np.inf)
    if problem.tunnels is not None:
        np.minimum.at(found, problem.tunnels.commodity, problem.tunnels.total(price))
        return found
    count = len(network.nodes)
    cheapest_first = np.argsort(price)[: np.count_nonzero(network.capacity)]
    pairs = network.tail[cheapest_first].astype(np.int64) * count + network.head[cheapest_first]
    links = cheapest_first[np.unique(pairs, return_index=True)[1]]
    tail, head, price = network.tail[links], network.head[links], price[links]
    matrix = sparse.csr_array((price, (tail, head)), (count, count))
    sources, row = np.unique(demands.source, return_inverse=True)
    for first in range(0, len(sources), SOURCES_AT_ONCE):
        batch = sources[first : first + SOURCES_AT_ONCE]
        if problem.max_hops is None:
            table = csgraph.dijkstra(matrix, indices=batch)
        else:
            table = np.where(batch[:, None] == np.arange(count), 0.0, np.inf)
            for _ in range(min(problem.max_hops, count)):
                np.minimum.at(table.T, head, (table[:, tail] + price).T)
        chosen = (first <= row) & (row < first + len(batch))
        found[chosen] = table[row[chosen] - first, demands.target[chosen]]
    return found


def _check_summary(
    folder: Path, summary: Mapping[str, Any], figures: Mapping[str, float], gap: float
) -> None:
    def wrong(key: str, truth: str) -> Damaged:
        return Damaged(f"{folder / SUMMARY}: {key} is {quoted(summary.get(key))}, but {truth}")

    def stated(record: Any, key: str) -> float:
        value = record.get(key) if isinstance(record, dict) else None
        return float(value) if isinstance(value, int | float) and abs(value) < 1e300 else math.nan

    if summary["objective"] not in ("congestion", "delivery"):
        raise wrong("objective", "evenflow has no such objective")
    for key, figure in figures.items():
        if not math.isclose(stated(summary, key), figure, rel_tol=TOLERANCE):
            raise wrong(key, f"the files give {figure:.12g}")
    unbounded = gap == math.inf and summary.get("gap", 0) is None
    if not (unbounded or math.isclose(1 + stated(summary, "gap"), 1 + gap, rel_tol=TOLERANCE)):
        raise wrong("gap", f"the files give {gap:.6g}")
    if summary.get("status") not in ("converged", "time-limit", "stalled", "stopped"):
        raise wrong("status", "no run ends so")
    target = stated(summary.get("settings"), "gap")
    if summary["status"] == "converged" and not gap <= target + TOLERANCE:
        raise wrong("status", f"the gap {gap:.6g} is above the target {target:g}")


def _close(found: Floats, expected: Floats) -> Flags:
    return np.isclose(found, expected, rtol=TOLERANCE, atol=0.0)


def _expect(sheet: Sheet, column: str, expected: Floats) -> None:
    for row in np.flatnonzero(~_close(sheet.floats(column), expected))[:1]:
        raise sheet.flaw(
            int(row), f"{column} is {quoted(sheet.cells[column][row])}, not {expected[row]:.12g}"
        )


def _expect_texts(sheet: Sheet, column: str, expected: Sequence[str]) -> None:
    for row, (found, text) in enumerate(zip(sheet.texts(column), expected, strict=True)):
        if found != text:
            raise sheet.flaw(row, f"{column} is {quoted(found)}, not {quoted(text)}")


def _require(sheet: Sheet, holds: Flags, column: str, otherwise: str) -> None:
    for row in np.flatnonzero(~holds)[:1]:
        raise sheet.flaw(int(row), f"{column} {quoted(sheet.cells[column][row])} {otherwise}")
