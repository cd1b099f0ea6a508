"""Making one problem from another: restricting its paths, and the changes that a live run takes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from flowmodel.errors import InputError, counted, quoted
from flowmodel.formats.csv_files import read_tunnels
from flowmodel.formats.numbers import quantity, whole
from flowmodel.formats.text import read_text
from flowmodel.k_paths import k_shortest
from flowmodel.paths import joined
from flowmodel.problem import Demands, Problem
from flowmodel.timing import check_range

Change = Mapping[str, Any]
"""{"link", "capacity"}, {"source", "target", "amount"}, {"scale"}, or {"matrix"}: a list of such triples.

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
        problem = replace(problem, tunnels=paths, notes=tuple(notes))
    if problem.tunnels is None:
        return problem
    limit = problem.hop_limits[problem.tunnels.commodity]
    if not (long := (limit > 0) & (problem.tunnels.hops > limit)).any():
        return problem
    note = f"left out {counted(int(long.sum()), 'tunnel')} longer than --max-hops or the file's hop limit"
    return replace(problem, tunnels=problem.tunnels.take(~long), notes=(*problem.notes, note))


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
    return _with_amounts(
        problem, change.get("matrix", [[change.get(key) for key in ("source", "target", "amount")]])
    )


def matrix_change(problem: Problem, wanted: Demands) -> Change:
    """The change to those demands. It names every commodity, so it supersedes all earlier ones of demand."""
    amount = dict.fromkeys(_pairs(problem.demands), 0.0) | dict(
        zip(_pairs(wanted), wanted.amount.tolist(), strict=True)
    )
    names = problem.network.nodes
    return {"matrix": [[names[source], names[target], size] for (source, target), size in amount.items()]}


def _pairs(demands: Demands) -> list[tuple[int, int]]:
    return list(zip(demands.source.tolist(), demands.target.tolist(), strict=True))


def _with_amounts(problem: Problem, rows: Iterable[Sequence[Any]]) -> Problem:
    old, network = problem.demands, problem.network
    amount = dict(zip(_pairs(old), old.amount.tolist(), strict=True))
    for source, target, size in rows:
        if (pair := (network.node(str(source)), network.node(str(target))))[0] == pair[1]:
            raise InputError(f"a demand from {quoted(source)} to itself uses no link; name two nodes")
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
    return replace(problem, tunnels=joined([problem.tunnels, fresh]))
