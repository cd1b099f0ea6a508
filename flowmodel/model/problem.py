"""A network and its demands, as one problem."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from flowmodel.arrays import Floats, Indices, Ints, Longs
from flowmodel.model.demands import Demands
from flowmodel.model.fields import mark_used, unused_warnings
from flowmodel.model.network import Network
from flowmodel.model.origin import Listing
from flowmodel.model.origin import Origin as Origin  # Earlier releases' pickles look for it here.
from flowmodel.model.paths import Paths
from flowmodel.model.policies import Policies
from flowmodel.model.read_record import ReadRecord
from flowmodel.model.requests import Requests
from flowmodel.model.turns import Turns
from flowmodel.model.vehicles import VehicleClass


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
    requests: Requests | None = None
    """The requests of the `admission` objective, where each commodity is a request and pairs may repeat."""
    free_flow_cost: Floats | None = None
    """Each link's cost when it is empty, if the objective has costs. The k shortest paths go by it."""
    vehicles: tuple[VehicleClass, ...] = ()
    """The vehicle classes, if there are any. Demands and the flows of results' paths then count vehicles."""
    reading: ReadRecord = field(default_factory=ReadRecord)
    max_stretch: float | None = None
    """The limit on each path's delay, as a multiple of the least that its commodity could have."""
    policies: Policies | None = None
    """If this is set, even to no policies, traffic follows the IGP, and the optimum is only a bound."""
    turns: Turns | None = None
    elasticity: float = 0.0
    """If it is not 0, demand falls as its cost rises above that in the demands' column `base_cost`."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier releases' pickles have the fields of `reading` beside the others."""
        if "reading" not in state:
            state["options"] = state.pop("read_options")
            state["reading"] = ReadRecord(
                **{name: state.pop(name) for name in ReadRecord._fields if name in state}
            )
        vars(self).update(state)

    @property
    def warnings(self) -> list[str]:
        return [*self.reading.notes, *unused_warnings(self.reading.fields)]

    def with_reading(self, **changes: Any) -> "Problem":
        return replace(self, reading=self.reading._replace(**changes))

    def with_notes(self, *notes: str) -> "Problem":
        return self.with_reading(notes=(*self.reading.notes, *notes))

    def having_read(self, listing: Listing | None, columns: Sequence[str]) -> "Problem":
        """Return the problem with those columns of a listing marked as used."""
        if listing is None:
            return self
        return self.with_reading(
            fields=mark_used(self.reading.fields, listing.name, listing.headings(columns))
        )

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
            if (delays := self.vehicles[at].delays) is not None:
                found[at] += delays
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
        found = []
        for at, vehicle in enumerate(self.vehicles):
            network, cost = vehicle.view(self.network, self.free_flow_cost)
            turns = self.turns and self.turns._replace(stated=self.turns.penalties[at])
            own = replace(self, network=network, vehicles=(), free_flow_cost=cost, turns=turns)
            found.append((own, np.flatnonzero(self.vehicle_of == at)))
        return found

    @property
    def restricted(self) -> bool:
        return self.tunnels is not None or bool(self.hop_limits.any()) or self.keeps_delay_limits

    @property
    def has_delay_limits(self) -> bool:
        return self.max_stretch is not None or "max_delay" in self.demands.columns

    @property
    def keeps_delay_limits(self) -> bool:
        """Whether paths must keep to limits on delay. The IGP knows of none, and so may breach them."""
        return self.has_delay_limits and self.policies is None

    @property
    def without_delay_limits(self) -> "Problem":
        columns = {name: column for name, column in self.demands.columns.items() if name != "max_delay"}
        return replace(self, demands=replace(self.demands, columns=columns), max_stretch=None)

    def delay_limits(self, least: Floats, commodities: Indices | slice = slice(None)) -> Floats:
        """Return the limits that were asked for, given the least delay of each commodity's allowed paths."""
        own = self.demands.column("max_delay", np.inf)[commodities]
        return own if self.max_stretch is None else np.minimum(own, self.max_stretch * least)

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

    def label(self, commodity: int) -> str:
        """Name a commodity by its ends, and by its class if it has one."""
        class_name = self.demands.classes[commodity] if self.demands.classes else ""
        return " > ".join(self.pair(commodity)) + f" ({class_name})" * bool(class_name)
