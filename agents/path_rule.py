"""What the rules share whose agents are commodities with flows on paths.

An entry is a `Routing` with its commodities' numbers.
"""

from abc import abstractmethod

import numpy as np

from agents.load_rule import LoadRule
from agents.rule import Reading
from billboard.codec import Record, vector
from flowmodel.arrays import Floats, Ints
from flowmodel.paths import Paths, paths_from
from flowmodel.pricing import Curves, exponential, market_at
from flowmodel.repair import members_of, repaired, sound_paths, valid, well_formed
from flowmodel.routing import Routing, link_loads, unfolded

MENDING_SHARPNESS = 4.0
"""Homeless flow goes whole onto one path, so it is priced gently: sharp prices would send it far round."""


class PathRule(LoadRule[Routing]):
    def entry(self, slot: int, state: Routing) -> Record:
        return {"commodity": self.job.group(slot).commodity, **state._asdict()}

    def state(self, slot: int, entry: Record) -> Routing | None:
        group, parsed = self.job.group(slot), self._parsed(entry)
        if parsed is None:
            return None
        commodity, routing, depth = parsed
        fits = np.array_equal(commodity, group.commodity) and valid(self.job.graph, group, routing, depth)
        return routing if fits else None

    def rebuilt(self, slot: int, entry: Record, reading: Reading) -> Routing | None:
        job, group, paths = self.job, self.job.group(slot), self._paths_in(entry)
        if self.state(slot, entry) is not None:
            members = members_of(job.problem, group, paths.commodity)
            if sound_paths(job.graph, group, members, paths).all():
                return None
        if not len(paths.flow):
            paths = job.start.paths if job.start else job.problem.tunnels or paths
        totals = self.totals(reading)
        return repaired(job.problem, job.graph, group, paths, market_at(self.mending(totals), totals).price)

    def mending(self, totals: Floats) -> Curves:
        """The prices by which homeless flow finds a path."""
        return exponential(self.network, MENDING_SHARPNESS, self.network.congestion(totals))

    def loads(self, state: Routing) -> Floats:
        return link_loads(state, state.flow, self.link_count)

    def paths(self, slot: int, state: Routing) -> Paths:
        return unfolded(state, self.job.group(slot).commodity)

    def _paths_in(self, entry: Record) -> Paths:
        parsed = self._parsed(entry)
        return paths_from([]) if parsed is None else unfolded(parsed[1], parsed[0])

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


class CongestionRule(PathRule):
    @abstractmethod
    def curves(self, loads: Floats, shared: Record) -> Curves:
        """The prices that the agents have been balancing, and that the monitor tries as a certificate."""
