"""The base class of rules whose agents are commodities and post their `loads`, one per link."""

from abc import ABC, abstractmethod
from typing import Generic

import numpy as np

from agents.job import Job
from agents.rule import Reading, State, Update
from billboard.codec import Record, digest, vector
from flowmodel.arrays import Floats
from flowmodel.model.paths import Paths


class LoadRule(ABC, Generic[State]):
    def __init__(self, job: Job) -> None:
        self.job = job
        self.network = job.problem.network
        self.link_count = len(self.network.ids)
        self._most = 2 * float(job.problem.demand_loads.sum())
        self._vetted: dict[int, tuple[Record, Floats | None]] = {}

    @abstractmethod
    def entry(self, slot: int, state: State) -> Record: ...

    @abstractmethod
    def state(self, slot: int, entry: Record) -> State | None: ...

    @abstractmethod
    def rebuild(self, slot: int, entry: Record, reading: Reading) -> State | None:
        """Return a valid state that keeps what it can of the entry, or None if the entry needs no repair."""

    @abstractmethod
    def loads(self, state: State) -> Floats: ...

    @abstractmethod
    def paths(self, slot: int, state: State) -> Paths: ...

    def still_carried(self, slot: int, entry: Record) -> float:
        """Return how much of the slot's demand an entry that is not valid carries on paths that are."""
        return 0.0

    def loads_to_post(self, state: State) -> Floats:
        """Return the loads as the rule posts them. They may differ from `loads` by rounding error."""
        return self.loads(state)

    def repair(self, slot: int, entry: Record, reading: Reading) -> Update[State] | None:
        if (state := self.rebuild(slot, entry, reading)) is not None:
            return Update({"loads": self.loads_to_post(state)}, state)
        state = self.state(slot, entry)
        assert state is not None
        loads, posted = self.loads_to_post(state), vector(reading.postings[slot], "loads", np.float64)
        return None if posted is not None and np.array_equal(loads, posted) else Update({"loads": loads})

    def totals(self, reading: Reading) -> Floats:
        """Return the sum of the posted loads, leaving out postings that are invalid."""
        if reading.tally is not None:
            return reading.tally.loads
        totals = np.zeros(self.link_count)
        for slot, posting in reading.postings.items():
            if (loads := self.posted(slot, posting)) is not None:
                totals += loads
        return totals * self.network.usable

    def incomplete(self, reading: Reading) -> bool:
        """Whether a live actor has yet to repair its posting, so that the totals are not worth acting on."""
        if reading.tally is not None:
            return reading.tally.missing > 0
        live = reading.live.intersection(reading.postings)
        return any(self.posted(slot, reading.postings[slot]) is None for slot in live)

    def round_of(self, totals: Floats, shared: Record) -> bytes:
        """Return a digest that changes whenever every actor must step again."""
        return self.fingerprint(totals)

    def owes(self, slot: int, posting: Record, current: bytes, shared: Record) -> bool:
        """Whether the slot has yet to take its step of the `current` round."""
        return not rests_at(posting, current)

    def others_pending(self, slot: int, reading: Reading) -> int:
        """Return how many other live actors owe a step in this round."""
        postings, shared = reading.postings, reading.shared
        if (tally := reading.tally) is not None:
            return max(tally.pending - self.owes(slot, postings[slot], tally.round, shared), 0)
        current, others = self.round_of(self.totals(reading), shared), reading.live & postings.keys() - {slot}
        return sum(self.owes(other, postings[other], current, shared) for other in others)

    def recounted(self, slot: int, reading: Reading) -> Update[State]:
        """Return the update that goes with a recount of this whole reading, if the slot has no move."""
        return Update(reading.postings[slot])

    def posted(self, slot: int, posting: Record) -> Floats | None:
        """Return the posting's loads, or None if they are not valid."""
        if slot not in self._vetted or self._vetted[slot][0] is not posting:
            loads = vector(posting, "loads", np.float64)
            if loads is not None and not (
                len(loads) == self.link_count and 0 <= loads.min() <= loads.max() <= self._most
            ):
                loads = None
            self._vetted[slot] = (posting, loads)
        return self._vetted[slot][1]

    def fingerprint(self, totals: Floats, parameter: float = 0.0) -> bytes:
        """Return a digest of the board's state, so an actor can post that it has nothing to gain there."""
        return digest(totals.tobytes(), repr((float(parameter), self.job.revision)).encode())


def rests_at(posting: Record, fingerprint: bytes) -> bool:
    claimed = posting.get("rests_at")
    return isinstance(claimed, bytes) and claimed == fingerprint
