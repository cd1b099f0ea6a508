"""A finished routing, with its certificate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from flowmodel.arrays import Column, Floats
from flowmodel.model.paths import Paths, join_paths
from flowmodel.model.problem import Problem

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
    by_commodity: Mapping[str, Column] = field(default_factory=dict)
    """The objective's further columns of commodities.csv."""
    by_link: Mapping[str, Floats] = field(default_factory=dict)
    """The objective's further columns of links.csv."""
    peak_loads: Floats | None = None
    """For flows that do not all last for ever, or load their links unequally."""
    tables: Mapping[str, Mapping[str, Column]] = field(default_factory=dict)
    """The objective's further files, by column."""

    @cached_property
    def loads(self) -> Floats:
        return self.paths.loads(len(self.price)) if self.peak_loads is None else self.peak_loads

    def link_figures(self) -> dict[str, Floats]:
        """The numeric columns of links.csv."""
        network = self.problem.network
        figures = {
            "capacity": network.capacity,
            "flow": self.loads,
            "utilization": network.utilization(self.loads),
        }
        return {**figures, "price": self.price, **self.by_link}

    def commodity_figures(self) -> dict[str, Column]:
        """The columns of commodities.csv that follow the pair."""
        amount = self.problem.demands.amount
        return {"demand": amount, "routed": self.paths.routed(len(amount)), **self.by_commodity}


def listed_paths(problem: Problem, used: Paths) -> Paths:
    """The paths of a result: those in use or, with a fixed path set, all of them in its order."""
    if problem.tunnels is None:
        return used.by_commodity()
    both = join_paths([problem.tunnels, used])
    places: dict[tuple[int, bytes], int] = {}
    flow = np.zeros(len(problem.tunnels.flow))
    for path, identity in enumerate(both.identities()):
        place = places.setdefault(identity, path)
        if path >= len(flow):
            flow[place] += both.flow[path]
    return problem.tunnels._replace(flow=flow)
