"""The protocol of a board, which stores bytes and knows nothing of routing.

Each actor has a numbered *slot* with two records that it alone writes: an *entry*, which holds its agents'
whole state, and a small *posting* derived from the entry, which is all that the other actors read. An entry
has up to three layers, so that a step writes only what changed: a *base*, an *edit* of the base, and an
*amendment* to both. Writing a layer drops those above it.

Where actors are many, any of them may post a *sum* of all postings, which steps read in their place.
"""

from collections.abc import Mapping
from enum import IntEnum
from typing import Literal, NamedTuple, Protocol

from billboard.codec import Record, decode

MONITOR = -1
"""The monitor's slot. It has a lease and a fence, but no entry."""

LEASE_SECONDS = 5.0
ROUND_BYTES = 8
"""A sum begins with this many bytes that name its round."""
BASE, EDIT, AMENDMENT = LAYERS = ("", "~", "+")
"""In the table of entries, the key of a layer is the slot's number followed by one of these."""

Document = Literal["job", "coming", "shared", "sum", "report", "history", "slowdowns", "earlier"]
Table = Literal["postings", "entries", "heartbeats", "requests", "replies", "staleness"]


class BoardUnavailable(Exception):
    """The board cannot be used just now. The message has the server's words, if there are any."""


class BoardRefuses(BoardUnavailable):
    """The server refuses a command, and will do so again until someone changes its settings."""


class Fenced(Exception):
    """A later incarnation has claimed the slot."""


class Change(IntEnum):
    """What an actor may wait for. Each kind also wakes those who wait for an earlier one."""

    COMMIT = 0
    SUM = 1
    ROUND = 2
    """A new job counts as a new round."""


class Counts(NamedTuple):
    """How many commits there have been since the board was last empty, and how many of them were arrivals."""

    commits: int = 0
    arrivals: int = 0
    rounds: int = 0
    """A round has passed once every actor that was live at its first commit has committed or died."""


class View(NamedTuple):
    """The board at one instant."""

    version: bytes
    """A value that changes at every commit, sum and job, and never repeats."""
    epoch: bytes
    """The digest of the job."""
    shared: bytes
    postings: Mapping[int, bytes]
    """Every slot's posting if the view is `whole`, or else only the reader's own."""
    live: frozenset[int]
    """The slots whose leases have not expired. It is empty unless the view is `whole`."""
    entry_size: int
    """The length of the reader's own entry, in all its layers."""
    slowdowns: bytes
    clock: float
    """The time in seconds by the board's clock, which is the only clock that hosts share."""
    whole: bool = True
    sum: bytes = b""
    counts: Counts = Counts()


class Entry(NamedTuple):
    """A slot's whole state, as it is stored."""

    base: bytes = b""
    edit: bytes = b""
    amendment: bytes = b""

    def decode(self) -> Record:
        """Return the fields of the base, overridden by those of the layers above it."""
        return {**decode(self.base), **decode(self.edit), **decode(self.amendment)}


class Write(NamedTuple):
    """The data of one commit. A part that is None is kept, unless it is a layer above a new one."""

    posting: bytes
    entry: bytes | None = None
    shared: bytes | None = None
    amendment: bytes | None = None
    continues: bool = False
    """Whether it builds on what the slot held. It is then refused if the slot's posting is gone, so that no
    state from before a wipe comes back after it."""
    edit: bytes | None = None
    arrives: bool = False
    """Whether it is a step that the rule's current round lacks."""
    seen: int | None = None
    """How many of the board's commits the step knew of. The table `staleness` counts the steps by how many
    they did not, to three digits."""

    def onto(self, old: Entry) -> Entry:
        """Return the entry that this commit makes of the old one."""
        if self.entry is not None:
            old = Entry(self.entry)
        if self.edit is not None:
            old = Entry(old.base, self.edit)
        return old if self.amendment is None else Entry(old.base, old.edit, self.amendment)


class Board(Protocol):
    """The store through which actors communicate. Every method is atomic, and may raise BoardUnavailable."""

    def publish(self, job: bytes) -> None:
        """Store a job, which begins a new epoch."""

    def claim(self, slot: int) -> int:
        """Return a new incarnation of the slot, which fences out every earlier one. It holds no lease yet."""

    def heartbeat(self, slot: int, incarnation: int, status: bytes) -> None:
        """Renew the lease and store the actor's status. Raise Fenced if the slot has a later incarnation."""

    def end_lease(self, slot: int) -> None:
        """End the slot's lease early, without fencing anyone out. Its next heartbeat or commit renews it."""

    def read(self, slot: int = MONITOR, whole: bool = True) -> View: ...

    def live(self) -> frozenset[int]:
        """Return the slots whose leases have not expired, without reading their postings."""

    def snapshot(self) -> tuple[View, Mapping[int, Entry]]:
        """Return a view and every slot's entry, all from the same instant."""

    def commit(self, slot: int, incarnation: int, write: Write, epoch: bytes) -> Counts | None:
        """Write if the board has this epoch, and return the new counts. No other actor can hold this up.

        Raise Fenced if the slot has a later incarnation.
        """

    def post_sum(self, data: bytes, shared: bytes | None, read: View, change: Change) -> Counts | None:
        """Store a sum, and any new shared record, unless the job or the round has changed since that view."""

    def wait(self, version: bytes, timeout: float, change: Change = Change.COMMIT) -> bool:
        """Wait for such a change later than this version, and return whether one came in time."""

    def get(self, document: Document) -> bytes: ...

    def put(self, document: Document, data: bytes) -> None: ...

    def row(self, table: Table, key: str) -> bytes: ...

    def rows(self, table: Table) -> dict[str, bytes]: ...

    def set_row(self, table: Table, key: str, data: bytes | None) -> None:
        """Write a row, or delete it, with no fence and no new version."""

    def wipe(self) -> None:
        """Delete everything of this run, and nothing else."""

    def close(self) -> None: ...


def by_slot(rows: Mapping[str, bytes]) -> dict[int, bytes]:
    """Return a table's rows by slot number, leaving out those whose key is not a number."""
    return {int(key): data for key, data in rows.items() if is_slot(key)}


def entries_in(rows: Mapping[str, bytes]) -> dict[int, Entry]:
    """Return the entries by slot number, each with all its layers."""
    return {slot: Entry(*(rows.get(f"{slot}{layer}", b"") for layer in LAYERS)) for slot in by_slot(rows)}


def stored_entry(board: Board, slot: int) -> Entry:
    """Return one slot's entry. It takes several reads, so only the slot's writer is sure that they match."""
    return Entry(*(board.row("entries", f"{slot}{layer}") for layer in LAYERS))


def is_slot(key: str) -> bool:
    return key == str(MONITOR) or (key.isascii() and key.isdigit() and len(key) < 10)
