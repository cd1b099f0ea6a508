"""The base class of rules whose agents are commodities and post their `loads`, one per link."""

from abc import ABC, abstractmethod
from typing import Generic

import numpy as np

from agents.job import Job
from agents.rule import Reading, State, Update
from billboard.codec import Record, digest, vector
from flowmodel.arrays import Floats
from flowmodel.compiled import kernel
from flowmodel.model.paths import Paths
from flowmodel.model.problem import Problem
from flowmodel.model.transform import Transform


class LoadRule(ABC, Generic[State]):
    def __init__(self, job: Job) -> None:
        self.job, self.transform = job.through(self.transform_of)
        self.network = self.job.problem.network
        self.link_count = len(self.network.ids)
        self._most = 2 * float(self.job.problem.demand_loads.sum())
        self._vetted: dict[int, tuple[Record, Floats | None]] = {}

    @staticmethod
    def transform_of(problem: Problem) -> Transform:
        """Return the problem as this rule routes it. Its `job`, entries and postings are of that problem."""
        return Transform(problem)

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
        """Return the sum of the posted loads, with the reader's own as they are now."""
        if reading.sum is None:
            return self._sum_loads(reading)
        summed: Floats = reading.sum.record["loads"]
        if reading.sum.swap is None:
            return summed
        then, now = (0.0 if (loads := self._valid(each)) is None else loads for each in reading.sum.swap)
        return np.maximum(summed + (now - then), 0.0) * self.network.usable

    def incomplete(self, reading: Reading) -> bool:
        """Whether a live actor has yet to repair its posting, so that the totals are not worth acting on."""
        return bool(self._unrepaired(reading) if reading.sum is None else reading.sum.record["incomplete"])

    def add_up(self, reading: Reading) -> Record:
        return {"loads": self._sum_loads(reading), "incomplete": bool(self._unrepaired(reading))}

    def lacking(self, reading: Reading) -> frozenset[int]:
        return self._unrepaired(reading)

    def next_round(self, reading: Reading) -> Record | None:
        return None

    def posted(self, slot: int, posting: Record) -> Floats | None:
        """Return the posting's loads, or None if they are not valid."""
        if slot not in self._vetted or self._vetted[slot][0] is not posting:
            self._vetted[slot] = (posting, self._valid(posting))
        return self._vetted[slot][1]

    def fingerprint(self, totals: Floats, parameter: float = 0.0) -> bytes:
        """Return a digest of the board's state, so an actor can post that it has nothing to gain there."""
        return digest(totals.tobytes(), repr((float(parameter), self.job.revision)).encode())

    def _valid(self, posting: Record) -> Floats | None:
        loads = vector(posting, "loads", np.float64)
        return loads if loads is not None and all_within(loads, self.link_count, self._most) else None

    def _sum_loads(self, reading: Reading) -> Floats:
        totals = np.zeros(self.link_count)
        for slot, posting in reading.postings.items():
            if (loads := self.posted(slot, posting)) is not None:
                totals += loads
        return totals * self.network.usable

    def _unrepaired(self, reading: Reading) -> frozenset[int]:
        postings = reading.postings.items()
        return frozenset(each[0] for each in postings if self.posted(*each) is None) & reading.live


class PricedRule(LoadRule[State]):
    """The interface that the monitor needs from a rule for least congestion."""

    prices_certify = True
    """Whether `prices` tend to a certificate. If not, the monitor finds one by itself."""
    reference_share = 0.01
    """The prices that it finds then aim at this share of the target gap."""

    @abstractmethod
    def prices(self, loads: Floats, shared: Record) -> Floats:
        """Return the prices that the agents have been balancing, which the monitor tries as a certificate."""

    @abstractmethod
    def potential(self, loads: Floats, shared: Record) -> float:
        """Return the value of the function that the agents minimize, expressed as a utilization."""

    def estimate(self, reading: Reading) -> float:
        """Estimate from the postings the excess cost at `prices`. Return 0 if the rule does not post it."""
        return 0.0

    def paths_are_short(self, reading: Reading) -> bool:
        """Whether the paths are about as short as the congestion allows."""
        return False


@kernel
def all_within(values: Floats, count: int, most: float) -> bool:
    """Whether there are `count` values, and all lie between 0 and `most`."""
    within = len(values) == count
    for value in values:
        within &= (value >= 0) & (value <= most)
    return within


def rests_at(posting: Record, fingerprint: bytes) -> bool:
    claimed = posting.get("rests_at")
    return isinstance(claimed, bytes) and claimed == fingerprint
