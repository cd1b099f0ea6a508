"""A problem as agents route it, and the way back to the problem as its user stated it.

A transform adds nodes and links in stages, and may move the ends of links and commodities to the new nodes.
Links and commodities keep their numbers, and further links come last. So loads and prices are projected by
cutting them short, and paths by leaving the further links out.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Flags, Floats, Indices, starts_of
from flowmodel.model.network import Network
from flowmodel.model.paths import SUM_TOLERANCE, Paths, join_paths
from flowmodel.model.problem import Problem
from flowmodel.model.roads import Roads, join_roads
from flowmodel.model.turns import pair_key, places_of


class Stage(NamedTuple):
    problem: Problem
    uncarried: Callable[[Indices, Floats], Paths] | None = None
    """If the stage lets traffic go uncarried, this gives the paths of some commodities and such amounts."""


class Transform(NamedTuple):
    real: Problem
    stages: tuple[Stage, ...] = ()

    @property
    def routed(self) -> Problem:
        return self.stages[-1].problem if self.stages else self.real

    def then(self, make: Callable[[Problem], Stage | None]) -> "Transform":
        """Return the transform with a further stage, if `make` finds that the problem needs one."""
        stage = make(self.routed)
        return self if stage is None else self._replace(stages=(*self.stages, stage))

    def on_real_links(self, per_link: Floats) -> Floats:
        """Project loads or prices."""
        return per_link[..., : len(self.real.network.ids)]

    def project(self, paths: Paths) -> Paths:
        """Return the paths on the real network, without those that use none of it."""
        if not self.stages:
            return paths
        real = paths.links < len(self.real.network.ids)
        start = np.append(0, np.cumsum(real))[paths.start]
        kept = np.diff(start) > 0
        return Paths(
            paths.commodity[kept], paths.flow[kept], np.append(0, start[1:][kept]), paths.links[real]
        )

    def lift(self, paths: Paths) -> Paths:
        """Return real paths as agents route them. One that is not allowed comes back broken."""
        before, count = self.real, len(self.real.demands)
        if self.stages:
            paths = paths.take((paths.commodity < count) & (paths.hops > 0))
        for problem, uncarried in self.stages:
            paths, before = _joined_up(paths, problem, len(before.network.ids)), problem
            if uncarried is not None:
                lacking = problem.demands.amount - paths.routed(count)
                short = np.flatnonzero(lacking > SUM_TOLERANCE * problem.demands.amount)
                paths = join_paths([paths, uncarried(short, lacking[short])])
        return paths


def _joined_up(paths: Paths, problem: Problem, first: int) -> Paths:
    """Put a link from number `first` on wherever one bridges a gap in a path, or at its ends."""
    network, demands, count = problem.network, problem.demands, len(paths.flow)
    # Each path has one more joint than it has links. A row holds a joint's bridge, and the link after it.
    last = paths.start[1:] + np.arange(count)
    steps = np.full((len(paths.links) + count, 2), -1, np.int32)
    steps[np.delete(np.arange(len(steps)), last), 1] = paths.links
    came_to, goes_from = np.roll(network.head[steps[:, 1]], 1), network.tail[steps[:, 1]]
    came_to[last - paths.hops], goes_from[last] = (
        demands.source[paths.commodity],
        demands.target[paths.commodity],
    )
    keys = pair_key(network.tail[first:], network.head[first:])
    order, gaps = np.argsort(keys), np.flatnonzero(came_to != goes_from)
    found = places_of(keys[order], pair_key(came_to[gaps], goes_from[gaps]))
    steps[gaps[found >= 0], 0] = first + order[found[found >= 0]]
    ends = starts_of((steps >= 0).sum(axis=1))[np.append(0, last + 1)]
    return paths._replace(start=ends, links=steps[steps >= 0])


class Further(NamedTuple):
    """What a stage adds to a network."""

    barred: Flags
    """For each further node, whether paths may not pass through it."""
    tail: Indices
    head: Indices
    capacity: Floats | float = 1.0
    roads: Roads | None = None


def extend(problem: Problem, further: Further) -> Problem:
    """Return the problem with further nodes and links. Those have no delay, and are open to every class."""
    real, count = problem.network, len(further.tail)
    barred = np.append(~real.through, further.barred)
    network = Network(
        (*real.nodes, *[""] * len(further.barred)),
        (*real.ids, *[""] * count),
        np.append(real.tail, further.tail).astype(np.int32),
        np.append(real.head, further.head).astype(np.int32),
        np.append(real.capacity, np.broadcast_to(further.capacity, count)),
        {
            name: np.pad(real.columns[name], (0, count))
            for name in ("preload", "delay")
            if name in real.columns
        },
        roads=real.roads and further.roads and join_roads(real.roads, further.roads),
        zones=barred if barred.any() else None,
        twin=None if real.twin is None else np.pad(real.twin, (0, count), constant_values=-1),
    )
    cost = problem.free_flow_cost
    if cost is not None and further.roads is not None:
        cost = np.append(cost, further.roads.free_flow_time)
    return replace(
        problem,
        network=network,
        free_flow_cost=cost,
        vehicles=tuple(each.with_further_links(count) for each in problem.vehicles),
    )
