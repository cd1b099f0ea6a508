"""Networks, demands, and the problem that they make together."""

import unicodedata
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from flowmodel.arrays import Flags, Floats, Ints
from flowmodel.errors import InputError, error_at, quote, suggestion
from flowmodel.model.paths import Paths
from flowmodel.model.requests import Requests
from flowmodel.model.roads import Roads


def folded_name(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


@dataclass(frozen=True, eq=False)
class Network:
    """Directed links between named nodes, both numbered in input order.

    A link's number never changes: one that fails keeps its place, with capacity 0. The two directions of
    an undirected link share an id.
    """

    nodes: tuple[str, ...]
    ids: tuple[str, ...]
    tail: Ints
    head: Ints
    capacity: Floats
    weight: Floats | None = None
    """The routing metric that the file gave, if any."""
    position: Floats | None = None
    """An (x, y) row for each node, NaN where unknown."""
    roads: Roads | None = None
    zones: Flags | None = None
    """The nodes where paths may begin and end, but which they may not pass through."""

    @cached_property
    def through(self) -> Flags:
        """The nodes that paths may pass through."""
        return np.ones(len(self.nodes), np.bool_) if self.zones is None else ~self.zones

    @cached_property
    def usable(self) -> Flags:
        """Which links can carry traffic: not the closed ones, nor self-loops."""
        return np.asarray((self.capacity > 0) & (self.tail != self.head))

    @cached_property
    def per_capacity(self) -> Floats:
        """1 / capacity, and 0 on a link that is not usable."""
        return np.divide(1.0, self.capacity, out=np.zeros(len(self.ids)), where=self.usable)

    @cached_property
    def metric(self) -> Floats:
        """What shortest-path routing goes by: the file's weights, else hops."""
        return np.ones(len(self.ids)) if self.weight is None else self.weight

    @cached_property
    def positive_metric(self) -> Floats:
        """What makes one path shorter than another: the metric, with a sliver in place of each 0."""
        positive = self.metric[self.metric > 0]
        return np.maximum(self.metric, 1e-3 * positive.min() if len(positive) else 1.0)

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.nodes)}

    @cached_property
    def _loosely(self) -> dict[str, int | None]:
        found: dict[str, int | None] = {}
        for number, name in enumerate(map(folded_name, self.nodes)):
            found[name] = None if name in found else number
        return found

    def node(self, name: str, where: str = "") -> int:
        """The number of the node with this name, or of the only one that differs just in case or spacing."""
        if name not in self.numbers:
            if (number := self._loosely.get(folded_name(name))) is not None:
                return number
            remedy = suggestion(name, self.nodes, "add it to the network or correct the name")
            raise error_at(where, f"node {quote(name)} is not in the network; {remedy}")
        return self.numbers[name]

    def links_called(self, link_id: str) -> list[int]:
        """The numbers of the links with this id."""
        found = [link for link, other in enumerate(self.ids) if other == link_id]
        if not found:
            remedy = suggestion(link_id, self.ids, "see the id column of a result's links.csv")
            raise InputError(f"no link has the id {quote(link_id)}; {remedy}")
        return found

    def ends(self) -> list[tuple[int, int]]:
        """Each link's tail and head."""
        return list(zip(self.tail.tolist(), self.head.tolist(), strict=True))

    def utilization(self, loads: Floats) -> Floats:
        return loads * self.per_capacity

    def congestion(self, loads: Floats) -> float:
        """The largest utilization."""
        return float(self.utilization(loads).max(initial=0.0))


@dataclass(frozen=True, eq=False)
class Demands:
    """One commodity for each distinct ordered pair of distinct nodes.

    A commodity's number never changes: one that leaves keeps its place, with amount 0.
    """

    source: Ints
    target: Ints
    amount: Floats
    weight: Floats | None = None
    """Under `fair`, rates are compared after dividing by this."""
    hop_limit: Ints | None = None
    """The most links on a path of each, or 0 for any number."""

    def __len__(self) -> int:
        return len(self.amount)

    def pairs(self) -> list[tuple[int, int]]:
        """Each commodity's source and target."""
        return list(zip(self.source.tolist(), self.target.tolist(), strict=True))

    def find(self, source: int, target: int) -> int | None:
        found = np.flatnonzero((self.source == source) & (self.target == target))
        return int(found[0]) if len(found) else None


class Listing(NamedTuple):
    """The demands as they were given, with the columns that only some objectives read."""

    name: str
    rows: Callable[[], Iterator[tuple[str, Mapping[str, Any]]]]
    """Each row's place, and its cells by column. An absent cell is missing, empty or None."""


@dataclass(frozen=True, eq=False)
class Problem:
    """What to route, through what, and on which paths."""

    network: Network
    demands: Demands
    tunnels: Paths | None = None
    """The only paths allowed, sorted by commodity. Their `flow` is a starting split."""
    k_paths: int | None = None
    """Set if the tunnels are each commodity's k shortest paths."""
    max_hops: int | None = None
    notes: tuple[str, ...] = ()
    """Every assumption made while reading."""
    read_options: Mapping[str, float | str | None] = field(default_factory=dict)
    """The options that it was read with."""
    bare: str = ""
    """The network's file, if no demands came with it. Only `admission` can begin so."""
    listing: Listing | None = None
    requests: Requests | None = None
    """Under `admission`, each commodity is a request, and pairs may repeat."""

    @property
    def restricted(self) -> bool:
        return self.tunnels is not None or bool(self.hop_limits.any())

    @cached_property
    def hop_limits(self) -> Ints:
        """Each commodity's, from `max_hops` and from its own. 0 stands for any number."""
        own, common = self.demands.hop_limit, self.max_hops or 0
        if own is None:
            return np.full(len(self.demands), common, np.int32)
        return np.where((own == 0) | ((common > 0) & (own > common)), common, own).astype(np.int32)

    def pair(self, commodity: int) -> tuple[str, str]:
        """The names of a commodity's source and target."""
        nodes = self.network.nodes
        return nodes[self.demands.source[commodity]], nodes[self.demands.target[commodity]]
