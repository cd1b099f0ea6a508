"""The draft that every reader of networks fills in, so that all formats share checks, defaults and notes."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from flowmodel.arrays import Floats
from flowmodel.errors import InputError, pluralize, quote, some_of, suggestion
from flowmodel.formats.demand_draft import DemandDraft
from flowmodel.formats.listings import Row, RowListing
from flowmodel.formats.parsing.numbers import quantity, rate_in
from flowmodel.formats.parsing.text import Text
from flowmodel.formats.road_cells import SILENT, Road, road_from, roads_of
from flowmodel.model.problem import Listing, Network, Origin, folded_name


class _Link(NamedTuple):
    where: str
    id: str
    tail: int
    head: int
    capacity: float | None
    weight: float | None
    road: Road
    likely: float | None
    """An estimate to use if the file states no capacity."""


def apply_factors(network: Network, factors: Mapping[str, Any]) -> Network:
    """Return the network with the weights of toll and distance that a file sets."""
    return network if network.roads is None else replace(network, roads=network.roads._replace(**factors))


class NetworkDraft:
    def __init__(self, name: str, undirected: bool = False) -> None:
        self.name = name
        self.undirected = undirected
        self.demands: DemandDraft | None = None
        """The demands that the network's own file holds."""
        self.demand_sheet: Text | None = None
        self.numbers: dict[str, int] = {}
        self.notes: list[str] = []
        self.declared_zones: int | None = None
        self.factors: dict[str, float] = {}
        self.zones: list[int] = []
        self.unit: float | None = None
        """The unit of the capacities in bit/s, if the file states it."""
        self.unused_columns = ""
        self.stand_in = ""
        """What the `likely` capacities are, in words for a warning."""
        self._positions: dict[int, tuple[float, float]] = {}
        self._links: list[_Link] = []
        self.listing: Listing | None = None
        """The table of the links, if they come from one. Otherwise the cells given to `add_link` are kept."""
        self._rows: list[Row] = []

    def add_node(self, name: str, where: str, position: tuple[object, object] | None = None) -> int:
        if not name:
            raise InputError(f"{where}: a node has no name; give it one")
        if name in self.numbers:
            raise InputError(f"{where}: node {quote(name)} is listed twice; rename or remove one")
        self.numbers[name] = len(self.numbers)
        if position is not None:
            self.place(self.numbers[name], position)  # Only drawing needs it, so a bad one is no error.
        return self.numbers[name]

    def place(self, node: int, position: tuple[object, object]) -> bool:
        """Set a node's coordinates, and return whether they are numbers."""
        try:
            x, y = (float(str(part)) for part in position)
        except ValueError:
            return False
        if math.isfinite(x) and math.isfinite(y):
            self._positions[node] = (x, y)
        return True

    def remark(self, note: str) -> None:
        self.notes.append(f"{self.name}: {note}")

    def node(self, name: str, where: str) -> int:
        if name not in self.numbers:
            remedy = suggestion(name, self.numbers, "add it to the nodes or correct the name")
            raise InputError(f"{where}: node {quote(name)} is not among the nodes; {remedy}")
        return self.numbers[name]

    def add_link(
        self,
        tail: int,
        head: int,
        where: str,
        link_id: str,
        capacity: object,
        weight: object = None,
        cells: Mapping[str, object] | None = None,
        likely: float | None = None,
    ) -> None:
        """Add a link. Where the file gives no id it is empty, and a missing capacity or weight is None.

        `cells` are the link's other columns or attributes. `likely` stands in for a missing capacity.
        """
        if self.listing is None:
            plain = {name: cell for name, cell in (cells or {}).items() if isinstance(cell, str | Real)}
            self._rows.append((where, plain))
        self._links.append(
            _Link(
                where,
                link_id,
                tail,
                head,
                None if capacity is None else self._capacity(capacity, where),
                None if weight is None else quantity(weight, "weight", where),
                SILENT if cells is None else road_from(cells, where),
                likely,
            )
        )

    def _capacity(self, value: object, where: str) -> float:
        if isinstance(value, str) and (rate := rate_in(value)) is not None:
            self.unit, value = 1.0, rate
        return quantity(value, "capacity", where)

    def finish(self, default_capacity: float | None, undirected: bool) -> Network:
        if not self._links:
            raise InputError(f"{self.name}: the network has no links; check that it was saved in full")
        nodes, links, notes = tuple(self.numbers), self._links, list[str]()
        tail = np.array([link.tail for link in links], np.int32)
        head = np.array([link.head for link in links], np.int32)
        ids, weight = self._ids(nodes), self._weights(notes)
        capacity, roads = (
            self._capacities(default_capacity, ids, notes),
            roads_of([link.road for link in links]),
        )
        impassable = np.array([link.road.impassable for link in links])
        notes += self.notes
        plain = [folded_name(name).rstrip(".,;:") for name in nodes]
        spellings = Counter(plain)
        if alike := [quote(name) for name, spelt in zip(nodes, plain, strict=True) if spellings[spelt] > 1]:
            notes.append(
                f"{self.name}: nodes spelt almost alike are kept apart: {some_of(alike, len(alike))}"
            )
        for flags, remark in (
            (tail == head, "self-loop"),
            (capacity == 0, "closed link"),
            (impassable & (capacity > 0), "infinitely slow link"),
        ):
            if flags.any():
                names = some_of((ids[link] for link in np.flatnonzero(flags)), int(flags.sum()))
                notes.append(
                    f"{self.name}: {pluralize(int(flags.sum()), remark)} will carry nothing: {names}"
                )
        capacity[impassable] = 0.0
        if undirected or self.undirected:
            notes.append(f"{self.name}: each link runs both ways, with its full capacity each way")
            tail, head = np.column_stack([tail, head]).ravel(), np.column_stack([head, tail]).ravel()
            ids, capacity = [name for name in ids for _ in "ab"], np.repeat(capacity, 2)
            weight = None if weight is None else np.repeat(weight, 2)
            roads = None if roads is None else roads.take(np.arange(len(ids)) // 2)
        position = None
        if self._positions:
            position = np.array([self._positions.get(node, (np.nan, np.nan)) for node in range(len(nodes))])
        zones = np.isin(np.arange(len(nodes)), self.zones) if self.zones else None
        columns = {} if weight is None else {"weight": weight}
        listing = self.listing or RowListing(self.name, self._rows)
        origin = Origin(tuple(notes), self.unit, self.declared_zones, listing)
        network = Network(nodes, tuple(ids), tail, head, capacity, columns, position, roads, zones, origin)
        return apply_factors(network, self.factors)

    def _ids(self, nodes: tuple[str, ...]) -> list[str]:
        """Return the links' ids. A link with none is called source-target, with #2, #3 and so on if taken."""
        taken, tries, ids = {link.id for link in self._links}, Counter[str](), []
        for link in self._links:
            name, base = link.id, f"{nodes[link.tail]}-{nodes[link.head]}"
            while not name or (not link.id and name in taken):
                tries[base] += 1
                name = base if tries[base] == 1 else f"{base}#{tries[base]}"
            taken.add(name)
            ids.append(name)
        return ids

    def _capacities(self, default: float | None, ids: list[str], notes: list[str]) -> Floats:
        found = [link.capacity for link in self._links]
        guessed = [link.likely if link.capacity is None else link.capacity for link in self._links]
        if default is None and guessed != found and (None not in guessed or found.count(None) < len(found)):
            count = pluralize(found.count(None) - guessed.count(None), "link")
            notes.append(
                f"{self.name}: took {self.stand_in} as the capacity of {count}; --capacity overrules that"
            )
            found = guessed
        bare = [number for number, capacity in enumerate(found) if capacity is None]
        if default is not None:
            notes.append(
                f"{self.name}: gave capacity {default:g} to {pluralize(len(bare), 'link')} that had none"
                if bare
                else f"{self.name}: every link has a capacity, so --capacity changes nothing"
            )
        elif len(bare) == len(ids):
            default = 1.0
            notes.append(f"{self.name}: no link has a capacity, so all get 1; set another with --capacity")
            if self.unused_columns:
                notes[-1] += f", or rename to capacity whichever holds them of {self.unused_columns}"
        elif bare:
            raise InputError(
                f"{self._links[bare[0]].where}: no capacity on {pluralize(len(bare), 'link')}"
                f" ({some_of((ids[link] for link in bare), len(bare))}); fill it in, or pass --capacity"
            )
        return np.array([default if capacity is None else capacity for capacity in found])

    def _weights(self, notes: list[str]) -> Floats | None:
        bare = sum(link.weight is None for link in self._links)
        if 0 < bare < len(self._links):
            notes.append(f"{self.name}: no weight on {pluralize(bare, 'link')}, so shortest paths go by hops")
        return None if bare else np.array([link.weight for link in self._links])
