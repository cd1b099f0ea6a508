"""The sum of all postings, which keeps a step's read the same size however many actors there are.

Any actor may read every posting and post a fresh sum. One does so after half as many commits as there are
actors, and one after the last step that a round lacks, when it also begins the next round. If that actor
stalls, another does it a moment later. A sum is never patched, so no error outlasts the next one.

A sum says after how many commits it was taken, so a reader can put its own latest posting in place of the one
that was summed. Where the actors are few, each adds up the postings itself and posts only to begin a round.
"""

import zlib
from collections import deque
from typing import NamedTuple

from agents.rule import Reader, Reading, Sum, Summable
from billboard.board import ROUND_BYTES, Board, Change, Counts, View
from billboard.codec import Record, decode, encode, seal, unseal

FEW_ACTORS = 4
"""Up to this many actors read all postings at every step, which costs no more than a sum would."""
OLDEST = 2
"""A sum is of no use after this many commits per actor."""
KEPT_POSTINGS = 8
"""An actor that has committed this often since the last sum takes the next one itself."""


class Posted(NamedTuple):
    """A sum as it is on the board."""

    epoch: bytes = b""
    commits: int = 0
    """The number of commits before it was taken."""
    round: int = 0
    """A checksum of the shared record."""
    lacking: int = 0
    """The number of actors whose steps the round still lacked."""
    due: int = 0
    """The board's count of arrivals once they have all come."""
    overdue: tuple[tuple[int, int], ...] = ()
    """The slots that rounds go on without, each with a checksum of its posting. A new posting ends that."""
    record: Record | None = None

    def encode(self) -> bytes:
        return self.round.to_bytes(ROUND_BYTES) + seal(self._asdict())


_NONE = Posted()


class Summer:
    """Reads and posts sums for one slot."""

    def __init__(self, board: Board, slot: int, slots: int, rule: Summable, read: Reader) -> None:
        self.many = slots > FEW_ACTORS
        self.asked = False
        """Whether it falls to this actor to take the next sum."""
        self.latest, self.posts = Posted(), 0
        self.current = False
        """Whether the latest sum is valid, and holds the slot's latest posting."""
        self.seen = 0
        """How many commits the latest reading of a sum holds: those summed, and the slot's own since."""
        self._board, self._slot, self._slots, self._rule, self._read = board, slot, slots, rule, read
        self._opened = (b"", Posted())
        self._taken: tuple[object, bytes, bytes, Reading] | None = None
        """The board as the latest sum left it, with its reading, which holds until the board changes."""
        self._own = deque[tuple[int, bytes]](maxlen=KEPT_POSTINGS)
        """The slot's latest postings, each with the count of commits after it."""

    def read(self, view: View) -> Reading | None:
        """Return the reading of a view that has only the slot's posting, or None if its sum is of no use."""
        posted = self.latest = self._open(view)
        self._follow_own(view)
        summed = [at for at, (commits, _) in enumerate(self._own) if commits <= posted.commits]
        self.current = False
        if posted.record is None or not 0 <= view.counts.commits - posted.commits <= OLDEST * self._slots:
            return None
        if not summed:  # The actor does not know which of its postings was summed.
            self.asked = True
            return None
        (_, then), self.current = self._own[summed[-1]], summed[-1] == len(self._own) - 1
        self.seen = posted.commits + len(self._own) - 1 - summed[-1]
        reading = self._read(view, self._slot)
        swap = None if self.current else (decode(then), reading.postings[self._slot])
        return reading._replace(sum=Sum(posted.record, swap))

    def take(self, view: View, impatient: bool) -> Reading | None:
        """Sum a whole view, end its round if that is due, and return its reading.

        If `impatient`, the actors that the round lacks are overdue. Return None if the round has ended.
        """
        state = view.epoch, view.postings, view.live, view.counts
        if not impatient and self._taken is not None and self._taken[:3] == (state, view.shared, view.sum):
            self.asked = False
            return self._taken[3]
        before, rule, reading = self._open(view), self._rule, self._read(view)
        overdue = {slot for slot, mark in before.overdue if mark == _mark(view, slot)} - {self._slot}
        reading = reading._replace(live=reading.live - overdue | {self._slot})
        if impatient:
            overdue |= rule.lacking(reading) - {self._slot}
            reading = reading._replace(live=reading.live - overdue)
        reading, shared = reading._replace(sum=Sum(record := rule.add_up(reading))), None
        if not (lacking := rule.lacking(reading)) and (following := rule.next_round(reading)) is not None:
            reading = reading._replace(shared=self._read.shared(shared := encode(following)))
            lacking = rule.lacking(reading)
        posted = self.latest = Posted(
            view.epoch,
            view.counts.commits,
            zlib.crc32(shared or view.shared),
            len(lacking),
            view.counts.arrivals + len(lacking),
            tuple((slot, _mark(view, slot)) for slot in sorted(overdue)),
            record if self.many else None,
        )
        self.asked, self.current = False, True
        self._follow_own(view)
        data = view.sum
        if (self.many or shared or posted.overdue != before.overdue) and (
            data := posted.encode()
        ) != view.sum:
            goes_on = posted.round == before.round and 0 < posted.lacking <= before.lacking
            change = Change.SUM if goes_on else Change.ROUND
            if (counts := self._board.post_sum(data, shared, view, change)) is None:
                return None
            self.posts, self._opened = self.posts + 1, (data, posted)
            self.asked = bool(lacking or shared) and counts.arrivals >= posted.due
        self._taken = None if self.asked else (state, shared or view.shared, data, reading)
        return reading

    def note(self, posting: bytes, arrives: bool, counts: Counts) -> None:
        """Take in a commit of this slot."""
        self._own.append((counts.commits, posting))
        halfway = (counts.commits - self.latest.commits) % ((self._slots + 1) // 2) == 0
        self.asked |= halfway or (arrives and counts.arrivals >= self.latest.due)

    def _open(self, view: View) -> Posted:
        """Return the view's sum, or an empty one if it is damaged or was taken for another job."""
        if self._opened[0] != view.sum:
            fields = unseal(view.sum[ROUND_BYTES:])
            posted = Posted(**fields) if tuple(fields) == Posted._fields else Posted()
            self._opened = (
                view.sum,
                posted._replace(overdue=tuple((slot, mark) for slot, mark in posted.overdue)),
            )
        return self._opened[1] if self._opened[1].epoch == view.epoch else _NONE

    def _follow_own(self, view: View) -> None:
        """Begin the list of the slot's postings anew if the board does not bear it out."""
        posting, commits = view.postings.get(self._slot, b""), view.counts.commits
        if not self._own or self._own[-1][1] != posting or self._own[-1][0] > commits:
            self._own.clear()
            self._own.append((commits if posting else 0, posting))


def _mark(view: View, slot: int) -> int:
    return zlib.crc32(view.postings.get(slot, b""))
