"""Routing as routers do it: equal-cost shortest paths, by way of the waypoints of any policy."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise, product
from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Flags, Floats, Ints, Longs, ranges, sum_by
from flowmodel.graph.ecmp import MOST_PATHS, Spread, ecmp_paths, spread
from flowmodel.model.paths import Paths, join_paths, paths_from
from flowmodel.model.problem import Problem


class Legs(NamedTuple):
    """The segments of all commodities. Those of one commodity lie together, in the order of travel."""

    commodity: Longs
    source: Ints
    target: Ints
    steered: Flags
    """Whether each commodity follows a policy."""
    fallen_back: Flags
    """Whether it has a policy that cannot be followed, and so goes straight to its target."""


def legs_of(problem: Problem) -> Legs:
    network, demands, policies = problem.network, problem.demands, problem.policies
    nobody = np.zeros(len(demands), np.bool_)
    if policies is None or not len(policies.nodes):
        return Legs(np.arange(len(demands)), demands.source, demands.target, nobody, nobody)
    nodes, first, last = policies.nodes, policies.start[:-1], policies.start[1:] - 1
    leaves = ranges(first, last)
    broken = np.isinf(spread(network, nodes[leaves], nodes[leaves + 1], np.empty((0, len(leaves)))).delay)
    broken |= ~network.through[nodes[leaves]] & ~np.isin(leaves, first)
    usable = sum_by(np.repeat(np.arange(len(first)), last - first), broken * 1.0, len(first)) == 0
    keys = nodes[first].astype(np.int64) << 32 | nodes[last]
    wanted, order = demands.source.astype(np.int64) << 32 | demands.target, np.argsort(keys)
    policy = order[np.searchsorted(keys, wanted, sorter=order) % len(keys)]
    steered, fallen_back = (keys[policy] == wanted) & np.array([usable[policy], ~usable[policy]])
    begin, end = first[policy[steered]], last[policy[steered]]
    leaves = ranges(begin, end)
    return Legs(
        np.append(np.flatnonzero(~steered), np.repeat(np.flatnonzero(steered), end - begin)),
        np.append(demands.source[~steered], nodes[leaves]),
        np.append(demands.target[~steered], nodes[leaves + 1]),
        steered,
        fallen_back,
    )


def route(problem: Problem, amounts: Floats) -> Spread:
    """Do as `spread` does, for matrices of the problem's commodities under its policies."""
    legs = legs_of(problem)
    found = spread(problem.network, legs.source, legs.target, amounts[:, legs.commodity])
    return found._replace(delay=sum_by(legs.commodity, found.delay, len(problem.demands)))


def igp_paths(problem: Problem) -> Paths:
    """Return each commodity's paths. One that follows a policy may pass a node, or a link, twice."""
    legs = legs_of(problem)
    by_leg = ecmp_paths(problem.network, legs.source, legs.target)
    paths = by_leg._replace(commodity=legs.commodity[by_leg.commodity].astype(np.int32))
    if legs.steered.any():
        first_path = np.searchsorted(by_leg.commodity, np.arange(len(legs.commodity) + 1)).tolist()
        choices: dict[int, list[range]] = {}
        for leg in np.flatnonzero(legs.steered[legs.commodity]).tolist():
            choices.setdefault(int(legs.commodity[leg]), []).append(range(*first_path[leg : leg + 2]))
        joined = paths_from(
            (commodity, share, list(chain.from_iterable(by_leg.links_of(path).tolist() for path in chosen)))
            for commodity, each in choices.items()
            for share, chosen in _combine(by_leg.flow, each)
        )
        paths = join_paths([paths.take(~legs.steered[paths.commodity]), joined]).by_commodity()
    paths = paths._replace(flow=paths.flow * problem.demands.amount[paths.commodity])
    return paths if paths.flow.all() else paths.take(paths.flow > 0)


def _combine(share: Floats, legs: Sequence[range]) -> Iterator[tuple[float, Sequence[int]]]:
    """Yield choices of one path for each leg, with their shares. If all are too many, pair them in order."""
    if math.prod(map(len, legs)) <= MOST_PATHS:
        yield from ((math.prod(share[path] for path in chosen), chosen) for chosen in product(*legs))
        return
    cuts = [np.cumsum(share[leg[:-1]]) for leg in legs]
    for low, high in pairwise(np.unique(np.clip(np.concatenate([[0.0, 1.0], *cuts]), 0, 1)).tolist()):
        places = (int(np.searchsorted(each, low, "right")) for each in cuts)
        yield high - low, [leg[place] for leg, place in zip(legs, places, strict=True)]
