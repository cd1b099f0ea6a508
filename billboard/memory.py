"""A board for threads of one process."""

import itertools
import threading
import time
from collections import defaultdict
from collections.abc import Mapping

from billboard.board import (
    AMENDMENT,
    LEASE_SECONDS,
    LONGEST_TURN,
    MONITOR,
    Document,
    Entry,
    Fenced,
    Table,
    View,
    Write,
    by_slot,
    entries_in,
    stored_entry,
)
from billboard.codec import digest


class MemoryBoard:
    """An implementation of `Board` that keeps its data in memory, under one lock."""

    def __init__(self, lease: float = LEASE_SECONDS) -> None:
        self._lease = lease
        self._changed = threading.Condition()
        self._serial = itertools.count(1)
        self._documents: dict[str, bytes] = {}
        self._tables: dict[str, dict[str, bytes]] = defaultdict(dict)
        self._fences: dict[int, int] = {}
        self._expiries: dict[int, float] = {}
        self._turn = (MONITOR, 0.0)

    def publish(self, job: bytes) -> None:
        epoch = digest(job)
        with self._changed:
            self._documents.update(job=job, epoch=epoch)
            self._advance()

    def claim(self, slot: int) -> int:
        with self._changed:
            self._expiries.pop(slot, None)
            self._fences[slot] = next(self._serial)
            return self._fences[slot]

    def heartbeat(self, slot: int, incarnation: int, news: bytes) -> None:
        with self._changed:
            self._renew(slot, incarnation)
            self._tables["heartbeats"][str(slot)] = news

    def read(self, slot: int = MONITOR) -> View:
        with self._changed:
            now = time.monotonic()
            return View(
                self._documents.get("version", b""),
                self._documents.get("epoch", b""),
                self.get("shared"),
                by_slot(self._tables["postings"]),
                frozenset(slot for slot, expiry in self._expiries.items() if expiry > now),
                sum(map(len, stored_entry(self, slot))),
                self.get("slowdowns"),
                now,
            )

    def reserve(self, slot: int, seconds: float) -> View | None:
        with self._changed:
            if self._turn[0] != slot and self._turn[1] > time.monotonic():
                return None
            self._turn = (slot, time.monotonic() + min(seconds, LONGEST_TURN))
            return self.read(slot)

    def snapshot(self) -> tuple[View, Mapping[int, Entry]]:
        with self._changed:
            return self.read(), entries_in(self._tables["entries"])

    def commit(self, slot: int, incarnation: int, write: Write, epoch: bytes, version: bytes | None) -> bool:
        with self._changed:
            self._renew(slot, incarnation)
            if self._turn[0] == slot:
                self._turn = (MONITOR, 0.0)
            if epoch != self._documents.get("epoch") or version not in (None, self._documents.get("version")):
                return False
            if write.continues and str(slot) not in self._tables["postings"]:
                return False
            self._tables["postings"][str(slot)] = write.posting
            if write.entry is not None:
                self._tables["entries"][str(slot)] = write.entry
                self._tables["entries"].pop(f"{slot}{AMENDMENT}", None)
            if write.amendment is not None:
                self._tables["entries"][f"{slot}{AMENDMENT}"] = write.amendment
            if write.shared is not None:
                self._documents["shared"] = write.shared
            self._advance()
            return True

    def wait(self, version: bytes, timeout: float) -> None:
        with self._changed:
            if self._documents.get("version", b"") == version:
                self._changed.wait(timeout)

    def get(self, document: Document) -> bytes:
        return self._documents.get(document, b"")

    def put(self, document: Document, data: bytes) -> None:
        with self._changed:
            self._documents[document] = data

    def row(self, table: Table, key: str) -> bytes:
        with self._changed:
            return self._tables[table].get(key, b"")

    def rows(self, table: Table) -> dict[str, bytes]:
        with self._changed:
            return dict(self._tables[table])

    def set_row(self, table: Table, key: str, data: bytes | None) -> None:
        with self._changed:
            if data is None:
                self._tables[table].pop(key, None)
            else:
                self._tables[table][key] = data

    def wipe(self) -> None:
        with self._changed:
            for part in (self._documents, self._tables, self._fences, self._expiries):
                part.clear()
            self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self._changed.notify_all()

    def _renew(self, slot: int, incarnation: int) -> None:
        if self._fences.get(slot, 0) > incarnation:
            raise Fenced(f"slot {slot} has a later incarnation")
        self._fences[slot] = incarnation
        self._expiries[slot] = time.monotonic() + self._lease

    def _advance(self) -> None:
        self._documents["version"] = b"%d" % next(self._serial)
        self._changed.notify_all()
