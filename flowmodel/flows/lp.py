"""Exact answers from HiGHS, as baselines and for planning the adversary of edge balancing."""

import time
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from flowmodel.arrays import Floats
from flowmodel.graph.distances import routable
from flowmodel.model.paths import Paths
from flowmodel.model.problem import Problem


class Optimum(NamedTuple):
    value: float
    seconds: float
    """The time spent inside HiGHS, which excludes building the model."""
    flows: Floats
    """The values of the model's flow variables, in the model's own unit."""


class _Model(NamedTuple):
    """Flows x ≥ 0 with `supply @ x = demand`, which put `usage @ x` on the usable links."""

    supply: sparse.sparray
    demand: Floats
    usage: sparse.sparray
    capacity: Floats
    unit: float


def least_congestion(
    problem: Problem, method: str = "simplex", source_rows: bool = False, time_limit: float = np.inf
) -> Optimum:
    """Return the least congestion, from the source-aggregated LP, or the path LP if the problem has tunnels.

    `method` is "simplex" or "ipm". Demand with no path is left out. Conservation at the sources follows
    from the other rows; stating it with `source_rows` can make HiGHS several times faster, or slower.
    Raises TimeoutError at the time limit.
    """
    model = _model(problem, source_rows)
    cost = np.append(np.zeros(model.usage.shape[1]), 1.0)
    return _solve(model, cost, np.inf, method, time_limit)


def least_bandwidth(problem: Problem, congestion: float, method: str = "simplex") -> Optimum:
    """Return the least Σ metric × link flow of any routing whose congestion is at most that given."""
    model, network = _model(problem), problem.network
    found = _solve(model, np.append(model.usage.T @ network.metric[network.usable], 0.0), congestion, method)
    return found._replace(value=found.value * model.unit)


def cheapest_loads(problem: Problem, price: Floats, congestion: float) -> Floats:
    """Return the link loads of the routing that costs least at those prices, within that congestion."""
    model, usable = _model(problem), problem.network.usable
    flows = _solve(model, np.append(model.usage.T @ price[usable], 0.0), congestion, "simplex").flows
    loads = np.zeros(len(price))
    loads[usable] = np.maximum(model.usage @ flows, 0.0) * model.unit
    return loads


def _model(problem: Problem, source_rows: bool = False) -> _Model:
    network = problem.network
    amount = problem.demands.amount * routable(problem)
    unit = float(amount.sum() / max(np.count_nonzero(amount), 1)) or 1.0
    if problem.tunnels is not None:
        supply, demand, usage = _by_path(problem, problem.tunnels, amount)
    elif not problem.restricted:
        supply, demand, usage = _by_source(problem, amount, source_rows)
    else:
        raise ValueError("the LP has no hop limit; list the allowed paths as tunnels")
    return _Model(supply, demand / unit, usage, network.capacity[network.usable] / unit, unit)


def _by_source(
    problem: Problem, amount: Floats, source_rows: bool
) -> tuple[sparse.sparray, Floats, sparse.sparray]:
    network, demands = problem.network, problem.demands
    links = np.flatnonzero(network.usable)
    sources, row = np.unique(demands.source, return_inverse=True)
    shape, ones, columns = (len(network.nodes), len(links)), np.ones(len(links)), np.arange(len(links))
    inflow = sparse.csr_array((ones, (network.head[links], columns)), shape)
    outflow = sparse.csr_array((ones, (network.tail[links], columns)), shape)
    demand = np.zeros((len(sources), len(network.nodes)))
    demand[row, demands.target] = amount
    demand[np.arange(len(sources)), sources] = -demand.sum(axis=1)
    kept = np.ones(demand.shape, np.bool_)
    kept[np.arange(len(sources)), sources] = source_rows
    supply = sparse.kron(sparse.eye_array(len(sources)), inflow - outflow, format="csr")
    usage = sparse.kron(np.ones((1, len(sources))), sparse.eye_array(len(links)), format="csr")
    allowed = (network.through[network.tail[links]] | (network.tail[links] == sources[:, None])).ravel()
    return supply[kept.ravel()][:, allowed], demand[kept], sparse.csr_array(usage)[:, allowed]


def _by_path(problem: Problem, paths: Paths, amount: Floats) -> tuple[sparse.sparray, Floats, sparse.sparray]:
    network = problem.network
    paths = paths.take(paths.total(np.where(network.usable, 0.0, 1.0)) == 0)
    count = len(paths.flow)
    supply = sparse.csr_array((np.ones(count), (paths.commodity, np.arange(count))), (len(amount), count))
    usage = sparse.csc_array((np.ones(len(paths.links)), paths.links, paths.start), (len(network.ids), count))
    return supply, amount, usage.tocsr()[network.usable]


def _solve(
    model: _Model, cost: Floats, congestion: float, method: str, time_limit: float = np.inf
) -> Optimum:
    """Minimize `cost` over the flows and a last variable, the congestion."""
    matrix = sparse.block_array(
        [[model.supply, None], [model.usage, sparse.csr_array(-model.capacity[:, None])]], format="csc"
    )
    solver = solver_for(
        matrix,
        cost,
        np.append(np.full(len(cost) - 1, np.inf), congestion),
        np.append(model.demand, np.full(len(model.capacity), -np.inf)),
        np.append(model.demand, np.zeros(len(model.capacity))),
    )
    solver.setOptionValue("solver", method)
    solver.setOptionValue("run_crossover", "off")
    solver.setOptionValue("time_limit", time_limit)
    began = time.perf_counter()
    solution = run(solver)
    seconds = time.perf_counter() - began
    return Optimum(float(solver.getObjectiveValue()), seconds, np.array(solution.col_value[:-1]))


def solver_for(
    matrix: sparse.sparray, cost: Floats, most: Floats, low: Floats, high: Floats
) -> highspy.Highs:
    """Return a silent HiGHS solver, set to minimize `cost @ x` for 0 ≤ x ≤ most, low ≤ matrix @ x ≤ high."""
    lp, matrix = highspy.HighsLp(), sparse.csc_array(matrix)
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = cost, np.zeros(len(cost)), most
    lp.row_lower_, lp.row_upper_ = low, high
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.passModel(lp)
    return solver


def run(solver: highspy.Highs) -> Any:
    """Run the solver and return the optimal solution, or raise TimeoutError or RuntimeError."""
    solver.run()
    if solver.getModelStatus() == highspy.HighsModelStatus.kTimeLimit:
        raise TimeoutError
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise RuntimeError(f"HiGHS found no optimum: {solver.modelStatusToString(solver.getModelStatus())}")
    return solver.getSolution()
