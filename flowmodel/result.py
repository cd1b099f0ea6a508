"""A finished routing, with its certificate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flowmodel.arrays import Floats
from flowmodel.paths import Paths, joined
from flowmodel.problem import Problem

FORMAT = 1


@dataclass(frozen=True, eq=False)
class Outcome:
    problem: Problem
    paths: Paths
    """Sorted by commodity."""
    price: Floats
    summary: Mapping[str, Any]
    metrics: Mapping[str, Sequence[float]]
    """The monitor's record, by column."""
    by_commodity: Mapping[str, Floats] = field(default_factory=dict)
    """The objective's further columns of commodities.csv."""
    by_link: Mapping[str, Floats] = field(default_factory=dict)
    """The objective's further columns of links.csv."""


def listed_paths(problem: Problem, used: Paths) -> Paths:
    """The paths of a result: those in use or, with a fixed path set, all of them in its order."""
    if problem.tunnels is None:
        return used.by_commodity()
    both = joined([problem.tunnels, used])
    places: dict[tuple[int, bytes], int] = {}
    flow = np.zeros(len(problem.tunnels.flow))
    for path, commodity in enumerate(both.commodity.tolist()):
        place = places.setdefault((commodity, both.links_of(path).tobytes()), path)
        if path >= len(flow):
            flow[place] += both.flow[path]
    return problem.tunnels._replace(flow=flow)
