"""Changes to links and demands that can be applied during a live run."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from flowmodel.errors import InputError, quote
from flowmodel.formats.parsing.numbers import quantity
from flowmodel.graph.k_paths import k_shortest
from flowmodel.model.paths import Paths, join_paths, paths_from
from flowmodel.model.problem import Demands, Problem, demands_from
from flowmodel.model.travel_times import check_range

MOST_CHANGES = 1000

Change = Mapping[str, Any]
"""A change has the keys {"link", "capacity"}, {"source", "target", "amount"}, {"scale"} or {"matrix"}.

The capacity is one number for all the links with that id, or a list with one per link. A matrix is a list of
[source, target, amount] rows, each of which may end with the name of a class. A change that names no class
applies to the commodity of the empty class.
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
    """Return the change that sets the demands to `wanted`.

    It names every commodity, so it supersedes all earlier changes of demand.
    """
    amounts = dict.fromkeys(problem.demands.identities(), 0.0)
    amounts.update(zip(wanted.identities(), wanted.amount.tolist(), strict=True))
    names = problem.network.nodes
    return {
        "matrix": [
            [names[source], names[target], amount, *filter(None, [class_name])]
            for (source, target, class_name), amount in amounts.items()
        ]
    }


def _with_amounts(problem: Problem, rows: Iterable[Sequence[Any]]) -> Problem:
    old, network = problem.demands, problem.network
    amounts = dict(zip(old.identities(), old.amount.tolist(), strict=True))
    for source, target, amount, *class_name in rows:
        if (pair := (network.node(str(source)), network.node(str(target))))[0] == pair[1]:
            raise InputError(f"a demand from {quote(source)} to itself uses no link; name two nodes")
        amounts[*pair, "".join(class_name)] = quantity(amount, "demand")
    joining = len(amounts) - len(old)
    columns = {name: np.append(column, np.full(joining, np.nan)) for name, column in old.columns.items()}
    demands = replace(demands_from(amounts), columns=columns)
    problem = replace(problem, demands=demands)
    if problem.tunnels is None or not joining:
        return problem
    return replace(problem, tunnels=join_paths([problem.tunnels, _tunnels_from(problem, len(old))]))


def _tunnels_from(problem: Problem, first: int) -> Paths:
    """Return the tunnels of the commodities from that number on, which have just joined."""
    network, demands, spare = problem.network, problem.demands, problem.spare_tunnels
    if problem.k_paths is not None:
        return k_shortest(problem, np.arange(first, len(demands)), problem.k_paths)
    if spare is None:
        return paths_from([])
    numbers = {pair: number for number, pair in enumerate(demands.pairs()[first:], first)}
    ends = network.tail[spare.links[spare.start[:-1]]], network.head[spare.links[spare.start[1:] - 1]]
    pairs = zip(*(end.tolist() for end in ends), strict=True)
    owner = np.array([numbers.get(pair, -1) for pair in pairs], np.int32)
    return spare._replace(commodity=owner).take(owner >= 0).by_commodity()


def condensed(changes: Sequence[Change], problem: Problem) -> list[Change]:
    """Return fewer changes with the same effect, if there are very many. `problem` is the one after them."""
    if len(changes) <= MOST_CHANGES + len(problem.network.ids) + len(problem.demands) // 10:
        return list(changes)
    latest = {change["link"]: at for at, change in enumerate(changes) if "link" in change}
    on_links = [changes[at] for at in sorted(latest.values())]
    if all("link" in change for change in changes):
        return on_links
    return [*on_links, matrix_change(problem, problem.demands)]
