"""A finished routing, with its certificate."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from flowmodel.arrays import Column, Floats, Indices
from flowmodel.model.paths import Paths, join_paths
from flowmodel.model.problem import Problem
from flowmodel.results.folder import DELAY, LAST_COLUMNS, PRELOAD, SHARES_WITH

FORMAT = 1


class Named(NamedTuple):
    """A column of texts, stored as the distinct texts and each row's index among them."""

    texts: Iterable[str]
    numbers: Indices


@dataclass(frozen=True, eq=False)
class Outcome:
    problem: Problem
    paths: Paths
    """The routing's paths, sorted by commodity."""
    price: Floats
    summary: Mapping[str, Any]
    metrics: Mapping[str, Sequence[float]]
    """The monitor's record, by column."""
    by_commodity: Mapping[str, Column] = field(default_factory=dict)
    """The objective's further columns of commodities.csv."""
    by_link: Mapping[str, Floats] = field(default_factory=dict)
    """The objective's further columns of links.csv."""
    stated_loads: Floats | None = None
    """The links' loads, if they were read back or are not the sums of the paths' flows."""
    tables: Mapping[str, Mapping[str, Column]] = field(default_factory=dict)
    """The objective's further files, by column."""
    attachments: Mapping[str, bytes] = field(default_factory=dict)
    """Further files that are kept as they are, because the tables do not determine them."""

    @cached_property
    def loads(self) -> Floats:
        return self.paths.loads(len(self.price)) if self.stated_loads is None else self.stated_loads

    def link_figures(self) -> dict[str, Floats]:
        """Return the numeric columns of links.csv."""
        network = self.problem.network
        figures = {
            "capacity": network.capacity,
            "flow": self.loads,
            "utilization": network.utilization(self.loads),
        }
        further = {**self.by_link, PRELOAD: network.columns.get("preload")}
        further[SHARES_WITH] = (
            None if network.twin is None else np.where(network.twin < 0, np.nan, network.twin)
        )
        own = {name: column for name, column in self.by_link.items() if name not in LAST_COLUMNS}
        last = {name: column for name in LAST_COLUMNS if (column := further.get(name)) is not None}
        return {**figures, "price": self.price, **own, **last}

    def path_figures(self) -> dict[str, Floats]:
        """Return the columns of paths.csv that follow the nodes and the links."""
        return {DELAY: self.paths.total(self.by_link[DELAY])} if DELAY in self.by_link else {}

    def commodity_figures(self) -> dict[str, Column]:
        """Return the columns of commodities.csv that follow the source and the target."""
        demands = self.problem.demands
        classes = {} if demands.classes is None else {"class": np.array(demands.classes, object)}
        routed = self.paths.routed(len(demands))
        return {"demand": demands.amount, "routed": routed, **self.by_commodity, **classes}


def listed_paths(problem: Problem, used: Paths) -> Paths:
    """Return the paths of a result: those in use or, with a fixed path set, all of them in its order."""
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
