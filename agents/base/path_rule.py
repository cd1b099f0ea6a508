"""What the rules share whose agents are commodities with flows on paths.

An entry is a `Routing` with its commodities' numbers, and whatever else the rule keeps beside it.
"""

from abc import abstractmethod

import numpy as np

from agents.base.load_rule import LoadRule
from agents.rule import Reading, State
from billboard.codec import Record, vector
from flowmodel.arrays import Floats, Ints
from flowmodel.flows.pricing import exponential, market_at
from flowmodel.flows.repair import members_of, repair_routing, sound_paths, valid, well_formed
from flowmodel.flows.routing import Routing, link_loads, prune, unfold
from flowmodel.model.paths import Paths, paths_from

REPAIR_SHARPNESS = 4.0
"""Homeless flow goes whole onto one path, so it is priced gently: sharp prices would send it far round."""
REPAIR_LENGTH = 2.5
"""On average, a link's length counts for this many times its price when homeless flow finds a path."""


class PathRule(LoadRule[State]):
    @abstractmethod
    def state_of(self, routing: Routing, entry: Record) -> State | None:
        """Return the state that a well-formed routing makes with the entry's other fields, if they fit it."""

    @abstractmethod
    def routing_of(self, state: State) -> Routing: ...

    @abstractmethod
    def repair_prices(self, totals: Floats) -> Floats:
        """Return the prices by which homeless flow finds a path."""

    def routing_entry(self, slot: int, routing: Routing) -> Record:
        return {"commodity": self.job.group(slot).commodity, **routing._asdict()}

    def state(self, slot: int, entry: Record) -> State | None:
        group, parsed = self.job.group(slot), self._parsed(entry)
        if parsed is None or not np.array_equal(parsed[0], group.commodity):
            return None
        _, routing, depth = parsed
        return self.state_of(routing, entry) if valid(self.job.graph, group, routing, depth) else None

    def rebuild(self, slot: int, entry: Record, reading: Reading) -> State | None:
        job, group, paths = self.job, self.job.group(slot), self._paths_in(entry)
        if self.state(slot, entry) is not None:
            members = members_of(job.problem, group, paths.commodity)
            if sound_paths(job.graph, group, members, paths).all():
                return None
        if not len(paths.flow):
            paths = job.start.paths if job.start else job.problem.tunnels or paths
        price = self.repair_prices(self.totals(reading))
        return self.state_of(repair_routing(job.problem, job.graph, group, paths, price), {})

    def loads(self, state: State) -> Floats:
        routing = self.routing_of(state)
        return link_loads(routing, routing.flow, self.link_count)

    def paths(self, slot: int, state: State) -> Paths:
        routing = self.routing_of(state)
        return unfold(prune(routing, routing.flow), self.job.group(slot).commodity)

    def _paths_in(self, entry: Record) -> Paths:
        """Return whatever paths the entry holds, with the latest flows that can be made out."""
        if (parsed := self._parsed(entry)) is None:
            return paths_from([])
        commodity, routing, _ = parsed
        state = self.state_of(routing, entry)
        return unfold(routing if state is None else self.routing_of(state), commodity)

    def _parsed(self, entry: Record) -> tuple[Ints, Routing, Ints] | None:
        commodity = vector(entry, "commodity", np.int32)
        arrays = [vector(entry, name, np.float64 if name == "flow" else np.int32) for name in Routing._fields]
        found = [array for array in arrays if array is not None]
        if commodity is None or len(found) < len(arrays):
            return None
        routing = Routing(*found)
        depth = np.empty(len(routing.parent), np.int32)
        if not well_formed(routing, len(commodity), len(self.network.nodes), self.link_count, depth):
            return None
        return commodity, routing, depth


class CongestionRule(PathRule[State]):
    """What the monitor asks of a rule for least congestion."""

    @abstractmethod
    def prices(self, loads: Floats, shared: Record) -> Floats:
        """Return the prices that the agents have been balancing, which the monitor tries as a certificate."""

    @abstractmethod
    def potential(self, loads: Floats, shared: Record) -> float:
        """Return the function that the agents descend, as a utilization."""

    def estimate(self, reading: Reading) -> float:
        """Return the excess at those prices as far as the postings tell it, or 0 if they never do."""
        return 0.0

    def polished(self, reading: Reading) -> bool:
        """Whether the paths are about as short as the congestion allows."""
        return False

    def repair_prices(self, totals: Floats) -> Floats:
        network = self.network
        price = market_at(exponential(network, REPAIR_SHARPNESS, network.congestion(totals)), totals).price
        return np.asarray(
            price + network.positive_metric * (REPAIR_LENGTH * price.sum() / network.positive_metric.sum())
        )
