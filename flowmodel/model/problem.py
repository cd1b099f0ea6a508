"""Networks, demands, and the problem that they make together."""

import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from flowmodel.arrays import Flags, Floats, Ints
from flowmodel.errors import InputError, error_at, quote, suggestion
from flowmodel.model.paths import Paths
from flowmodel.model.requests import Requests
from flowmodel.model.roads import Roads


def folded_name(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


Columns = Mapping[str, Floats]
"""Extra numeric columns by name, with one value per link or commodity. NaN stands for an empty cell."""
Key = tuple[int, int, str]
"""What identifies a commodity: its source, its target and the name of its class."""


class Listing(Protocol):
    """Links or demands as they were given, with the columns that only some objectives read."""

    @property
    def name(self) -> str: ...

    def rows(self, columns: Sequence[str]) -> Iterator[tuple[str, Mapping[str, Any]]]:
        """Yield each row's location and its cells in those columns. An absent cell is missing, "" or None."""


class Origin(NamedTuple):
    """Metadata collected while reading a network. Agents need none of it."""

    notes: tuple[str, ...] = ()
    """The assumptions made while reading the network."""
    unit: float | None = None
    """The unit of the capacities in bit/s, if the file states it."""
    declared_zones: int | None = None
    listing: Listing | None = None
    """The input rows: one per link, or one per pair of links if the network is undirected."""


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
    columns: Columns = field(default_factory=dict)
    position: Floats | None = None
    """An (x, y) row for each node, NaN where unknown."""
    roads: Roads | None = None
    zones: Flags | None = None
    """The nodes where paths may begin and end, but which they may not pass through."""
    origin: Origin = field(default_factory=Origin)

    @property
    def weight(self) -> Floats | None:
        """The routing metric that the file gave, if any."""
        return self.columns.get("weight")

    @cached_property
    def through(self) -> Flags:
        """The nodes that paths may pass through."""
        return np.ones(len(self.nodes), np.bool_) if self.zones is None else ~self.zones

    @cached_property
    def usable(self) -> Flags:
        """Whether each link can carry traffic. Closed links and self-loops cannot."""
        return np.asarray((self.capacity > 0) & (self.tail != self.head))

    @cached_property
    def per_capacity(self) -> Floats:
        """The reciprocal of each link's capacity, or 0 if the link is not usable."""
        return np.divide(1.0, self.capacity, out=np.zeros(len(self.ids)), where=self.usable)

    @cached_property
    def metric(self) -> Floats:
        """The link lengths for shortest-path routing: the file's weights, or else 1 per hop."""
        return np.ones(len(self.ids)) if self.weight is None else self.weight

    @cached_property
    def positive_metric(self) -> Floats:
        """The metric with a tiny length in place of each 0, so that every link makes a path longer."""
        positive = self.metric[self.metric > 0]
        return np.maximum(self.metric, 1e-3 * positive.min() if len(positive) else 1.0)

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.nodes)}

    @cached_property
    def _by_folded_name(self) -> dict[str, int | None]:
        found: dict[str, int | None] = {}
        for number, name in enumerate(map(folded_name, self.nodes)):
            found[name] = None if name in found else number
        return found

    def node(self, name: str, where: str = "") -> int:
        """Return the number of the node with this name, or of the only match ignoring case and spacing."""
        if name not in self.numbers:
            if (number := self._by_folded_name.get(folded_name(name))) is not None:
                return number
            remedy = suggestion(name, self.nodes, "add it to the network or correct the name")
            raise error_at(where, f"node {quote(name)} is not in the network; {remedy}")
        return self.numbers[name]

    def links_called(self, link_id: str) -> list[int]:
        """Return the numbers of the links with this id."""
        found = [link for link, other in enumerate(self.ids) if other == link_id]
        if not found:
            remedy = suggestion(link_id, self.ids, "see the id column of a result's links.csv")
            raise InputError(f"no link has the id {quote(link_id)}; {remedy}")
        return found

    def ends(self) -> list[tuple[int, int]]:
        """Return each link's tail and head."""
        return list(zip(self.tail.tolist(), self.head.tolist(), strict=True))

    def utilization(self, loads: Floats) -> Floats:
        return loads * self.per_capacity

    def congestion(self, loads: Floats) -> float:
        """Return the largest utilization of any link."""
        return float(self.utilization(loads).max(initial=0.0))


@dataclass(frozen=True, eq=False)
class Demands:
    """The commodities. Each has a source, a different node as target, and a class, which is empty by default.

    A commodity's number never changes: one that leaves keeps its place, with amount 0.
    """

    source: Ints
    target: Ints
    amount: Floats
    columns: Columns = field(default_factory=dict)
    classes: Sequence[str] | None = None
    """The name of each commodity's class, or None if all have the empty one."""

    def __len__(self) -> int:
        return len(self.amount)

    def column(self, name: str, default: float) -> Floats:
        """Return a named column, with the default wherever no value was given."""
        given = self.columns.get(name)
        return (
            np.full(len(self), float(default)) if given is None else np.where(np.isnan(given), default, given)
        )

    def pairs(self) -> list[tuple[int, int]]:
        """Return each commodity's source and target."""
        return list(zip(self.source.tolist(), self.target.tolist(), strict=True))

    def identities(self) -> list[Key]:
        classes = self.classes or [""] * len(self)
        return list(zip(self.source.tolist(), self.target.tolist(), classes, strict=True))

    def find(self, source: int, target: int) -> int | None:
        """Return the number of the pair's commodity of the empty class, if there is one."""
        found = np.flatnonzero((self.source == source) & (self.target == target)).tolist()
        return next((at for at in found if self.classes is None or not self.classes[at]), None)


def demands_from(amounts: Mapping[Key, float]) -> Demands:
    """Make one commodity for each key, in order."""
    source, target = (np.array([key[end] for key in amounts], np.int32) for end in (0, 1))
    classes = tuple(key[2] for key in amounts)
    amount = np.array(list(amounts.values()), np.float64)
    return Demands(source, target, amount, classes=classes if any(classes) else None)


@dataclass(frozen=True, eq=False)
class Problem:
    """A network, the demands to route through it, and any restrictions on their paths."""

    network: Network
    demands: Demands
    tunnels: Paths | None = None
    """The only paths allowed, sorted by commodity. Their `flow` is a starting split."""
    k_paths: int | None = None
    """The value of k if the tunnels are each commodity's k shortest paths, and otherwise None."""
    max_hops: int | None = None
    notes: tuple[str, ...] = ()
    """Every assumption made while reading."""
    read_options: Mapping[str, float | str | None] = field(default_factory=dict)
    """The options that the problem was read with."""
    bare: str = ""
    """The name of the network's file, if no demands came with it. Only `admission` can start without any."""
    listing: Listing | None = None
    """The rows of the demands, unless they came as a matrix or were generated."""
    requests: Requests | None = None
    """The requests of the `admission` objective, where each commodity is a request and pairs may repeat."""

    @property
    def restricted(self) -> bool:
        return self.tunnels is not None or bool(self.hop_limits.any())

    @cached_property
    def hop_limits(self) -> Ints:
        """Each commodity's hop limit: the tighter of `max_hops` and its own limit, or 0 for no limit."""
        common = self.max_hops or 0
        if "hop_limit" not in self.demands.columns:
            return np.full(len(self.demands), common, np.int32)
        own = self.demands.column("hop_limit", 0)
        return np.where((own == 0) | ((common > 0) & (own > common)), common, own).astype(np.int32)

    def pair(self, commodity: int) -> tuple[str, str]:
        """Return the names of a commodity's source and target."""
        nodes = self.network.nodes
        return nodes[self.demands.source[commodity]], nodes[self.demands.target[commodity]]
