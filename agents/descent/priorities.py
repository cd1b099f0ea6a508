"""Strict priorities for throughput: each priority descends in the room that the more important ones leave.

An actor hosts commodities of one priority. Each priority has its own plan, controls and multipliers, in a
record of its own within the shared one. It reads the postings of the more important priorities, and never
those of the less important. Nothing puts the priorities in sequence, but a step is deferred while a more
important priority is still moving, since its room is about to change.
"""

from functools import partial

import numpy as np

from agents.descent.flows import Flows
from agents.descent.throughput import ROOM, ThroughputDescent
from agents.job import Job
from agents.rule import Deferred, Move, Reading, Rule, Update
from billboard.codec import Record, vector
from flowmodel.arrays import Floats
from flowmodel.model.priorities import room_left, tiers_of


def throughput_rule(job: Job) -> Rule[Flows]:
    return ThroughputDescent(job) if len(job.problem.demands.class_names) == 1 else Prioritized(job)


class Prioritized:
    def __init__(self, job: Job) -> None:
        self._network, tiers = job.problem.network, np.zeros(job.slots, np.int64)
        tiers[job.owner] = tiers_of(job.problem.demands)
        self._tier: list[int] = tiers.tolist()
        self.rules = [ThroughputDescent(job, tier) for tier in range(len(job.problem.demands.class_names))]
        self.slots: list[list[int]] = [
            np.flatnonzero(tiers == tier).tolist() for tier in range(len(self.rules))
        ]

    def entry(self, slot: int, state: Flows) -> Record:
        return self._rule(slot).entry(slot, state)

    def state(self, slot: int, entry: Record) -> Flows | None:
        return self._rule(slot).state(slot, entry)

    def repair(self, slot: int, entry: Record, reading: Reading) -> Update[Flows] | None:
        return self._rule(slot).repair(slot, entry, self.scope(self._tier[slot], reading))

    def step(self, slot: int, state: Flows, reading: Reading) -> Move[Flows] | Deferred[Flows] | None:
        above = (
            other for other in reading.live & reading.postings.keys() if self._tier[other] < self._tier[slot]
        )
        if any("fitted" not in reading.postings[other] for other in above):
            return Deferred(partial(self._step_anyway, slot, state, reading))
        move = self._rule(slot).step(slot, state, self.scope(self._tier[slot], reading))
        if isinstance(move, Deferred):
            return Deferred(lambda: self._widen(slot, move.anyway()))
        return self._widen(slot, move)

    def settled(self, reading: Reading) -> bool:
        return all(rule.settled(self.scope(tier, reading)) for tier, rule in enumerate(self.rules))

    def scope(self, tier: int, reading: Reading) -> Reading:
        """Return the board as one priority sees it."""
        given = np.zeros(len(self._network.ids))
        for slots in self.slots[:tier]:
            for slot in slots:
                given += self._given_loads(slot, reading.postings[slot])
        slots, shared = self.slots[tier], own_record(tier, reading.shared)
        postings = {slot: reading.postings[slot] for slot in slots}
        return Reading(
            postings, {**shared, ROOM: room_left(self._network, given)}, reading.live.intersection(slots)
        )

    def _rule(self, slot: int) -> ThroughputDescent:
        return self.rules[self._tier[slot]]

    def _given_loads(self, slot: int, posting: Record) -> Floats | float:
        """Return a slot's trimmed loads if it has posted them, and otherwise its loads."""
        loads, fitted = self._rule(slot).posted(slot, posting), vector(posting, "fitted", np.float64)
        if loads is None:
            return 0.0
        if (
            fitted is not None
            and len(fitted) == len(self._network.ids)
            and 0 <= fitted.min() <= fitted.max() < 1e300
        ):
            return fitted
        return loads[: len(self._network.ids)]

    def _step_anyway(self, slot: int, state: Flows, reading: Reading) -> Move[Flows] | None:
        move = self._rule(slot).step(slot, state, self.scope(self._tier[slot], reading))
        return self._widen(slot, move.anyway() if isinstance(move, Deferred) else move)

    def _widen(self, slot: int, move: Move[Flows] | None) -> Move[Flows] | None:
        """Turn the move of one priority's rule into a move on the whole board."""
        if move is None:
            return None
        tier, settle = self._tier[slot], move.settle

        def settle_on_board(reading: Reading) -> Update[Flows]:
            update = settle(self.scope(tier, reading))
            if update.shared is None:
                return update
            records = {_key(each): own_record(each, reading.shared) for each in range(len(self.rules))}
            return update._replace(shared=records | {_key(tier): update.shared})

        return move._replace(settle=settle_on_board)


def own_record(tier: int, shared: Record) -> Record:
    """Return a priority's part of the shared record."""
    return record if isinstance(record := shared.get(_key(tier)), dict) else {}


def _key(tier: int) -> str:
    return f"tier {tier}"
