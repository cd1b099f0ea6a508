"""The changes to links and demands that a live run takes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from flowmodel.errors import InputError, quote
from flowmodel.formats.parsing.numbers import quantity
from flowmodel.graph.k_paths import k_shortest
from flowmodel.model.paths import join_paths
from flowmodel.model.problem import Demands, Problem
from flowmodel.model.travel_times import check_range

Change = Mapping[str, Any]
"""{"link", "capacity"}, {"source", "target", "amount"}, {"scale"}, or {"matrix"}: a list of such triples.

The capacity is one for all the links of that id, or a list with one for each.
"""


def apply_change(problem: Problem, change: Change) -> Problem:
    after = _apply(problem, change)
    check_range(after)
    return after


def _apply(problem: Problem, change: Change) -> Problem:
    network, demands = problem.network, problem.demands
    if "link" in change:
        capacity = network.capacity.copy()
        given = change["capacity"] if isinstance(change["capacity"], list) else [change["capacity"]]
        capacity[network.links_called(str(change["link"]))] = [quantity(each, "capacity") for each in given]
        return replace(problem, network=replace(network, capacity=capacity))
    if problem.requests is not None:
        raise InputError(
            "under admission, demand comes only as requests, which are final; use evenflow request"
        )
    if "scale" in change:
        amount = demands.amount * quantity(change["scale"], "scale")
        for extreme in (amount.max(initial=0.0), amount[amount > 0].min(initial=1.0)):
            quantity(extreme, "the scaled demand")
        return replace(problem, demands=replace(demands, amount=amount))
    return _with_amounts(
        problem, change.get("matrix", [[change.get(key) for key in ("source", "target", "amount")]])
    )


def matrix_change(problem: Problem, wanted: Demands) -> Change:
    """The change to those demands. It names every commodity, so it supersedes all earlier ones of demand."""
    amount = dict.fromkeys(problem.demands.pairs(), 0.0) | dict(
        zip(wanted.pairs(), wanted.amount.tolist(), strict=True)
    )
    names = problem.network.nodes
    return {"matrix": [[names[source], names[target], size] for (source, target), size in amount.items()]}


def _with_amounts(problem: Problem, rows: Iterable[Sequence[Any]]) -> Problem:
    old, network = problem.demands, problem.network
    amount = dict(zip(old.pairs(), old.amount.tolist(), strict=True))
    for source, target, size in rows:
        if (pair := (network.node(str(source)), network.node(str(target))))[0] == pair[1]:
            raise InputError(f"a demand from {quote(source)} to itself uses no link; name two nodes")
        amount[pair] = quantity(size, "demand")
    source, target = np.array(list(amount), np.int32).reshape(-1, 2).T.copy()
    joining = len(amount) - len(old)
    demands = Demands(
        source,
        target,
        np.array(list(amount.values()), np.float64),
        None if old.weight is None else np.pad(old.weight, (0, joining), constant_values=1),
        None if old.hop_limit is None else np.pad(old.hop_limit, (0, joining)),
    )
    problem = replace(problem, demands=demands)
    if problem.k_paths is None or problem.tunnels is None or not joining:
        return problem
    fresh = k_shortest(problem, np.arange(len(old), len(demands)), problem.k_paths)
    return replace(problem, tunnels=join_paths([problem.tunnels, fresh]))
