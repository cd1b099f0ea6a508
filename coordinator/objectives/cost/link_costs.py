"""Each link's cost, which both solving and checking read."""

from dataclasses import replace

import numpy as np

from flowmodel.arrays import Floats
from flowmodel.errors import InputError, pluralize, some_of
from flowmodel.formats.delays import read_delays
from flowmodel.model.problem import Problem


def cost_basis(problem: Problem, cost_by: str | None) -> str:
    return cost_by or ("hops" if problem.network.weight is None else "weight")


def read_costs(problem: Problem, cost_by: str | None) -> Problem:
    """Return the problem with the column `cost` among its network's. The k shortest paths go by it."""
    basis = cost_basis(problem, cost_by)
    problem = read_delays(problem, "--cost-by delay") if basis == "delay" else problem
    network = problem.network
    if basis == "length" and network.roads is not None and network.roads.flaw:
        raise InputError(network.roads.flaw)
    given: dict[str, Floats | None] = {
        "hops": np.ones(len(network.ids)),
        "length": None if network.roads is None else network.roads.length,
    }
    cost = given[basis] if basis in given else network.columns.get(basis)
    if cost is None or np.isnan(cost).all():
        lacking = "the links do not all have a weight" if basis == "weight" else f"no link has a {basis}"
        raise InputError(
            f"--cost-by {basis}: {lacking}; add that column, or name it with --column {basis}=HEADER"
        )
    if bare := dict.fromkeys(network.ids[link] for link in np.flatnonzero(np.isnan(cost) & network.usable)):
        raise InputError(
            f"--cost-by {basis}: no {basis} on {pluralize(len(bare), 'link')}"
            f" ({some_of(bare, len(bare))}); fill it in"
        )
    cost = np.nan_to_num(cost, nan=np.nanmax(cost))
    return replace(
        problem, network=replace(network, columns={**network.columns, "cost": cost}), free_flow_cost=cost
    )
