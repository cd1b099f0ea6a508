"""Strict priorities for throughput: each priority descends in the room that the more important ones leave.

An actor hosts commodities of one priority. Each priority has its own plan, controls, multipliers and room, in
a record of its own within the shared one. All priorities descend at once and end their rounds together, and
the end of a round gives each the room that the postings of the more important ones then leave.
"""

from collections.abc import Iterator

import numpy as np

from agents.base.load_rule import all_within
from agents.descent.flows import Parts
from agents.descent.throughput import ROOM, ThroughputDescent
from agents.job import Job
from agents.rule import Reading, Rule, Sum, Update
from billboard.codec import Record, vector
from flowmodel.arrays import Floats
from flowmodel.model.priorities import rooms_left, tier_count, tiers_of


def throughput_rule(job: Job) -> Rule[Parts]:
    return ThroughputDescent(job) if tier_count(job.problem.demands) == 1 else Prioritized(job)


class Prioritized:
    def __init__(self, job: Job) -> None:
        self._network, tiers = job.problem.network, np.zeros(job.slots, np.int64)
        tiers[job.owner] = tiers_of(job.problem.demands)
        self._tier: list[int] = tiers.tolist()
        self.rules = [ThroughputDescent(job, tier) for tier in range(tier_count(job.problem.demands))]
        self.slots: list[list[int]] = [
            np.flatnonzero(tiers == tier).tolist() for tier in range(len(self.rules))
        ]

    def entry(self, slot: int, state: Parts) -> Record:
        return self._rule(slot).entry(slot, state)

    def state(self, slot: int, entry: Record) -> Parts | None:
        return self._rule(slot).state(slot, entry)

    def repair(self, slot: int, entry: Record, reading: Reading) -> Update[Parts] | None:
        return self._rule(slot).repair(slot, entry, self._scope(self._tier[slot], reading))

    def step(self, slot: int, state: Parts, reading: Reading) -> Update[Parts] | None:
        return self._rule(slot).step(slot, state, self._scope(self._tier[slot], reading))

    def add_up(self, reading: Reading) -> Record:
        return {_key(tier): rule.add_up(self._scope(tier, reading)) for tier, rule in enumerate(self.rules)}

    def lacking(self, reading: Reading) -> frozenset[int]:
        scopes = ((rule, self._scope(tier, reading)) for tier, rule in enumerate(self.rules))
        return frozenset(slot for rule, scope in scopes for slot in rule.lacking(scope))

    def next_round(self, reading: Reading) -> Record | None:
        records, moved = {}, False
        for tier, (rule, room) in enumerate(zip(self.rules, self._rooms(reading), strict=True)):
            scope = self._scope(tier, reading)
            following = rule.next_round(scope) if scope.live else None
            moved |= following is not None or not np.array_equal(room, rule.room(scope.shared))
            records[_key(tier)] = {**(following or scope.shared), ROOM: room}
        return records if moved else None

    def settled(self, reading: Reading) -> bool:
        for tier, (rule, room) in enumerate(zip(self.rules, self._rooms(reading), strict=True)):
            scope = self._scope(tier, reading)
            if not (np.array_equal(room, rule.room(scope.shared)) and rule.settled(scope)):
                return False
        return True

    def _scope(self, tier: int, reading: Reading) -> Reading:
        """Return the board as one priority sees it."""
        slots, summed = self.slots[tier], reading.sum
        return Reading(
            {slot: reading.postings[slot] for slot in slots if slot in reading.postings},
            own_record(tier, reading.shared),
            reading.live.intersection(slots),
            None if summed is None else Sum(summed.record[_key(tier)], summed.swap),
        )

    def _rooms(self, reading: Reading) -> Iterator[Floats]:
        def loads_of(tier: int) -> Floats:
            return np.asarray(
                sum(self._given_loads(slot, reading.postings[slot]) for slot in self.slots[tier])
            )

        return rooms_left(self._network, len(self.rules), loads_of)

    def _rule(self, slot: int) -> ThroughputDescent:
        return self.rules[self._tier[slot]]

    def _given_loads(self, slot: int, posting: Record) -> Floats | float:
        """Return a slot's trimmed loads if it has posted them, and otherwise its loads."""
        links, fitted = len(self._network.ids), vector(posting, "fitted", np.float64)
        if (loads := self._rule(slot).posted(slot, posting)) is None:
            return 0.0
        return fitted if fitted is not None and all_within(fitted, links, 1e300) else loads[:links]


def own_record(tier: int, shared: Record) -> Record:
    """Return a priority's part of the shared record."""
    return record if isinstance(record := shared.get(_key(tier)), dict) else {}


def _key(tier: int) -> str:
    return f"tier {tier}"
