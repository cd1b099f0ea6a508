"""Making one problem from another: restricting its paths, and the changes that a live run takes."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from flowmodel.errors import InputError, counted, quoted
from flowmodel.formats.csv_files import read_tunnels
from flowmodel.formats.text import quantity, read_text, whole
from flowmodel.k_paths import k_shortest
from flowmodel.paths import joined
from flowmodel.problem import Demands, Problem
from flowmodel.timing import check_range

Change = Mapping[str, Any]
"""{"link", "capacity"}, {"source", "target", "amount"} or {"scale"}.

The capacity is one for all the links of that id, or a list with one for each.
"""

MOST_K_PATHS = 10_000


def restricted(problem: Problem, k_paths: int | None, tunnels: Path | None, max_hops: int | None) -> Problem:
    if k_paths is not None and tunnels is not None:
        raise InputError("--k-paths and --tunnels both choose the paths; drop one of them")
    if max_hops is not None:
        problem = replace(problem, max_hops=whole(max_hops, "--max-hops"))
    if k_paths is not None:
        k = whole(k_paths, "--k-paths", most=MOST_K_PATHS)
        return replace(problem, k_paths=k, tunnels=k_shortest(problem, np.arange(len(problem.demands)), k))
    if tunnels is not None:
        notes = list(problem.notes)
        paths = read_tunnels(read_text(tunnels), problem, notes)
        if problem.max_hops is not None and (long := paths.hops > problem.max_hops).any():
            notes.append(f"{tunnels}: left out {counted(int(long.sum()), 'tunnel')} longer than --max-hops")
            paths = paths.take(~long)
        return replace(problem, tunnels=paths, notes=tuple(notes))
    return problem


def changed(problem: Problem, change: Change) -> Problem:
    after = _changed(problem, change)
    check_range(after)
    return after


def _changed(problem: Problem, change: Change) -> Problem:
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
    source, target = network.node(str(change["source"])), network.node(str(change["target"]))
    if source == target:
        raise InputError(f"a demand from {quoted(change['source'])} to itself uses no link; name two nodes")
    size, commodity = quantity(change["amount"], "demand"), demands.find(source, target)
    if commodity is None:
        return _with_commodity(problem, source, target, size)
    amount = demands.amount.copy()
    amount[commodity] = size
    return replace(problem, demands=replace(demands, amount=amount))


def _with_commodity(problem: Problem, source: int, target: int, amount: float) -> Problem:
    old = problem.demands
    demands = Demands(
        np.append(old.source, np.int32(source)),
        np.append(old.target, np.int32(target)),
        np.append(old.amount, amount),
        None if old.weight is None else np.append(old.weight, 1.0),
    )
    problem = replace(problem, demands=demands)
    if problem.k_paths is None or problem.tunnels is None:
        return problem
    fresh = k_shortest(problem, np.array([len(old)]), problem.k_paths)
    return replace(problem, tunnels=joined([problem.tunnels, fresh]))
