"""A board for threads of one process."""

import itertools
import threading
import time
from collections import defaultdict, deque
from collections.abc import Mapping
from typing import NamedTuple

from billboard.board import (
    LAYERS,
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
)
from billboard.codec import digest


class _Waiter(NamedTuple):
    slot: int
    seconds: float
    called: threading.Event


class MemoryBoard:
    """An implementation of `Board` that keeps its data in memory, under one lock."""

    def __init__(self, lease: float = LEASE_SECONDS) -> None:
        self._lease = lease
        self._lock = threading.RLock()
        self._serial = itertools.count(1)
        self._documents: dict[str, bytes] = {}
        self._tables: dict[str, dict[str, bytes]] = defaultdict(dict)
        self._fences: dict[int, int] = {}
        self._expiries: dict[int, float] = {}
        """When each lease ends, the earliest first."""
        self._turn: tuple[int | None, float] = (None, 0.0)
        self._queue = deque[_Waiter]()
        self._commits = self._latest_news = 0
        self._bells: dict[bool, threading.Event] = {}
        """What the threads wait on: under True those that wait for news, and under False the others."""

    def publish(self, job: bytes) -> None:
        epoch = digest(job)
        with self._lock:
            self._documents.update(job=job, epoch=epoch)
            self._advance(news=True)

    def claim(self, slot: int) -> int:
        with self._lock:
            self._expiries.pop(slot, None)
            self._fences[slot] = next(self._serial)
            return self._fences[slot]

    def heartbeat(self, slot: int, incarnation: int, news: bytes) -> None:
        with self._lock:
            self._renew(slot, incarnation)
            self._tables["heartbeats"][str(slot)] = news
            if self._turn[1] <= time.monotonic():
                self._pass_turn()

    def end_lease(self, slot: int) -> None:
        with self._lock:
            self._expiries.pop(slot, None)

    def read(self, slot: int = MONITOR, whole: bool = True) -> View:
        with self._lock:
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
                documents.get("tally", b""),
                len(self._expiries),
                self._commits,
            )

    def live(self) -> frozenset[int]:
        return self.read().live

    def reserve(self, slot: int, seconds: float, patience: float = 0.0, whole: bool = True) -> View | None:
        seconds = min(seconds, LONGEST_TURN)
        with self._lock:
            if self._turn[1] <= time.monotonic():
                self._pass_turn()
            if self._turn[0] in (None, slot):
                self._turn = (slot, time.monotonic() + seconds)
                return self.read(slot, whole)
            self._queue.append(waiter := _Waiter(slot, seconds, threading.Event()))
        waiter.called.wait(patience)
        with self._lock:
            if not waiter.called.is_set():
                self._queue.remove(waiter)
            return self.read(slot, whole) if self._turn[0] == slot else None

    def release(self, slot: int) -> None:
        with self._lock:
            if self._turn[0] == slot:
                self._pass_turn()

    def send_ahead(self, key: str, data: bytes) -> None:
        """Do nothing, since a commit here copies nothing."""

    def snapshot(self) -> tuple[View, Mapping[int, Entry]]:
        with self._lock:
            return self.read(), entries_in(self._tables["entries"])

    def commit(self, slot: int, incarnation: int, write: Write, epoch: bytes, version: bytes | None) -> bool:
        with self._lock:
            self.release(slot)
            self._renew(slot, incarnation)
            if epoch != self._documents.get("epoch") or version not in (None, self._documents.get("version")):
                return False
            if write.continues and str(slot) not in self._tables["postings"]:
                return False
            self._tables["postings"][str(slot)] = write.posting
            for layer, data in zip(LAYERS, write.onto(self._entry(slot)), strict=True):
                self.set_row("entries", f"{slot}{layer}", data or None)
            if write.shared is not None:
                self._documents["shared"] = write.shared
            self._documents["tally"], self._commits = write.tally, self._commits + 1
            self._advance(write.news)
            return True

    def wait(self, version: bytes, timeout: float, news: bool = False) -> bool:
        with self._lock:
            current = self._documents.get("version", b"")
            if current != version and not (news and current and self._latest_news <= int(version or 0)):
                return True
            bell = self._bells.get(news) or self._bells.setdefault(news, threading.Event())
        return bell.wait(timeout)

    def get(self, document: Document) -> bytes:
        return self._documents.get(document, b"")

    def put(self, document: Document, data: bytes) -> None:
        with self._lock:
            self._documents[document] = data

    def row(self, table: Table, key: str) -> bytes:
        with self._lock:
            return self._tables[table].get(key, b"")

    def rows(self, table: Table) -> dict[str, bytes]:
        with self._lock:
            return dict(self._tables[table])

    def set_row(self, table: Table, key: str, data: bytes | None) -> None:
        with self._lock:
            if data is None:
                self._tables[table].pop(key, None)
            else:
                self._tables[table][key] = data

    def wipe(self) -> None:
        with self._lock:
            for part in (self._documents, self._tables, self._fences, self._expiries):
                part.clear()
            self._commits = 0
            self.close()

    def close(self) -> None:
        with self._lock:
            self._turn = (None, 0.0)
            while self._queue:
                self._queue.pop().called.set()
            self._ring(news=True)

    def _entry(self, slot: int) -> Entry:
        rows = self._tables["entries"]
        return Entry(*[rows.get(f"{slot}{layer}", b"") for layer in LAYERS])

    def _renew(self, slot: int, incarnation: int) -> None:
        if self._fences.get(slot, 0) > incarnation:
            raise Fenced(f"slot {slot} has a later incarnation")
        self._fences[slot] = incarnation
        self._expiries.pop(slot, None)
        self._expiries[slot] = time.monotonic() + self._lease

    def _pass_turn(self) -> None:
        self._turn = (None, 0.0)
        if self._queue:
            waiter = self._queue.popleft()
            self._turn = (waiter.slot, time.monotonic() + waiter.seconds)
            waiter.called.set()

    def _advance(self, news: bool) -> None:
        self._documents["version"] = b"%d" % (serial := next(self._serial))
        if news:
            self._latest_news = serial
        self._ring(news)

    def _ring(self, news: bool) -> None:
        for kind in {False, news}:
            if (bell := self._bells.pop(kind, None)) is not None:
                bell.set()
