"""Nodes and links, with their names and capacities."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Flags, Floats, Ints
from flowmodel.errors import InputError, error_at, quote, suggestion
from flowmodel.model.origin import Origin
from flowmodel.model.roads import Roads

Columns = Mapping[str, Floats]
"""Extra numeric columns by name, with one value per link or commodity. NaN stands for an empty cell."""
LEAST_ROOM = 1e-6
"""What other traffic leaves of a link counts as nothing if it is under this share of the capacity."""


def folded_name(name: str) -> str:
    """Return a name without what spreadsheets change: case, spacing, and the spelling of a whole number."""
    plain = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    return (whole[1].lstrip("0") or "0") if (whole := re.fullmatch(r"([0-9]+)(?:\.0+)?", plain)) else plain


class Reserve(NamedTuple):
    """What was taken off a network's capacities, to leave only the room that may be routed on."""

    capacity: Floats
    """The capacities as they were stated."""
    preload: Floats | None
    max_utilization: float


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
    twin: Ints | None = None
    """The opposite link with which each link shares its capacity, or -1. It is None if no link shares."""
    reserve: Reserve | None = None
    """If there is one, `capacity` is only the room for routed traffic, and `stated` is the real network."""

    @property
    def weight(self) -> Floats | None:
        """The routing metric that the file gave, if any."""
        return self.columns.get("weight")

    @property
    def listed_links(self) -> int:
        """The number of links that the input gave. Connectors to zones of several nodes come after them."""
        return len(self.ids) - self.origin.connectors

    @property
    def without_maintenance(self) -> "Network":
        """The network as it is when nothing is down or drained."""
        if (before := self.origin.maintenance) is None:
            return self
        return replace(self.stated, capacity=before.capacity, zones=before.zones)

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
    def preload(self) -> Floats:
        """The traffic on each usable link that is not routed here."""
        return np.asarray(self.columns.get("preload", 0.0) * self.usable)

    @cached_property
    def fraction(self) -> Floats:
        """Each link's fraction of its capacity: a half if it shares it with its opposite, and otherwise 1."""
        return np.ones(len(self.ids)) if self.twin is None else np.where(self.twin < 0, 1.0, 0.5)

    @cached_property
    def own_capacity(self) -> Floats:
        """The capacities with each shared one halved, so that a sum counts it once."""
        return self.capacity * self.fraction

    @property
    def stated(self) -> "Network":
        """The network with its whole capacities and its preload."""
        return self if self.reserve is None else self._unreserved

    @cached_property
    def _unreserved(self) -> "Network":
        reserve = self.reserve
        assert reserve is not None
        columns = {**self.columns, **({} if reserve.preload is None else {"preload": reserve.preload})}
        return replace(self, capacity=reserve.capacity, columns=columns, reserve=None)

    def leave_room(self, max_utilization: float = 1.0) -> "Network":
        """Return the network whose capacities are what the preload leaves of that share of each link."""
        if max_utilization == 1 and "preload" not in self.columns:
            return self
        room = max_utilization * self.capacity - self.combined(self.preload)
        return replace(
            self,
            capacity=np.where(room < LEAST_ROOM * max_utilization * self.capacity, 0.0, room),
            columns={name: column for name, column in self.columns.items() if name != "preload"},
            reserve=Reserve(self.capacity, self.columns.get("preload"), max_utilization),
        )

    def with_capacity(self, links: Sequence[int] | Flags, capacity: Sequence[float] | float) -> "Network":
        """Return the network in which those links, and any that share with them, have that whole capacity."""
        changed = self.stated.capacity.copy()
        changed[links] = capacity
        if self.twin is not None:
            sharing = (chosen := np.arange(len(changed))[links])[self.twin[chosen] >= 0]
            changed[self.twin[sharing]] = changed[sharing]
        network = replace(self.stated, capacity=changed)
        return network if self.reserve is None else network.leave_room(self.reserve.max_utilization)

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
        return {**{name: number for number, name in enumerate(self.nodes)}, **self.origin.aliases}

    @cached_property
    def _by_folded_name(self) -> dict[str, int | None]:
        found: dict[str, int | None] = {}
        for name, number in zip(map(folded_name, self.numbers), self.numbers.values(), strict=True):
            found[name] = None if name in found else number
        return found

    @cached_property
    def _by_folded_zone(self) -> dict[str, int]:
        return {folded_name(name): node for name, node in self.origin.zone_nodes.items()}

    def find_node(self, name: str) -> int | None:
        """Return the number of the node with this name, or of the only one whose folded name matches."""
        return self.numbers[name] if name in self.numbers else self._by_folded_name.get(folded_name(name))

    def node(self, name: str, where: str = "") -> int:
        if (number := self.find_node(name)) is None:
            remedy = suggestion(name, self.nodes, "add it to the network or correct the name")
            raise error_at(where, f"node {quote(name)} is not in the network; {remedy}")
        return number

    def zone(self, name: str) -> int | None:
        """Return the node of the zone with this id, if there is one."""
        zones = self.origin.zone_nodes
        return zones[name] if name in zones else self._by_folded_zone.get(folded_name(name))

    def has_place(self, name: str) -> bool:
        """Whether a node or a zone has this name."""
        return self.find_node(name) is not None or self.zone(name) is not None

    def links_called(self, link_id: str) -> list[int]:
        """Return the numbers of the links with this id, or else of those that it names as source-target."""
        ids = self.ids if link_id in self.ids else self.origin.plain_ids
        found = [link for link, other in enumerate(ids) if other == link_id]
        if not found:
            remedy = suggestion(link_id, self.ids, "see the id column of a result's links.csv")
            raise InputError(f"no link has the id {quote(link_id)}; {remedy}")
        return found

    def label(self, link: int) -> str:
        """Name a link by its direction and its id."""
        return f"{self.nodes[self.tail[link]]} > {self.nodes[self.head[link]]} ({self.ids[link]})"

    def ends(self) -> list[tuple[int, int]]:
        """Return each link's tail and head."""
        return list(zip(self.tail.tolist(), self.head.tolist(), strict=True))

    def combined(self, loads: Floats) -> Floats:
        """Return each link's load together with that of any link with which it shares its capacity."""
        return loads if self.twin is None else loads + loads[..., self.twin] * (self.twin >= 0)

    def occupancy(self, loads: Floats) -> Floats:
        """Return all that uses each link's capacity, given the routed loads."""
        return self.combined(loads + self.preload if "preload" in self.columns else loads)

    def utilization(self, loads: Floats) -> Floats:
        return self.occupancy(loads) * self.per_capacity

    def congestion(self, loads: Floats) -> float:
        """Return the largest utilization of any link."""
        return float(self.utilization(loads).max(initial=0.0))
