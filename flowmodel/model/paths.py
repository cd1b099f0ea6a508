"""Paths written out link by link: the form of tunnels, results and repairs."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Flags, Floats, Indices, Ints, Longs, ranges, starts_of, sum_by

NODE_SEPARATOR = " > "
"""The text between two nodes of a path in a table."""
SUM_TOLERANCE = 1e-10
"""The relative error allowed between the sum of a commodity's flows and its demand."""
PATHS_AT_ONCE = 4096
"""The number of paths per batch, small enough that one number per link of theirs fits the CPU cache."""


class Paths(NamedTuple):
    """Path `p` belongs to `commodity[p]`, carries `flow[p]` and crosses `links[start[p]:start[p + 1]]`."""

    commodity: Ints
    flow: Floats
    start: Longs
    links: Ints

    @property
    def hops(self) -> Longs:
        return np.diff(self.start)

    def links_of(self, path: int) -> Ints:
        return self.links[self.start[path] : self.start[path + 1]]

    def identities(self) -> list[tuple[int, bytes]]:
        """Return one key per path. Equal paths of the same commodity have equal keys."""
        return [(owner, self.links_of(path).tobytes()) for path, owner in enumerate(self.commodity.tolist())]

    def loads(self, link_count: int) -> Floats:
        """Return the total flow on each link."""
        loads, hops = np.zeros(link_count), self.hops
        for some in _batches(len(self.flow)):
            links = self.links[self.start[some.start] : self.start[some.stop]]
            loads += sum_by(links, np.repeat(self.flow[some], hops[some]), link_count)
        return loads

    def routed(self, commodity_count: int) -> Floats:
        """Return the total flow of each commodity."""
        return sum_by(self.commodity, self.flow, commodity_count)

    def total(self, per_link: Floats) -> Floats:
        """Return, for each path, the sum of `per_link` over its links."""
        owner = np.repeat(np.arange(len(self.flow)), self.hops)
        return sum_by(owner, per_link[self.links], len(self.flow))

    def take(self, chosen: Indices | Flags) -> "Paths":
        """Return the chosen paths, in the order given."""
        begin, end = self.start[:-1][chosen], self.start[1:][chosen]
        start = starts_of(end - begin)
        links = np.empty(start[-1], np.int32)
        for some in _batches(len(begin)):
            links[start[some.start] : start[some.stop]] = self.links[ranges(begin[some], end[some])]
        return Paths(self.commodity[chosen], self.flow[chosen], start, links)

    def by_commodity(self) -> "Paths":
        """Return the same paths, sorted by commodity."""
        if np.all(np.diff(self.commodity) >= 0):
            return self
        return self.take(np.argsort(self.commodity, kind="stable"))


def _batches(count: int) -> list[slice]:
    return [slice(first, min(first + PATHS_AT_ONCE, count)) for first in range(0, count, PATHS_AT_ONCE)]


def paths_from(rows: Iterable[tuple[int, float, Sequence[int]]]) -> Paths:
    """Build paths from (commodity, flow, links) rows."""
    listed = list(rows)
    return Paths(
        np.array([row[0] for row in listed], np.int32),
        np.array([row[1] for row in listed], np.float64),
        starts_of(np.array([len(row[2]) for row in listed], np.int64)),
        np.array([link for row in listed for link in row[2]], np.int32),
    )


def join_paths(parts: Sequence[Paths]) -> Paths:
    """Concatenate the paths of all the parts."""
    if not parts:
        return paths_from([])
    return Paths(
        np.concatenate([part.commodity for part in parts]),
        np.concatenate([part.flow for part in parts]),
        starts_of(np.concatenate([part.hops for part in parts])),
        np.concatenate([part.links for part in parts]),
    )
