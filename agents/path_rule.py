"""What the rules share whose agents are commodities with flows on paths.

An entry is a `Routing` with its commodities' numbers. A posting has the entry's `loads`, link by link.
"""

from abc import ABC, abstractmethod

import numpy as np

from agents.job import Job
from agents.rule import Reading, Update
from billboard.codec import Record, digest, vector
from flowmodel.arrays import Floats, Ints
from flowmodel.paths import Paths, paths_from
from flowmodel.pricing import Curves, exponential, market_at
from flowmodel.repair import members_of, repaired, sound_paths, valid, well_formed
from flowmodel.routing import Routing, link_loads, unfolded

MENDING_SHARPNESS = 4.0
"""Homeless flow goes whole onto one path, so it is priced gently: sharp prices would send it far round."""


class PathRule(ABC):
    def __init__(self, job: Job) -> None:
        self.job = job
        self.network = job.problem.network
        self.link_count = len(self.network.ids)
        self._most = 2 * float(job.problem.demands.amount.sum())
        self._vetted: dict[int, tuple[Record, Floats | None]] = {}

    @abstractmethod
    def curves(self, loads: Floats, shared: Record) -> Curves:
        """The prices that the agents have been balancing, and that the monitor tries as a certificate."""

    @abstractmethod
    def settled(self, reading: Reading) -> bool: ...

    def entry(self, slot: int, state: Routing) -> Record:
        return {"commodity": self.job.group(slot).commodity, **state._asdict()}

    def state(self, slot: int, entry: Record) -> Routing | None:
        group, parsed = self.job.group(slot), self._parsed(entry)
        if parsed is None:
            return None
        commodity, routing, depth = parsed
        fits = np.array_equal(commodity, group.commodity) and valid(self.job.graph, group, routing, depth)
        return routing if fits else None

    def mend(self, slot: int, entry: Record, reading: Reading) -> Update[Routing] | None:
        routing, paths = self.state(slot, entry), self._paths_in(entry)
        group = self.job.group(slot)
        members = members_of(self.job.problem, group, paths.commodity)
        if routing is None or not sound_paths(self.job.graph, group, members, paths).all():
            routing = self.fitted(slot, paths, self.totals(reading))
            return Update({"loads": self.loads(routing)}, routing)
        loads, posted = self.loads(routing), vector(reading.postings[slot], "loads", np.float64)
        return None if posted is not None and np.array_equal(loads, posted) else Update({"loads": loads})

    def fitted(self, slot: int, paths: Paths, totals: Floats) -> Routing:
        """A valid routing for the slot, as near as can be to the paths, or else to the job's start."""
        if not len(paths.flow):
            paths = self.job.start.paths if self.job.start else self.job.problem.tunnels or paths
        curves = exponential(self.network, MENDING_SHARPNESS, self.network.congestion(totals))
        price = market_at(curves, totals).price
        return repaired(self.job.problem, self.job.graph, self.job.group(slot), paths, price)

    def loads(self, routing: Routing) -> Floats:
        return link_loads(routing, routing.flow, self.link_count)

    def totals(self, reading: Reading) -> Floats:
        """The sum of the posted loads, without those that cannot be true."""
        totals = np.zeros(self.link_count)
        for slot, posting in reading.postings.items():
            if (loads := self._posted(slot, posting)) is not None:
                totals += loads
        return totals * self.network.usable

    def incomplete(self, reading: Reading) -> bool:
        """Whether a live actor is about to mend its posting, so that the totals are not worth acting on."""
        live = reading.live.intersection(reading.postings)
        return any(self._posted(slot, reading.postings[slot]) is None for slot in live)

    def _posted(self, slot: int, posting: Record) -> Floats | None:
        if slot not in self._vetted or self._vetted[slot][0] is not posting:
            loads = vector(posting, "loads", np.float64)
            if loads is not None and not (
                len(loads) == self.link_count and 0 <= loads.min() <= loads.max() <= self._most
            ):
                loads = None
            self._vetted[slot] = (posting, loads)
        return self._vetted[slot][1]

    def fingerprint(self, totals: Floats, parameter: float) -> bytes:
        """Names a state of the board, so that an actor can post that it has nothing to gain there."""
        return digest(totals.tobytes(), repr((float(parameter), self.job.revision)).encode())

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


def rests_at(posting: Record, fingerprint: bytes) -> bool:
    claimed = posting.get("rests_at")
    return isinstance(claimed, bytes) and claimed == fingerprint
