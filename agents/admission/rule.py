"""The rules `primal-dual` and `strict`. The algorithm is sequential, so actors decide in rotation.

The job's undecided requests are cut into blocks, which are assigned to the slots round-robin. An entry holds
a slot's decided blocks, and its posting is a copy. An actor decides a block only when every earlier one is on
the board, so each decision meets the prices that it would in one process, and a lost block comes out the
same.
"""

import math
from collections.abc import Mapping
from functools import cached_property

from agents.admission.book import PRIMAL_DUAL, STRICT, Book
from agents.job import Job
from agents.rule import Reading, Update
from billboard.codec import Record, seal, unseal
from flowmodel.model.requests import NO_DECISIONS, Decisions, decisions_from

LEAST_BLOCK, MOST_BLOCKS = 256, 64
Blocks = tuple[bytes, ...]
"""A slot's decided blocks, each a `Decisions` encoded by `seal`."""


class Admission:
    def __init__(self, job: Job) -> None:
        self.job, self.final = job, job.decided or NO_DECISIONS
        waiting = len(job.problem.demands) - len(self.final.verdict)
        self._size = max(LEAST_BLOCK, math.ceil(waiting / MOST_BLOCKS))
        self._count = math.ceil(waiting / self._size)
        self._stamp = f"{job.revision} {len(self.final.verdict)} {waiting}"
        self._entered: list[bytes] = []
        """The blocks that have been applied to `_book`."""

    def entry(self, slot: int, state: Blocks) -> Record:
        return {"stamp": self._stamp, "blocks": list(state)}

    def state(self, slot: int, entry: Record) -> Blocks | None:
        blocks, ours = entry.get("blocks"), range(slot, self._count, self.job.slots)
        if str(entry.get("stamp")) != self._stamp or not isinstance(blocks, list) or len(blocks) > len(ours):
            return None
        sound = all(
            isinstance(block, bytes) and unseal(block).get("number") == number
            for block, number in zip(blocks, ours, strict=False)
        )
        return tuple(blocks) if sound else None

    def repair(self, slot: int, entry: Record, reading: Reading) -> Update[Blocks] | None:
        state = self.state(slot, entry)
        if state is not None and state == self.state(slot, reading.postings[slot]):
            return None
        return Update(self.entry(slot, state or ()), state or ())

    def step(self, slot: int, state: Blocks, reading: Reading) -> Update[Blocks] | None:
        number, known = slot + len(state) * self.job.slots, self._in_order(reading.postings)
        if number >= self._count or len(known) < number:
            return None
        for block in known[len(self._entered) : number]:
            self._book.enter(open_block(block))
            self._entered.append(block)
        if len(self._entered) == number:
            count = min(self._size, len(self.job.problem.demands) - self._book.count)
            decisions = self._book.decide(count, STRICT if self.job.tuning.rule == "strict" else PRIMAL_DUAL)
            self._entered.append(seal({"number": number, "decisions": decisions}))
        blocks = (*state, self._entered[number])
        return Update(self.entry(slot, blocks), blocks)

    def settled(self, reading: Reading) -> bool:
        return len(self._in_order(reading.postings)) == self._count

    def decided(self, records: Mapping[int, Record]) -> list[Decisions]:
        """Return the blocks in these entries or postings, in order, up to the first that is missing."""
        return [open_block(block) for block in self._in_order(records)]

    def _in_order(self, records: Mapping[int, Record]) -> list[bytes]:
        states = [self.state(slot, records.get(slot, {})) or () for slot in range(self.job.slots)]
        count = min(slot + len(state) * len(states) for slot, state in enumerate(states))
        return [
            states[number % len(states)][number // len(states)] for number in range(min(count, self._count))
        ]

    @cached_property
    def _book(self) -> Book:
        book = Book(self.job.problem)
        book.enter(self.final)
        return book


def open_block(block: bytes) -> Decisions:
    return decisions_from(unseal(block)["decisions"])
