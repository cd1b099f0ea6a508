"""Base classes of rules whose agents are commodities with flows on paths.

An entry is a `Routing` with its commodities' numbers, and whatever else the rule keeps beside it. If it has
an `edit`, its routing is only the base of the true one.
"""

from abc import abstractmethod

import numpy as np

from agents.base.load_rule import LoadRule, PricedRule
from agents.rule import Reading, State
from billboard.codec import Record, vector
from flowmodel.arrays import Floats, Ints, sum_by
from flowmodel.flows.edits import apply_edit, unpack_edit
from flowmodel.flows.pricing import exponential, link_state_at
from flowmodel.flows.repair import members_of, repair_routing, sound_paths, valid, well_formed
from flowmodel.flows.routing import Routing, link_loads, prune, unfold
from flowmodel.graph.search import Group
from flowmodel.model.paths import Paths, paths_from

REPAIR_SHARPNESS = 4.0
"""Sharpness of the prices that reroute flow that has lost its path. It is low because that flow goes whole
onto one path, and sharp prices would send it on a long detour."""
REPAIR_LENGTH = 2.5
"""When flow that has lost its path is rerouted, a link's length counts on average for this many times its
price."""


class PathRule(LoadRule[State]):
    @abstractmethod
    def state_of(self, routing: Routing, entry: Record) -> State | None:
        """Return the state made of a well-formed routing and the entry's other fields, if those fit it.

        The entry's `commodity` is an array with a number for each member.
        """

    @abstractmethod
    def routing_of(self, state: State) -> Routing: ...

    @abstractmethod
    def repair_prices(self, totals: Floats) -> Floats:
        """Return the prices used to reroute flow that has lost its path."""

    def routing_entry(self, slot: int, routing: Routing) -> Record:
        return {"commodity": self.job.group(slot).commodity, **routing._asdict()}

    def state(self, slot: int, entry: Record) -> State | None:
        return self.group_state(self.job.group(slot), entry)

    def group_state(self, group: Group, entry: Record) -> State | None:
        parsed = self._parsed(entry)
        if parsed is None or not np.array_equal(parsed[0], group.commodity):
            return None
        _, routing, depth = parsed
        return self.state_of(routing, entry) if valid(self.job.graph, group, routing, depth) else None

    def rebuild(self, slot: int, entry: Record, reading: Reading) -> State | None:
        job, group, paths = self.job, self.job.group(slot), self.paths_in(entry)
        if self.state(slot, entry) is not None:
            members = members_of(job.problem, group, paths.commodity)
            if sound_paths(job.graph, group, members, paths).all():
                return None
        if not len(paths.flow):
            paths = job.start.paths if job.start else job.problem.tunnels or paths
        return self.repaired(slot, paths, self.repair_prices(self.totals(reading)))

    def repaired(self, slot: int, paths: Paths, price: Floats) -> State | None:
        """Return the state that keeps what it can of these paths, and puts the rest on the cheapest."""
        return self.repaired_group(self.job.group(slot), paths, price)

    def repaired_group(self, group: Group, paths: Paths, price: Floats) -> State | None:
        routing = repair_routing(self.job.problem, self.job.graph, group, paths, price)
        return self.state_of(routing, {"commodity": group.commodity})

    def still_carried(self, slot: int, entry: Record) -> float:
        group, paths = self.job.group(slot), self.paths_in(entry)
        members = members_of(self.job.problem, group, paths.commodity)
        kept = sound_paths(self.job.graph, group, members, paths) & np.isfinite(paths.flow) & (paths.flow > 0)
        carried = sum_by(members[kept], paths.flow[kept], len(group.demand))
        return float(np.minimum(carried, group.demand).sum())

    def loads(self, state: State) -> Floats:
        routing = self.routing_of(state)
        return link_loads(routing, routing.flow, self.link_count)

    def paths(self, slot: int, state: State) -> Paths:
        routing = self.routing_of(state)
        return unfold(prune(routing, routing.flow), self.job.group(slot).commodity)

    def paths_in(self, entry: Record) -> Paths:
        """Return whatever paths the entry holds, with the latest flows that can be recovered."""
        if (parsed := self._parsed(entry)) is None:
            return paths_from([])
        commodity, routing, _ = parsed
        state = self.state_of(routing, entry)
        return unfold(routing if state is None else self.routing_of(state), commodity)

    def _parsed(self, entry: Record) -> tuple[Ints, Routing, Ints] | None:
        """Return the entry's commodities, its routing and its prefixes' depths, if it is well formed."""
        commodity, routing = vector(entry, "commodity", np.int32), base_routing(entry)
        if commodity is None or routing is None:
            return None
        if "edit" in entry:
            edit = unpack_edit(entry["edit"])
            if edit is None or self._depths(routing, len(commodity)) is None:
                return None
            routing = apply_edit(routing, edit)
        depth = None if routing is None else self._depths(routing, len(commodity))
        return None if routing is None or depth is None else (commodity, routing, depth)

    def _depths(self, routing: Routing, members: int) -> Ints | None:
        depth = np.empty(len(routing.parent), np.int32)
        return (
            depth if well_formed(routing, members, len(self.network.nodes), self.link_count, depth) else None
        )


def base_routing(entry: Record) -> Routing | None:
    """Return the entry's routing before any edit, unchecked but for the types of its arrays."""
    arrays = [vector(entry, name, np.float64 if name == "flow" else np.int32) for name in Routing._fields]
    found = [array for array in arrays if array is not None]
    return Routing(*found) if len(found) == len(arrays) else None


class CongestionRule(PathRule[State], PricedRule[State]):
    def repair_prices(self, totals: Floats) -> Floats:
        network = self.network
        price = link_state_at(
            exponential(network, REPAIR_SHARPNESS, network.congestion(totals)), totals
        ).price
        return np.asarray(
            price + network.positive_metric * (REPAIR_LENGTH * price.sum() / network.positive_metric.sum())
        )
