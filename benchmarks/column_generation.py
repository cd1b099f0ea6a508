"""The strongest rival for congestion, throughput and cost: column generation on HiGHS, with trees as columns.

A column is one source's whole demand on one tree. The master LP has a row for each link and each source, and
is solved again from its last basis by primal simplex. Trees are priced at a blend of the best duals so far
and the latest, which keeps the duals from swinging. The searches are evenflow's own compiled ones, and the
method stops at the same certified gap.
"""

import time
from typing import NamedTuple

import highspy
import numpy as np

from flowmodel.arrays import Floats, Ints, sum_by
from flowmodel.compiled import kernel
from flowmodel.flows.certificate import paid, ratio_gap
from flowmodel.graph.distances import routable
from flowmodel.graph.search import NONE, Graph, Group, graph_of, group_of, grow, new_tree, search
from flowmodel.model.problem import Problem

STABILITY = 0.7
"""The share of the best duals in the prices of a search."""
HOP_SHARE = 0.01
"""Each link also costs this share of the target gap, spread over all links, so that trees stay short."""
IDLE_ROUNDS = 5
"""A column that has been out of the basis for this many rounds is dropped."""
PENALTY = 10.0
"""Overloading links by 1% costs this many percent of the objective."""
HIGHS_OPTIONS = {"output_flag": False, "presolve": "off", "simplex_strategy": 4, "simplex_scale_strategy": 0}
"""Primal simplex, on a matrix that is scaled already."""


class Answer(NamedTuple):
    value: float
    bound: float
    seconds: float
    """The time of the searches and of HiGHS, without reading the problem or sorting its commodities."""
    finished: bool


class Trees(NamedTuple):
    """Source `s` puts `loads[start[s]:start[s + 1]]` on the `links` at the same places."""

    start: Ints
    links: Ints
    loads: Floats
    carried: Floats


@kernel
def cheapest_trees(graph: Graph, group: Group, price: Floats, dearest: float = np.inf) -> Trees:
    """Return each source's tree, with the commodities whose paths cost less than `dearest`."""
    tree, sources, nodes = new_tree(graph, group), len(group.first_member) - 1, len(graph.relay)
    start, links, loads = np.zeros(sources + 1, np.int32), np.empty(0, np.int32), np.empty(0)
    traffic, children, size = np.zeros(nodes), np.zeros(nodes, np.int32), 0
    seen, carried = np.full(nodes, NONE, np.int32), np.zeros(sources)
    for source in range(sources):
        begin, end = group.first_member[source], group.first_member[source + 1]
        search(graph, group, begin, end, price, tree)
        links, loads = grow(links, size + nodes), grow(loads, size + nodes)
        for member in range(begin, end):
            node = group.target[member]
            if tree.distance[node] >= dearest:
                continue
            traffic[node] += group.demand[member]
            carried[source] += group.demand[member]
            while seen[node] != source and tree.link[node] != NONE:
                seen[node], node = source, tree.parent[node]
                children[node] += 1
        for member in range(begin, end):  # A node's traffic is passed on once all its children's has been.
            node = group.target[member]
            while not children[node] and traffic[node] and tree.link[node] != NONE:
                links[size], loads[size], size = tree.link[node], traffic[node], size + 1
                traffic[tree.parent[node]], traffic[node] = traffic[tree.parent[node]] + traffic[node], 0.0
                node = tree.parent[node]
                children[node] -= 1
        traffic[group.source[begin]], start[source + 1] = 0.0, size
    return Trees(start, links[:size], loads[:size], carried)


class Master:
    """Minimize over blends of each source's trees. Column 0 is by how much utilizations exceed a level."""

    def __init__(
        self,
        per_capacity: Floats,
        sources: int,
        unit: float,
        level: float = 0.0,
        penalty: float = 1.0,
        least: float = 1.0,
    ) -> None:
        """The LP's utilizations are in the given unit, so that HiGHS's tolerances suit any input.

        `penalty` is the cost of column 0, and each source's trees must add up to at least `least`.
        """
        self._scale, self._links, self._unit = per_capacity / unit, len(per_capacity), unit
        self._idle = np.zeros(0, np.int64)
        self._highs = highs = highspy.Highs()
        for option, value in HIGHS_OPTIONS.items():
            highs.setOptionValue(option, value)
        lower = np.append(np.full(self._links, -np.inf), np.full(sources, least))
        upper = np.append(np.full(self._links, level), np.ones(sources))
        none = np.zeros(0, np.int32)
        highs.addRows(len(lower), lower, upper, 0, none, none, np.zeros(0))
        highs.addCol(
            penalty, 0.0, np.inf, self._links, np.arange(self._links, dtype=np.int32), -np.ones(self._links)
        )

    def add(self, trees: Trees, chosen: Ints, costs: Floats | None = None) -> None:
        sizes = np.diff(trees.start)
        taken = np.repeat(np.isin(np.arange(len(sizes)), chosen), sizes)
        links, ends, count = trees.links[taken], np.cumsum(sizes[chosen]), len(chosen)
        rows = np.insert(links, ends, self._links + chosen)
        values = np.insert(trees.loads[taken] * self._scale[links], ends, 1.0)
        starts = (ends - sizes[chosen] + np.arange(count)).astype(np.int32)
        zeros = np.zeros(count)
        self._highs.addCols(
            count,
            zeros if costs is None else costs[chosen],
            zeros,
            np.full(count, np.inf),
            len(rows),
            starts,
            rows,
            values,
        )
        self._idle = np.append(self._idle, np.zeros(count, np.int64))

    def start_basis(self, busiest: int) -> None:
        """With one tree for each source the optimal basis is plain, and simplex need not look for it."""
        basis, status = highspy.HighsBasis(), highspy.HighsBasisStatus
        rows = [status.kBasic] * self._links + [status.kLower] * len(self._idle)
        rows[busiest] = status.kUpper
        basis.col_status, basis.row_status = [status.kBasic] * (len(self._idle) + 1), rows
        self._highs.setBasis(basis)

    @property
    def overload(self) -> float:
        return float(self._highs.getSolution().col_value[0])

    def solve(self, seconds: float) -> tuple[float, Floats, Floats]:
        """Return the objective, the links' prices, and what each source pays. Raises TimeoutError."""
        highs = self._highs
        highs.setOptionValue("time_limit", highs.getRunTime() + max(seconds, 1e-3))
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit:
            raise TimeoutError
        solution, value = highs.getSolution(), highs.getObjectiveValue()
        duals = np.array(solution.row_dual) * self._unit
        self._idle = np.where(np.array(solution.col_dual)[1:] > 1e-9, self._idle + 1, 0)
        if len(stale := np.flatnonzero(self._idle >= IDLE_ROUNDS)):
            highs.deleteCols(len(stale), (stale + 1).astype(np.int32))
            self._idle = np.delete(self._idle, stale)
        return value * self._unit, np.maximum(-duals[: self._links], 0.0) * self._scale, duals[self._links :]


def least_congestion(problem: Problem, gap: float, time_limit: float) -> Answer:
    """Solve a problem with no path restrictions, to a certified gap or until the time limit."""
    network, graph = problem.network, graph_of(problem.network)
    group = group_of(problem, np.flatnonzero(routable(problem)))
    began, sources = time.perf_counter(), len(group.first_member) - 1
    best = network.per_capacity / np.count_nonzero(network.usable)
    hop = np.full(len(best), HOP_SHARE * gap / network.capacity.sum())
    trees = cheapest_trees(graph, group, best)
    used = network.utilization(sum_by(trees.links, trees.loads, len(best)))
    value = float(used.max())
    bound, master = paid(best[trees.links], trees.loads), Master(network.per_capacity, sources, value)
    master.add(trees, np.arange(sources, dtype=np.int32))
    master.start_basis(int(used.argmax()))
    while ratio_gap(value, bound) > gap and (left := began + time_limit - time.perf_counter()) > 0:
        try:
            value, latest, paying = master.solve(left)
        except TimeoutError:
            break
        for stability in (STABILITY, STABILITY**3, 0.0):  # Blend less, if no tree improves the master.
            price = stability * best + (1 - stability) * latest + hop
            trees = cheapest_trees(graph, group, price)
            if (found := paid(price[trees.links], trees.loads) / paid(price, network.capacity)) > bound:
                best, bound = price / paid(price, network.capacity), found
            costs = np.add.reduceat(latest[trees.links] * trees.loads, trees.start[:-1])
            if len(chosen := np.flatnonzero(costs < paying - 1e-9 * value).astype(np.int32)):
                master.add(trees, chosen)
                break
    return Answer(value, bound, time.perf_counter() - began, ratio_gap(value, bound) <= gap)


def most_throughput(problem: Problem, gap: float, time_limit: float) -> Answer:
    """A column is the part of a source's tree that is worth carrying, and a source may use less than one."""
    network, graph = problem.network, graph_of(problem.network)
    group = group_of(problem, np.flatnonzero(routable(problem)))
    began, sources = time.perf_counter(), len(group.first_member) - 1
    unit, best = float(group.demand.sum()) / sources, np.zeros(len(network.ids))
    hop = np.full(len(best), HOP_SHARE * gap / len(network.nodes))
    value = 0.0
    bound = float(group.demand.sum())
    master = Master(network.per_capacity, sources, 1.0, level=1.0, penalty=PENALTY * sources, least=-np.inf)
    trees = cheapest_trees(graph, group, hop)
    master.add(trees, np.arange(sources, dtype=np.int32), -trees.carried / unit)
    while ratio_gap(bound, value) > gap and (left := began + time_limit - time.perf_counter()) > 0:
        try:
            lost, latest, paying = master.solve(left)
        except TimeoutError:
            break
        value = -lost * unit
        for stability in (STABILITY, STABILITY**3, 0.0):
            price = stability * best + (1 - stability) * latest * unit + hop
            trees = cheapest_trees(graph, group, price, 1.0)
            found = (
                paid(price, network.capacity) + trees.carried.sum() - paid(price[trees.links], trees.loads)
            )
            if found < bound:
                best, bound = price, found
            if len(chosen := _improving(trees, latest, -trees.carried / unit, paying)):
                master.add(trees, chosen, -trees.carried / unit)
                break
    return Answer(value, bound, time.perf_counter() - began, ratio_gap(bound, value) <= gap)


def least_cost(problem: Problem, cost: Floats, gap: float, time_limit: float) -> Answer:
    """The master may overload links at a penalty, until it has the trees that fit."""
    network, graph = problem.network, graph_of(problem.network)
    group = group_of(problem, np.flatnonzero(routable(problem)))
    began, sources, best = time.perf_counter(), len(group.first_member) - 1, np.zeros(len(cost))
    trees = cheapest_trees(graph, group, cost)
    value, bound = np.inf, paid(cost[trees.links], trees.loads)
    unit = bound / sources
    master = Master(network.per_capacity, sources, 1.0, level=1.0, penalty=PENALTY * sources)
    master.add(trees, np.arange(sources, dtype=np.int32), _tree_costs(trees, cost) / unit)
    if (used := network.utilization(sum_by(trees.links, trees.loads, len(cost)))).max() > 1:
        master.start_basis(int(used.argmax()))
    while ratio_gap(value, bound) > gap and (left := began + time_limit - time.perf_counter()) > 0:
        try:
            objective, latest, paying = master.solve(left)
        except TimeoutError:
            break
        value = objective * unit if master.overload < 1e-9 else np.inf
        for stability in (STABILITY, STABILITY**3, 0.0):
            price = stability * best + (1 - stability) * latest * unit
            trees = cheapest_trees(graph, group, cost + price)
            if (
                found := paid((cost + price)[trees.links], trees.loads) - paid(price, network.capacity)
            ) > bound:
                best, bound = price, found
            if len(chosen := _improving(trees, latest, costs := _tree_costs(trees, cost) / unit, paying)):
                master.add(trees, chosen, costs)
                break
    return Answer(value, bound, time.perf_counter() - began, ratio_gap(value, bound) <= gap)


def _tree_costs(trees: Trees, price: Floats) -> Floats:
    sources = len(trees.carried)
    return sum_by(
        np.repeat(np.arange(sources), np.diff(trees.start)), price[trees.links] * trees.loads, sources
    )


def _improving(trees: Trees, duals: Floats, costs: Floats, paying: Floats) -> Ints:
    """Return the sources whose trees have a negative reduced cost."""
    return np.flatnonzero(costs + _tree_costs(trees, duals) < paying - 1e-9).astype(np.int32)
