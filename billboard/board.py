"""The protocol of a board, which stores bytes and knows nothing of routing.

Each actor has a numbered *slot* with two records that it alone writes: an *entry*, which holds its agents'
whole state, and a small *posting* derived from the entry, which is all that the other actors read. A step
that changes little of a large entry writes only an *amendment*, which replaces the slot's last one.
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple, Protocol

from billboard.codec import Record, decode

MONITOR = -1
"""The monitor's slot. It has a lease and a fence, but no entry."""

LEASE_SECONDS = 5.0
LONGEST_TURN = 2.0
AMENDMENT = "+"
"""In the table of entries, the key of a slot's amendment is its number followed by this."""

Document = Literal["job", "shared", "report", "history", "slowdowns"]
Table = Literal["postings", "entries", "heartbeats", "requests", "replies"]


class BoardUnavailable(Exception):
    """The board cannot be used just now. The message has the server's words, if there are any."""


class BoardRefuses(BoardUnavailable):
    """The server refuses a command, and will do so again until someone changes its settings."""


class Fenced(Exception):
    """A later incarnation has claimed the slot."""


class View(NamedTuple):
    """The board at one instant."""

    version: bytes
    """A value that changes at every commit, and never repeats."""
    epoch: bytes
    """The digest of the job."""
    shared: bytes
    postings: Mapping[int, bytes]
    live: frozenset[int]
    """The slots whose leases have not expired."""
    entry_size: int
    """The length of the reader's own entry, with its amendment."""
    slowdowns: bytes
    clock: float
    """The time in seconds by the board's clock, which is the only clock that hosts share."""


class Entry(NamedTuple):
    """A slot's whole state, as it is stored."""

    base: bytes = b""
    amendment: bytes = b""

    def decode(self) -> Record:
        """Return the fields of the base, overridden by those of the amendment."""
        return {**decode(self.base), **decode(self.amendment)}


class Write(NamedTuple):
    """The data of one commit. A part that is None is kept, but a new entry drops the old amendment."""

    posting: bytes
    entry: bytes | None = None
    shared: bytes | None = None
    amendment: bytes | None = None
    continues: bool = False
    """Whether it builds on what the slot held. It is then refused if the slot's posting is gone, so that no
    state from before a wipe comes back after it."""


class Board(Protocol):
    """The store through which actors communicate. Every method is atomic, and may raise BoardUnavailable."""

    def publish(self, job: bytes) -> None:
        """Store a job, which begins a new epoch."""

    def claim(self, slot: int) -> int:
        """Return a new incarnation of the slot, which fences out every earlier one. It holds no lease yet."""

    def heartbeat(self, slot: int, incarnation: int, news: bytes) -> None:
        """Renew the lease and store the actor's status. Raise Fenced if the slot has a later incarnation."""

    def read(self, slot: int = MONITOR) -> View: ...

    def reserve(self, slot: int, seconds: float) -> View | None:
        """Take the turn to commit and return a view, or return None if another slot has the turn.

        The turn lasts until the slot commits, or for `seconds`, up to LONGEST_TURN.

        Turns only spare actors from preparing commits that would lose, and slow actors from always losing.
        Safety rests on the version that `commit` checks.
        """

    def snapshot(self) -> tuple[View, Mapping[int, Entry]]:
        """Return a view and every slot's entry, all from the same instant."""

    def commit(self, slot: int, incarnation: int, write: Write, epoch: bytes, version: bytes | None) -> bool:
        """Write if the board has this epoch and, unless it is None, this version. Return whether it did.

        Raise Fenced if the slot has a later incarnation.
        """

    def wait(self, version: bytes, timeout: float) -> None:
        """Return once the board's version differs from this one, or after the timeout."""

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
    """Return the entries by slot number, each with its amendment."""
    return {slot: Entry(data, rows.get(f"{slot}{AMENDMENT}", b"")) for slot, data in by_slot(rows).items()}


def stored_entry(board: Board, slot: int) -> Entry:
    """Return one slot's entry. It takes two reads, so only the slot's writer is sure of a matching pair."""
    return Entry(board.row("entries", str(slot)), board.row("entries", f"{slot}{AMENDMENT}"))


def is_slot(key: str) -> bool:
    return key == str(MONITOR) or (key.isascii() and key.isdigit() and len(key) < 10)
