"""An actor's memory of what its slot holds, which spares it reading and checking its entry at every step."""

import time
from typing import Any, NamedTuple

from billboard.board import Board, Entry, View, Write, stored_entry

AUDIT_SHARE = 0.01
"""The largest share of one core that all actors together spend on audits."""
LONGEST_AUDIT_PAUSE = 20.0


class Held(NamedTuple):
    posting: bytes
    entry: Entry
    size: int
    """The entry's length as the board tells it."""
    state: Any


class SlotCache:
    """A cache of one slot. It is valid only while the board agrees with it."""

    def __init__(self, board: Board, slot: int) -> None:
        self.held: Held | None = None
        self._board, self._slot, self._next_audit = board, slot, 0.0

    def agrees_with(self, view: View) -> bool:
        """Whether the board still has what this actor last wrote."""
        held = self.held
        return held is not None and (held.posting, held.size) == (
            view.postings.get(self._slot),
            view.entry_size,
        )

    def fill(self, view: View, entry: Entry, state: Any) -> None:
        self.held = Held(view.postings[self._slot], entry, view.entry_size, state)

    def note(self, write: Write, state: Any) -> None:
        """Take in an accepted commit. `state` is None if it changed only the posting."""
        if state is not None and (self.held is not None or write.entry is not None):
            entry = write.onto(self.held.entry if self.held else Entry())
            self.held = Held(write.posting, entry, sum(map(len, entry)), state)
        elif self.held is not None:
            self.held = self.held._replace(posting=write.posting)

    def audit(self, slots: int) -> None:
        """Drop the cache if the entry was damaged in a way that left its length and posting alone."""
        began, worked = time.monotonic(), time.thread_time()
        if self.held is not None and began >= self._next_audit:
            if stored_entry(self._board, self._slot) != self.held.entry:
                self.held = None
            self._next_audit = began + min(
                (time.thread_time() - worked) * slots / AUDIT_SHARE, LONGEST_AUDIT_PAUSE
            )
