"""Segment-routing policies: the waypoints through which a pair's traffic is steered."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Ints, Longs, starts_of


class Policies(NamedTuple):
    """Policy `p` visits `nodes[start[p]:start[p + 1]]`: its source, its waypoints and its target."""

    start: Longs
    nodes: Ints

    def ends(self) -> tuple[Ints, Ints]:
        return self.nodes[self.start[:-1]], self.nodes[self.start[1:] - 1]

    def listed(self) -> list[list[int]]:
        return [each.tolist() for each in np.split(self.nodes, self.start[1:])[:-1]]


def policies_from(visits: Sequence[Sequence[int]]) -> Policies:
    start = starts_of(np.array([len(each) for each in visits], np.int64))
    return Policies(start, np.array([node for each in visits for node in each], np.int32))
