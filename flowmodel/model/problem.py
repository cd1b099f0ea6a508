"""Networks, demands, and the problem that they make together."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from flowmodel.arrays import Flags, Floats, Ints, Longs
from flowmodel.errors import InputError, error_at, quote, suggestion
from flowmodel.model.fields import Field, mark_used, unused_warnings
from flowmodel.model.paths import Paths
from flowmodel.model.requests import Requests
from flowmodel.model.roads import Roads
from flowmodel.model.vehicles import VehicleClass


def folded_name(name: str) -> str:
    """Return a name without what spreadsheets change: case, spacing, and the spelling of a whole number."""
    plain = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    return (whole[1].lstrip("0") or "0") if (whole := re.fullmatch(r"([0-9]+)(?:\.0+)?", plain)) else plain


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

    def headings(self, columns: Sequence[str]) -> list[str]:
        """Return what the input calls those of the columns that it has."""


class Origin(NamedTuple):
    """Metadata collected while reading a network. Agents need none of it."""

    notes: tuple[str, ...] = ()
    """The assumptions made while reading the network."""
    unit: float | None = None
    """The unit of the capacities in bit/s, if the file states it."""
    declared_zones: int | None = None
    listing: Listing | None = None
    rows: Sequence[int] = ()
    """Each link's row in the listing. The two directions of an undirected link share one."""
    fields: tuple[Field, ...] = ()
    chosen: Sequence[tuple[str, str]] = ()
    """The user's choices of columns, which hold for the demands too."""
    plain_ids: Sequence[str] = ()
    """The ids that the links would have if the input gave none."""
    circuits: Sequence[str] = ()
    """Each link's circuit, or "" if the input gives none."""
    zone_nodes: Mapping[str, int] = {}
    """The node of each zone, by the zone's id. Paths may pass through those that are not in `zones`."""
    zones_settled: bool = False
    """Whether the input or an option says which nodes paths may pass through."""
    areas: bool = False
    """Whether nodes lie in zones that have no centroids, so that demands cannot name zones."""
    modes: Sequence[str] = ()
    """What each link's cell of modes says."""
    for_cars: Sequence[bool] = ()
    """Whether those modes admit cars."""
    order: Sequence[tuple[str, str]] = ()
    """The user's list of names for a matrix that has no labels, each with its location."""


LEAST_ROOM = 1e-6
"""What other traffic leaves of a link counts as nothing if it is under this share of the capacity."""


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
    def part(self) -> Floats:
        """How much each link counts in a sum over capacities: a half if it shares one, and otherwise 1."""
        return np.ones(len(self.ids)) if self.twin is None else np.where(self.twin < 0, 1.0, 0.5)

    @cached_property
    def budget(self) -> Floats:
        """Each link's part of its capacity."""
        return self.capacity * self.part

    @cached_property
    def stated(self) -> "Network":
        """The network with its whole capacities and its preload."""
        if (reserve := self.reserve) is None:
            return self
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
        return {name: number for number, name in enumerate(self.nodes)}

    @cached_property
    def _by_folded_name(self) -> dict[str, int | None]:
        found: dict[str, int | None] = {}
        for number, name in enumerate(map(folded_name, self.nodes)):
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

    def ends(self) -> list[tuple[int, int]]:
        """Return each link's tail and head."""
        return list(zip(self.tail.tolist(), self.head.tolist(), strict=True))

    def combined(self, loads: Floats) -> Floats:
        """Return each link's load together with that of any link with which it shares its capacity."""
        return loads if self.twin is None else loads + loads[self.twin] * (self.twin >= 0)

    def occupancy(self, loads: Floats) -> Floats:
        """Return all that uses each link's capacity, given the routed loads."""
        return self.combined(loads + self.preload if "preload" in self.columns else loads)

    def utilization(self, loads: Floats) -> Floats:
        return self.occupancy(loads) * self.per_capacity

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
    usual_class: str = ""
    """The class of a new pair that joins a live run and names none."""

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

    @cached_property
    def class_names(self) -> tuple[str, ...]:
        """The names of the classes, in order of first mention."""
        return ("",) if self.classes is None else tuple(dict.fromkeys(self.classes))

    @cached_property
    def class_numbers(self) -> Ints:
        """Each commodity's place in `class_names`."""
        if self.classes is None:
            return np.zeros(len(self), np.int32)
        places = {name: place for place, name in enumerate(self.class_names)}
        return np.fromiter(map(places.__getitem__, self.classes), np.int32, len(self))

    def find(self, source: int, target: int, class_name: str | None = None) -> int | None:
        """Return the number of the pair's commodity of that class, or of its first if no class is named."""
        found = np.flatnonzero((self.source == source) & (self.target == target)).tolist()
        return next((at for at in found if not class_name or (self.classes or ())[at] == class_name), None)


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
    fields: tuple[Field, ...] = ()
    """What became of each column of the input."""
    read_options: Mapping[str, Any] = field(default_factory=dict)
    """The options that the problem was read with."""
    refusal: str = ""
    """Why the demands cannot be routed as one matrix, if they cannot. They can still be requests."""
    listing: Listing | None = None
    """The rows of the demands, unless they came as a matrix or were generated."""
    requests: Requests | None = None
    """The requests of the `admission` objective, where each commodity is a request and pairs may repeat."""
    free_flow_cost: Floats | None = None
    """Each link's cost when it is empty, if the objective has costs. The k shortest paths go by it."""
    class_of: Any = None
    """The `ClassOf` by which the rows of the demands were sorted into classes, if they were."""
    vehicles: tuple[VehicleClass, ...] = ()
    """The vehicle classes, if there are any. Demands and the flows of results' paths then count vehicles."""
    spare_tunnels: Paths | None = None
    """The listed tunnels between nodes that have no demand, for a commodity that joins later."""

    @property
    def warnings(self) -> list[str]:
        return [*self.notes, *unused_warnings(self.fields)]

    def having_read(self, listing: Listing | None, columns: Sequence[str]) -> "Problem":
        """Return the problem with those columns of a listing marked as used."""
        if listing is None:
            return self
        return replace(self, fields=mark_used(self.fields, listing.name, listing.headings(columns)))

    @property
    def stated(self) -> "Problem":
        """The problem on the network with its whole capacities."""
        return self if self.network.reserve is None else replace(self, network=self.network.stated)

    @cached_property
    def vehicle_of(self) -> Ints:
        """Each commodity's place in `vehicles`, or 0 if there are none."""
        if not self.vehicles:
            return np.zeros(len(self.demands), np.int32)
        names = [each.name for each in self.vehicles]
        known = [names.index(name) for name in self.demands.class_names] if len(self.demands) else []
        return np.array(known, np.int32)[self.demands.class_numbers]

    @cached_property
    def pce(self) -> Floats:
        """The load of one unit of each commodity."""
        return np.array([each.pce for each in self.vehicles] or [1.0])[self.vehicle_of]

    @cached_property
    def demand_loads(self) -> Floats:
        """The demands in the unit of the links' loads."""
        return self.demands.amount * self.pce if self.vehicles else self.demands.amount

    @cached_property
    def surcharges(self) -> Floats:
        """What each vehicle class pays on each link beyond the network's own cost. A ban is infinite."""
        roads, found = self.network.roads, np.zeros((len(self.vehicles), len(self.network.ids)))
        for at, (own, _) in enumerate(self.per_class() if self.vehicles else ()):
            if roads is not None and own.network.roads is not None and self.free_flow_cost is not None:
                found[at] = own.network.roads.surcharge - roads.surcharge
            found[at, ~own.network.usable] = np.inf
        return found

    def loads_of(self, paths: Paths) -> Floats:
        """Return the links' loads from the paths of a result."""
        weighed = paths._replace(flow=paths.flow * self.pce[paths.commodity]) if self.vehicles else paths
        return weighed.loads(len(self.network.ids))

    def per_class(self) -> list[tuple["Problem", Longs]]:
        """Return the problem on the network as each vehicle class sees it, with that class's commodities."""
        return self._per_class if self.vehicles else [(self, np.arange(len(self.demands)))]

    @cached_property
    def _per_class(self) -> list[tuple["Problem", Longs]]:
        found, network = [], self.network
        for at, (_, _, toll_factor, distance_factor, allowed) in enumerate(self.vehicles):
            own = network if allowed is None else replace(network, capacity=network.capacity * allowed)
            cost = self.free_flow_cost
            if network.roads is not None and cost is not None:
                roads = network.roads._replace(
                    toll_factor=toll_factor or 0.0, distance_factor=distance_factor or 0.0
                )
                own, cost = (
                    replace(own, roads=roads),
                    np.maximum(cost + (roads.surcharge - network.roads.surcharge), 0.0),
                )
            found.append(
                (
                    replace(self, network=own, vehicles=(), free_flow_cost=cost),
                    np.flatnonzero(self.vehicle_of == at),
                )
            )
        return found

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
