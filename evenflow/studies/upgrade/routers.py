"""Routing one case within given room, or finding prices that show why it cannot be.

A small network is routed exactly, by HiGHS. A larger one is routed by the agents of `descent`.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from agents.job import new_job
from coordinator.objectives.congestion.certifier import CongestionCertifier
from coordinator.objectives.inline_solver import solve_inline
from coordinator.objectives.validation import tuning_for
from evenflow.studies.upgrade.cuts import TOLERANCE
from flowmodel.arrays import Flags, Floats
from flowmodel.flows.lp import run, solver_for
from flowmodel.graph.distances import cheapest_costs, routable
from flowmodel.graph.igp import igp_paths
from flowmodel.graph.segments import resources_of
from flowmodel.model.demands import Demands
from flowmodel.model.network import Network
from flowmodel.model.paths import Paths
from flowmodel.model.problem import Problem

FEW_VARIABLES, MOST_VARIABLES = 10_000, 30_000
"""Up to so many sources × links, HiGHS routes every case; and up to so many, the close ones."""
GAP, FINE_GAP, MOST_ROUNDS = 1e-3, 1e-5, 1000
DEPTH = 0.5
"""Prices will do once they prove this share of the excess."""


class Routed(NamedTuple):
    flows: Any
    """The traffic from each node on each link, as an array or a sparse one."""
    price: Floats | None
    """It is None if the flows fit."""

    @property
    def loads(self) -> Floats:
        return np.asarray(self.flows.sum(axis=0))


class ExactRouter:
    """Minimizes what every link would need beyond its room. Only bounds change, so each solve starts warm."""

    def __init__(self, problem: Problem, spare: float) -> None:
        """The routing leaves up to this share of a typical load free, so that it serves other plans."""
        network, demands = problem.network, problem.demands
        self._demands, self._resource = demands, resources_of(network)
        self._sources, self._row = np.unique(demands.source, return_inverse=True)
        nodes, links, count = len(network.nodes), np.arange(len(network.ids)), len(self._sources)
        self._unit = float(demands.amount.sum()) / len(links) or 1.0
        into, out, shared = (
            sparse.csr_array((np.ones(len(links)), (rows, links)), (size, len(links)))
            for rows, size in ((network.head, nodes), (network.tail, nodes), (self._resource, len(links)))
        )
        balance, usage = sparse.kron(sparse.eye_array(count), into - out), sparse.hstack([shared] * count)
        matrix = sparse.block_array([[balance, None], [usage, sparse.csr_array(-np.ones((len(links), 1)))]])
        cost, free = np.append(np.zeros(count * len(links)), 1.0), np.full(count * nodes + len(links), np.inf)
        self._solver = solver_for(matrix, cost, np.full(len(cost), np.inf), -free, free)
        self._solver.changeColBounds(len(cost) - 1, -spare, np.inf)
        self._allowed = network.through[network.tail] | (network.tail == self._sources[:, None])
        self._open = np.ones(self._allowed.size, np.bool_)

    def __call__(self, struck: Network, amounts: Floats, room: Floats) -> Routed:
        solver, count, is_open = self._solver, len(self._sources), (self._allowed & struck.usable).ravel()
        changed, self._open = np.flatnonzero(is_open != self._open).astype(np.int32), is_open
        solver.changeColsBounds(len(changed), changed, 0.0 * changed, np.where(is_open[changed], np.inf, 0.0))
        wanted, spread = np.zeros((2, count, len(struck.nodes)))
        wanted[self._row, self._demands.target], spread[np.arange(count), self._sources] = (
            amounts / self._unit,
            np.inf,
        )
        counted = struck.usable & (self._resource == np.arange(len(room)))
        low = np.append(wanted - spread, np.full(len(room), -np.inf))
        high = np.append(wanted + spread, np.where(counted, room / self._unit, np.inf))
        solver.changeRowsBounds(len(low), np.arange(len(low), dtype=np.int32), low, high)
        try:
            solution = run(solver)
        except RuntimeError:  # A warm start can run into numerical trouble that a cold one avoids.
            solver.clearSolver()
            solution = run(solver)
        values, flows = np.array(solution.col_value), np.zeros((len(struck.nodes), len(room)))
        flows[self._sources] = np.maximum(values[:-1], 0.0).reshape(count, -1) * self._unit
        if values[-1] <= TOLERANCE:
            return Routed(flows, None)
        return Routed(flows, np.maximum(-np.array(solution.row_dual[-len(room) :]), 0.0)[self._resource])


class AgentRouter:
    def __init__(self, problem: Problem, exact: ExactRouter | None) -> None:
        """`exact` decides what is too close for the agents to call."""
        self._demands, self._exact = problem.demands, exact
        self._tuning = tuning_for("congestion", gap=FINE_GAP if exact is None else GAP)

    def __call__(self, struck: Network, amounts: Floats, room: Floats) -> Routed:
        """A link without room has no price, so it gets the least at which it is on no cheaper path."""
        used, shut = amounts > 0, struck.usable & (room <= 0)
        network = replace(
            struck, capacity=np.where(struck.usable & ~shut, room, 0.0), columns={"weight": struck.metric}
        )
        problem = Problem(
            network, Demands(self._demands.source[used], self._demands.target[used], amounts[used])
        )
        if not used.any() or (room[struck.usable] < 0).any() or not routable(problem).all():
            flows = _by_source(igp_paths(replace(problem, network=struck)), problem)
            overfull = struck.usable & (room < 0)
            return Routed(
                flows,
                (overfull if overfull.any() else shut).astype(float)
                if used.any() or overfull.any()
                else None,
            )
        certifier = CongestionCertifier(job := new_job(problem, self._tuning, 1))
        for found in solve_inline(job, certifier, MOST_ROUNDS):
            if found.value <= 1 + TOLERANCE or (found.bound or 0.0) - 1 > DEPTH * (found.value - 1):
                break
        if self._exact is not None and (found.bound or 0.0) <= 1 + TOLERANCE < found.value:
            return self._exact(struck, amounts, room)
        flows = _by_source(certifier.paths(found), problem)
        return Routed(flows, None if found.value <= 1 + TOLERANCE else _extended(network, found.price, shut))


def _extended(network: Network, price: Floats, shut: Flags) -> Floats:
    """Return the prices, with each shut link at the cost of the cheapest way around it."""
    if not shut.any():
        return price
    around = Problem(network, Demands(network.tail[shut], network.head[shut], np.ones(shut.sum())))
    price = price.copy()
    price[shut] = np.minimum(cheapest_costs(around, price), price.sum())
    return price if network.twin is None else np.maximum(price, price[network.twin] * (network.twin >= 0))


def _by_source(paths: Paths, problem: Problem) -> Any:
    places, network = (
        (np.repeat(problem.demands.source[paths.commodity], paths.hops), paths.links),
        problem.network,
    )
    return sparse.coo_array(
        (np.repeat(paths.flow, paths.hops), places), (len(network.nodes), len(network.ids))
    )


def router_for(problem: Problem, spare: float = 0.0) -> ExactRouter | AgentRouter:
    size = len(np.unique(problem.demands.source)) * len(problem.network.ids)
    exact = ExactRouter(problem, spare) if size <= MOST_VARIABLES else None
    return exact if exact is not None and size <= FEW_VARIABLES else AgentRouter(problem, exact)
