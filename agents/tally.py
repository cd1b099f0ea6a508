"""The tally of link loads, which keeps a step's read the same size however many actors there are.

During its turn, an actor takes its old loads off the tally and adds its new ones. The tally is only a cache
of the postings, and a *recount* sums them afresh. That happens at the last commit of each round, after a
repair, and whenever the tally fails its checksum, which also covers the job, the shared record and the number
of live actors. So an error outlives no round, and a recount costs one posting per commit.
"""

import struct
import zlib
from typing import Any

import numpy as np

from agents.base.load_rule import LoadRule
from agents.rule import Reading, Tally, Update
from billboard.board import View

FEW_ACTORS = 4
"""Up to this many actors read all postings at every step, which is no more than a tally would cost."""
OLDEST = 2
"""A round that goes on for this many commits per actor is recounted before its end."""

_HEADER = struct.Struct("<4i16s")
_CHECKSUM_BYTES = 4


class Tallier:
    """Reads and writes the tally for one slot."""

    def __init__(self, rule: LoadRule[Any], slot: int) -> None:
        self._rule, self._slot = rule, slot
        self._shared = (b"", 0)
        """The latest shared record, with its checksum."""

    def read(self, view: View) -> Tally | None:
        """Return the view's tally, unless it is damaged or was made for another state of the board."""
        body = memoryview(view.tally)[_CHECKSUM_BYTES:]
        if len(body) != _HEADER.size + 8 * self._rule.link_count:
            return None
        if view.tally[:_CHECKSUM_BYTES] != self._checksum(body, view):
            return None
        return Tally(np.frombuffer(body, offset=_HEADER.size).copy(), *_HEADER.unpack_from(body))

    def encode(self, tally: Tally, view: View) -> bytes:
        """Encode the tally for a board with this view's job, shared record and live actors."""
        body = _HEADER.pack(*tally[1:]) + tally.loads.tobytes()
        return self._checksum(body, view) + body

    def recount_is_due(self, reading: Reading, damaged: bool) -> bool:
        """Whether the slot's next commit needs all postings. `damaged` is true if it lost its own."""
        if (tally := reading.tally) is None or tally.age >= OLDEST * self._rule.job.slots:
            return True
        lacks_posting = self._rule.posted(self._slot, reading.postings[self._slot]) is None
        if tally.missing:
            return tally.missing <= lacks_posting
        return damaged or lacks_posting or not self._rule.others_pending(self._slot, reading)

    def count(self, reading: Reading) -> Tally:
        """Return the tally of a reading that has every posting."""
        rule, loads = self._rule, self._rule.totals(reading)
        current = rule.round_of(loads, reading.shared)
        live = [(slot, posting) for slot, posting in reading.postings.items() if slot in reading.live]
        missing = sum(rule.posted(*each) is None for each in live)
        pending = sum(rule.owes(*each, current, reading.shared) for each in live)
        return Tally(loads, len(live), missing, pending, 0, current)

    def after(self, reading: Reading, update: Update[Any]) -> Tally:
        """Return the tally once the update is committed on the board of that reading."""
        rule, slot, tally = self._rule, self._slot, reading.tally
        shared = reading.shared if update.shared is None else update.shared
        if tally is None:
            return self.count(Reading({**reading.postings, slot: update.posting}, shared, reading.live))
        old, new = rule.posted(slot, reading.postings[slot]), update.posting["loads"]
        loads = tally.loads
        if new is not old:
            loads = np.maximum(loads + (new if old is None else new - old), 0.0) * rule.network.usable
        current = rule.round_of(loads, shared)
        others = rule.others_pending(slot, reading) if current == tally.round else max(tally.live - 1, 0)
        pending = others + rule.owes(slot, update.posting, current, shared)
        return Tally(loads, tally.live, tally.missing - (old is None), pending, tally.age + 1, current)

    def agrees(self, tally: Tally, reading: Reading) -> bool:
        """Whether the tally is, to the last bit, what a recount of this whole reading would find."""
        true = self.count(reading)
        return np.array_equal(tally.loads, true.loads) and tally[1:] == true._replace(age=tally.age)[1:]

    def _checksum(self, body: bytes | memoryview, view: View) -> bytes:
        if self._shared[0] != view.shared:
            self._shared = view.shared, zlib.crc32(view.shared)
        setting = zlib.crc32(b"%b %d" % (view.epoch, view.live_count), self._shared[1])
        return zlib.crc32(body, setting).to_bytes(_CHECKSUM_BYTES)
