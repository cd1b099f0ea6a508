"""A board for threads of one process."""

import itertools
import threading
import time
from collections import defaultdict
from collections.abc import Mapping

from billboard.board import (
    LAYERS,
    LEASE_SECONDS,
    MONITOR,
    ROUND_BYTES,
    Change,
    Counts,
    Document,
    Entry,
    Fenced,
    Table,
    View,
    Write,
    by_slot,
    entries_in,
)
from billboard.codec import digest


class MemoryBoard:
    """An implementation of `Board` that keeps its data in memory. A mutex makes each method atomic."""

    def __init__(self, lease: float = LEASE_SECONDS) -> None:
        self._lease = lease
        self._atomic = threading.RLock()
        self._serial = itertools.count(1)
        self._documents: dict[str, bytes] = {}
        self._tables: dict[str, dict[str, bytes]] = defaultdict(dict)
        self._fences: dict[int, int] = {}
        self._expiries: dict[int, float] = {}
        """When each lease ends, the earliest first."""
        self._counts = Counts()
        self._unstepped: set[int] = set()
        self._rung = dict.fromkeys(Change, 0)
        self._bells: dict[Change, threading.Event] = {}
        """What the threads wait on. `_rung` has the version at which each bell last rang."""

    def publish(self, job: bytes) -> None:
        epoch = digest(job)
        with self._atomic:
            self._documents.update(job=job, epoch=epoch)
            self._advance(Change.ROUND)

    def claim(self, slot: int) -> int:
        with self._atomic:
            self._expiries.pop(slot, None)
            self._fences[slot] = next(self._serial)
            return self._fences[slot]

    def heartbeat(self, slot: int, incarnation: int, status: bytes) -> None:
        with self._atomic:
            self._renew(slot, incarnation)
            self._tables["heartbeats"][str(slot)] = status

    def end_lease(self, slot: int) -> None:
        with self._atomic:
            self._expiries.pop(slot, None)

    def read(self, slot: int = MONITOR, whole: bool = True) -> View:
        with self._atomic:
            now, documents, postings = time.monotonic(), self._documents, self._tables["postings"]
            while self._expiries and self._expiries[oldest := next(iter(self._expiries))] <= now:
                del self._expiries[oldest]
            own = postings.get(str(slot))
            return View(
                documents.get("version", b""),
                documents.get("epoch", b""),
                documents.get("shared", b""),
                by_slot(postings) if whole else {} if own is None else {slot: own},
                frozenset(self._expiries if whole else ()),
                sum(map(len, self._entry(slot))),
                documents.get("slowdowns", b""),
                now,
                whole,
                documents.get("sum", b""),
                self._counts,
            )

    def live(self) -> frozenset[int]:
        return self.read().live

    def snapshot(self) -> tuple[View, Mapping[int, Entry]]:
        with self._atomic:
            return self.read(), entries_in(self._tables["entries"])

    def commit(self, slot: int, incarnation: int, write: Write, epoch: bytes) -> Counts | None:
        with self._atomic:
            self._renew(slot, incarnation)
            lost = write.continues and str(slot) not in self._tables["postings"]
            if lost or epoch != self._documents.get("epoch"):
                return None
            self._tables["postings"][str(slot)] = write.posting
            for layer, data in zip(LAYERS, write.onto(self._entry(slot)), strict=True):
                self.set_row("entries", f"{slot}{layer}", data or None)
            if write.shared is not None:
                self._documents["shared"] = write.shared
            self._count(slot, write)
            self._advance(Change.COMMIT)
            return self._counts

    def post_sum(self, data: bytes, shared: bytes | None, read: View, change: Change) -> Counts | None:
        with self._atomic:
            if (read.epoch, read.sum[:ROUND_BYTES]) != (
                self._documents.get("epoch"),
                self.get("sum")[:ROUND_BYTES],
            ):
                return None
            self._documents.update({"sum": data} if shared is None else {"sum": data, "shared": shared})
            self._advance(change)
            return self._counts

    def wait(self, version: bytes, timeout: float, change: Change = Change.COMMIT) -> bool:
        with self._atomic:
            current = self._documents.get("version", b"")
            if current != version and not (current and self._rung[change] <= int(version or 0)):
                return True
            bell = self._bells.get(change) or self._bells.setdefault(change, threading.Event())
        return bell.wait(timeout)

    def get(self, document: Document) -> bytes:
        return self._documents.get(document, b"")

    def put(self, document: Document, data: bytes) -> None:
        with self._atomic:
            self._documents[document] = data

    def row(self, table: Table, key: str) -> bytes:
        with self._atomic:
            return self._tables[table].get(key, b"")

    def rows(self, table: Table) -> dict[str, bytes]:
        with self._atomic:
            return dict(self._tables[table])

    def set_row(self, table: Table, key: str, data: bytes | None) -> None:
        with self._atomic:
            if data is None:
                self._tables[table].pop(key, None)
            else:
                self._tables[table][key] = data

    def wipe(self) -> None:
        with self._atomic:
            for part in (self._documents, self._tables, self._fences, self._expiries, self._unstepped):
                part.clear()
            self._counts = Counts()
            self.close()

    def close(self) -> None:
        with self._atomic:
            while self._bells:
                self._bells.popitem()[1].set()

    def _count(self, slot: int, write: Write) -> None:
        (commits, arrivals, rounds), now = self._counts, time.monotonic()
        if not self._unstepped:
            self._unstepped = self._expiries.keys() - {MONITOR}
        self._unstepped.discard(slot)
        if not any(self._expiries.get(other, now) > now for other in self._unstepped):
            self._unstepped.clear()
        self._counts = Counts(commits + 1, arrivals + write.arrives, rounds + (not self._unstepped))
        if write.seen is not None and write.seen <= commits:
            unseen, table = str(commits - write.seen), self._tables["staleness"]
            key = unseen[:3].ljust(len(unseen), "0")
            table[key] = b"%d" % (int(steps) + 1 if (steps := table.get(key, b"")).isdigit() else 1)

    def _entry(self, slot: int) -> Entry:
        rows = self._tables["entries"]
        return Entry(*[rows.get(f"{slot}{layer}", b"") for layer in LAYERS])

    def _renew(self, slot: int, incarnation: int) -> None:
        if self._fences.get(slot, 0) > incarnation:
            raise Fenced(f"slot {slot} has a later incarnation")
        self._fences[slot] = incarnation
        self._expiries.pop(slot, None)
        self._expiries[slot] = time.monotonic() + self._lease

    def _advance(self, change: Change) -> None:
        self._documents["version"] = b"%d" % (serial := next(self._serial))
        for kind in list(Change)[: change + 1]:
            self._rung[kind] = serial
            if (bell := self._bells.pop(kind, None)) is not None:
                bell.set()
