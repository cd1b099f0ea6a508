"""Changes to links and demands that can be applied during a live run."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from flowmodel.errors import InputError, quote, some_of
from flowmodel.graph.k_paths import k_shortest
from flowmodel.model.demands import Demands, demands_from
from flowmodel.model.paths import Paths, join_paths, paths_from
from flowmodel.model.problem import Problem
from flowmodel.model.travel_times import check_range
from flowmodel.quantities import quantity

MOST_CHANGES = 1000

Change = Mapping[str, Any]
"""A change has the keys {"link", "capacity"}, {"source", "target", "amount"}, {"scale"} or {"matrix"}.

The capacity is one number for all the links with that id, or a list with one per link. A matrix is a list of
[source, target, amount] rows, each of which may end with the name of a class. A single amount has the class
under the key "class". The class may be left out where a pair has only one.
"""


def apply_change(problem: Problem, change: Change) -> Problem:
    after = _apply(problem, change)
    check_range(after)
    return after


def _apply(problem: Problem, change: Change) -> Problem:
    network, demands = problem.network, problem.demands
    if "link" in change:
        given = change["capacity"] if isinstance(change["capacity"], list) else [change["capacity"]]
        links = network.links_called(str(change["link"]))
        return replace(
            problem, network=network.with_capacity(links, [quantity(each, "capacity") for each in given])
        )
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
        problem, change.get("matrix", [[change.get(key) for key in ("source", "target", "amount", "class")]])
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
    classes: dict[tuple[int, int], list[str]] = {}
    for source, target, name in amounts if old.classes else ():
        classes.setdefault((source, target), []).append(name)
    for source, target, amount, *named in rows:
        if (pair := (network.node(str(source)), network.node(str(target))))[0] == pair[1]:
            raise InputError(f"a demand from {quote(source)} to itself uses no link; name two nodes")
        class_name = _class_meant(problem, pair, "".join(filter(None, named)), classes.get(pair, []))
        amounts[*pair, class_name] = quantity(amount, "demand")
    joining = len(amounts) - len(old)
    columns = {name: np.append(column, np.full(joining, np.nan)) for name, column in old.columns.items()}
    demands = replace(demands_from(amounts), columns=columns, usual_class=old.usual_class)
    problem = replace(problem, demands=demands)
    if problem.tunnels is None or not joining:
        return problem
    return replace(problem, tunnels=join_paths([problem.tunnels, _tunnels_from(problem, len(old))]))


def _class_meant(problem: Problem, pair: tuple[int, int], named: str, of_pair: list[str]) -> str:
    known = problem.demands.class_names
    if named and named not in known:
        remedy = f"write one of {some_of(map(quote, known), len(known))}" if any(known) else "leave it out"
        raise InputError(f"this run has no class or priority {quote(named)}; {remedy}")
    if named or "" in of_pair:
        return named
    if len(of_pair) > 1:
        names = " > ".join(problem.network.nodes[node] for node in pair)
        raise InputError(
            f"{names} has the classes or priorities {some_of(map(quote, of_pair), len(of_pair))};"
            " name one with --class"
        )
    return of_pair[0] if of_pair else problem.demands.usual_class


def _tunnels_from(problem: Problem, first: int) -> Paths:
    """Return the tunnels of the commodities from that number on, which have just joined."""
    network, demands, spare = problem.network, problem.demands, problem.reading.spare_tunnels
    if problem.k_paths is not None:
        return k_shortest(problem, np.arange(first, len(demands)), problem.k_paths)
    assert problem.tunnels is not None
    pairs, spare = demands.pairs(), spare or paths_from([])
    ends = network.tail[spare.links[spare.start[:-1]]], network.head[spare.links[spare.start[1:] - 1]]
    owners = [*problem.tunnels.commodity.tolist(), *zip(*(end.tolist() for end in ends), strict=True)]
    rows_of = defaultdict[object, list[int]](list)
    for row, owner in enumerate(owners):
        rows_of[owner].append(row)
    # A further class of a pair takes that pair's tunnels, and a new pair takes the spare ones.
    earlier = {pair: number for number, pair in enumerate(pairs[:first])}
    rows = [rows_of[earlier.get(pair, pair)] for pair in pairs[first:]]
    chosen = join_paths([problem.tunnels, spare]).take(np.fromiter(chain.from_iterable(rows), np.int64))
    return chosen._replace(
        commodity=np.repeat(np.arange(first, len(pairs), dtype=np.int32), list(map(len, rows)))
    )


def condensed(changes: Sequence[Change], problem: Problem) -> list[Change]:
    """Return fewer changes with the same effect, if there are very many. `problem` is the one after them."""
    if len(changes) <= MOST_CHANGES + len(problem.network.ids) + len(problem.demands) // 10:
        return list(changes)
    latest = {change["link"]: at for at, change in enumerate(changes) if "link" in change}
    on_links = [changes[at] for at in sorted(latest.values())]
    if all("link" in change for change in changes):
        return on_links
    return [*on_links, matrix_change(problem, problem.demands)]
