"""Throughput, cost and congestion as plain LPs on HiGHS, with preloads and shared capacities.

Flows are by source, or by path if the problem has tunnels. Nothing here is shared with the agents.
"""

import time
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from flowmodel.arrays import Floats
from flowmodel.flows.lp import solver_for
from flowmodel.graph.distances import routable
from flowmodel.model.problem import Problem


class Optimum(NamedTuple):
    value: float | None
    """It is None if the LP is infeasible."""
    seconds: float
    """The time inside HiGHS."""


class _Model(NamedTuple):
    """Flows x and carried amounts c ≥ 0, with `balance @ (x, c) = 0`, and `usage @ x` on the usable links."""

    balance: Any
    usage: Any
    occupancy: Any
    """As `usage`, with the flows of the opposite link added where a capacity is shared."""
    demand: Floats
    capacity: Floats
    preload: Floats
    unit: float


def most_throughput(
    problem: Problem, limit: float = 1.0, seconds: float = np.inf, method: str = "simplex"
) -> Optimum:
    model = _model(problem)
    cost = np.append(np.zeros(model.usage.shape[1]), -np.ones(len(model.demand)))
    room = np.maximum(limit * model.capacity - model.preload, 0.0)
    return _solve(model, cost, room, -model.unit, False, seconds, method)


def least_cost(problem: Problem, cost: Floats, limit: float = 1.0, seconds: float = np.inf) -> Optimum:
    model, scale = _model(problem), float(np.median(cost)) or 1.0
    costs = np.append(model.usage.T @ cost[problem.network.usable] / scale, np.zeros(len(model.demand)))
    return _solve(model, costs, limit * model.capacity - model.preload, model.unit * scale, True, seconds)


def least_congestion(problem: Problem) -> Optimum:
    model = _model(problem)
    return _solve(model, np.zeros(model.balance.shape[1]), -model.preload, 1.0, True, np.inf, stretch=True)


def _model(problem: Problem) -> _Model:
    network, demands, tunnels = problem.network, problem.demands, problem.tunnels
    links, count, nodes = np.flatnonzero(network.usable), len(demands), len(network.nodes)
    if tunnels is not None:
        tunnels = tunnels.take(tunnels.total(np.where(network.usable, 0.0, 1.0)) == 0)
        paths = len(tunnels.flow)
        supply = sparse.csr_array((np.ones(paths), (tunnels.commodity, np.arange(paths))), (count, paths))
        by_link = sparse.csc_array(
            (np.ones(len(tunnels.links)), tunnels.links, tunnels.start), (len(network.ids), paths)
        )
        balance, usage = sparse.hstack([supply, -sparse.eye_array(count)]), by_link.tocsr()
    else:
        sources, row = np.unique(demands.source, return_inverse=True)
        leaves = network.through[network.tail[links]] | (network.tail[links] == sources[:, None])
        source, link = np.nonzero(leaves & (network.head[links] != sources[:, None]))
        link, flows = links[link], np.arange(len(source))
        rows = [
            source * nodes + network.head[link],
            source * nodes + network.tail[link],
            row * nodes + demands.target,
        ]
        columns, signs = [flows, flows, len(flows) + np.arange(count)], [1.0, -1.0, -1.0]
        values = np.repeat(signs, list(map(len, rows)))
        shape = (len(sources) * nodes, len(flows) + count)
        balance = sparse.csr_array((values, (np.concatenate(rows), np.concatenate(columns))), shape)
        balance = balance[np.delete(np.arange(shape[0]), np.arange(len(sources)) * nodes + sources)]
        usage = sparse.csr_array((np.ones(len(flows)), (link, flows)), (len(network.ids), len(flows)))
    joined = sparse.eye_array(len(network.ids), format="lil")
    for link_number, twin in enumerate(() if network.twin is None else network.twin.tolist()):
        if twin >= 0:
            joined[link_number, twin] = 1.0
    amount, joined = demands.amount * routable(problem), joined.tocsr()[links]
    unit = float(amount.sum() / max(np.count_nonzero(amount), 1)) or 1.0
    preload = joined @ network.columns.get("preload", np.zeros(len(network.ids)))
    return _Model(
        balance,
        usage[links],
        joined @ usage,
        amount / unit,
        network.capacity[links] / unit,
        preload / unit,
        unit,
    )


def _solve(
    model: _Model,
    cost: Floats,
    room: Floats,
    unit: float,
    carry_all: bool,
    seconds: float,
    method: str = "simplex",
    stretch: bool = False,
) -> Optimum:
    """With `stretch`, each link also has a share of its capacity as room, and that share is minimized."""
    flows, count, equal = model.usage.shape[1], len(model.demand), np.zeros(model.balance.shape[0])
    links = sparse.hstack([model.occupancy, sparse.csr_array((len(room), count))])
    matrix = sparse.block_array([[model.balance, None], [links, sparse.csr_array(-model.capacity[:, None])]])
    most = np.concatenate([np.full(flows, np.inf), model.demand, [np.inf if stretch else 0.0]])
    solver = solver_for(
        matrix,
        np.append(cost, float(stretch)),
        most,
        np.append(equal, np.full(len(room), -np.inf)),
        np.append(equal, room),
    )
    if carry_all:
        solver.changeColsBounds(
            count, np.arange(flows, flows + count, dtype=np.int32), model.demand, model.demand
        )
    for option, value in (("solver", method), ("run_crossover", "off"), ("time_limit", seconds)):
        solver.setOptionValue(option, value)
    began = time.perf_counter()
    solver.run()
    took, status = time.perf_counter() - began, solver.getModelStatus()
    if status == highspy.HighsModelStatus.kTimeLimit:
        raise TimeoutError
    if status == highspy.HighsModelStatus.kInfeasible:
        return Optimum(None, took)
    if status != highspy.HighsModelStatus.kOptimal:
        raise RuntimeError(f"HiGHS found no optimum: {solver.modelStatusToString(status)}")
    return Optimum(unit * solver.getObjectiveValue(), took)
