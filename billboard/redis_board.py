"""A board on a Redis server. The module `scripts` lists its keys."""

import hashlib
import math
import os
import re
import time
from collections.abc import Callable, Mapping
from functools import cache
from itertools import chain
from typing import Any, TypeVar
from urllib.parse import quote

import redis

from billboard import scripts
from billboard.address import client_for
from billboard.board import (
    BASE,
    EDIT,
    LEASE_SECONDS,
    MONITOR,
    ROUND_BYTES,
    BoardRefuses,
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
    is_slot,
)
from billboard.codec import digest
from billboard.pieces import LARGE_BYTES, PIECE_BYTES, Pieces
from billboard.refusals import board_error, code_of

HOLD_SECONDS = 10
"""How long a run's name stays taken after its coordinator was last heard from."""
LONGEST_BLOCK = 5.0
"""The longest wait of one command, in seconds. It is well under the time that a client waits for a reply."""
GENTLE_SNAPSHOTS = 3
"""After this many snapshots whose pieces were replaced too soon, all pieces are read in one command."""
BULKY_BYTES = 2**15
JOB = "job"
OUSTED = "another run took this one's name while it was silent; give each run a --name of its own"
_CLOCK_ZERO = time.time_ns() - time.monotonic_ns()

Argument = bytes | str | int
T = TypeVar("T")


class RedisBoard:
    """An implementation of `Board` that keeps one run's data on a Redis server."""

    def __init__(self, url: str, name: str, lease: float = LEASE_SECONDS, born: int | None = None) -> None:
        """A claim gives an incarnation of at least `born`, so it outranks older actors after a wipe too."""
        self._url, self._born, self.ousted = url, born, False
        self._client: Any = client_for(url)
        self._lease = round(lease * 1e6)
        self._key = {key: f"{quote(name, safe='')}:evenflow:{key}" for key in scripts.KEYS}
        self._keys = (len(self._key), *(key.encode() for key in self._key.values()))
        self._pieces = Pieces(self._client, self._key["pieces"], self._run)
        self._bulky = [False, True]
        """Whether the last partial view and the last whole one were too large to read through a script."""
        self._seen: dict[tuple[str, bytes], bytes] = {}
        """The large layers of the last snapshot, by their keys and manifests."""

    def publish(self, job: bytes) -> None:
        while self._run(scripts.PUBLISH, digest(job), os.urandom(8), *self._large(JOB, job)):
            pass  # The board was wiped while the pieces were on their way.

    def claim(self, slot: int) -> int:
        return int(self._run(scripts.CLAIM, slot, self._born or birth_stamp()))

    def heartbeat(self, slot: int, incarnation: int, status: bytes) -> None:
        self._as_holder(scripts.HEARTBEAT, slot, incarnation, status)

    def end_lease(self, slot: int) -> None:
        self._command("ZREM", self._key["leases"], slot)

    def read(self, slot: int = MONITOR, whole: bool = True) -> View:
        if self._bulky[whole]:
            view: View = self._call(lambda: self._read_with(slot, whole))[0]
        else:
            view = _view(self._run(scripts.READ, slot, self._lease, int(whole), 0), whole)
        self._bulky[whole] = (
            len(view.shared) + len(view.sum) + sum(map(len, view.postings.values())) > BULKY_BYTES
        )
        return view

    def live(self) -> frozenset[int]:
        return _slots(self._run(scripts.LIVE, self._lease))

    def snapshot(self) -> tuple[View, Mapping[int, Entry]]:
        for _ in range(GENTLE_SNAPSHOTS):
            view, rows = self._call(lambda: self._snapshot(at_once=False))
            if all(self._seen.values()):
                return view, entries_in(rows)
        view, rows = self._call(lambda: self._snapshot(at_once=True))
        return view, entries_in(rows)

    def commit(self, slot: int, incarnation: int, write: Write, epoch: bytes) -> Counts | None:
        parts = [
            *_in_parts(write.posting, write.shared or b""),
            *self._large(f"{slot}{BASE}", write.entry or b""),
            *self._large(f"{slot}{EDIT}", write.edit or b""),
            *_in_parts(write.amendment or b""),
        ]
        seen = "" if write.seen is None else write.seen
        arguments = epoch, int(write.continues), int(write.arrives), seen, os.urandom(8), *parts
        counts = self._as_holder(scripts.COMMIT, slot, incarnation, *arguments)
        return None if counts is None else Counts(*counts)

    def post_sum(self, data: bytes, shared: bytes | None, read: View, change: Change) -> Counts | None:
        parts = _in_parts(data, shared or b"")
        counts = self._run(
            scripts.POST_SUM, read.epoch, read.sum[:ROUND_BYTES], int(change), os.urandom(8), *parts
        )
        return None if counts is None else Counts(*counts)

    def wait(self, version: bytes, timeout: float, change: Change = Change.COMMIT) -> bool:
        rung = re.match(rb"\d{1,18}-\d{1,18}(?= )", version)
        since = rung[0] if rung else "$" if version else "0-0"
        streams = "STREAMS", self._key[scripts.BELLS[change]], since
        return bool(self._command("XREAD", "BLOCK", _milliseconds(timeout), *streams))

    def get(self, document: Document) -> bytes:
        data = self._command("GET", self._key[document])
        return self._or_pieces(JOB, data) if document == JOB else bytes(data or b"")

    def put(self, document: Document, data: bytes) -> None:
        parts = self._large(JOB, data) if document == JOB else _in_parts(data)
        self._run(scripts.PUT, self._key[document], *parts)

    def row(self, table: Table, key: str) -> bytes:
        data = self._command("HGET", self._key[table], key)
        return self._or_pieces(key, data) if table == "entries" else bytes(data or b"")

    def rows(self, table: Table) -> dict[str, bytes]:
        if table == "entries":
            return dict(self._call(lambda: self._snapshot(at_once=True))[1])
        return _named(self._command("HGETALL", self._key[table]))

    def set_row(self, table: Table, key: str, data: bytes | None) -> None:
        parts = [] if data is None else self._large(key, data) if table == "entries" else _in_parts(data)
        self._run(scripts.SET_ROW, self._key[table], key, *parts)

    def wipe(self) -> None:
        self._command("UNLINK", *(name for key, name in self._key.items() if key != "coordinator"))

    def close(self) -> None:
        self._client.close()

    def hold_name(self, holder: bytes) -> bool:
        """Take or keep the run's name, and extend its keys' expiry.

        Return False if another coordinator has the name.
        """
        return bool(self._run(scripts.HOLD, holder, HOLD_SECONDS))

    def keep_name(self, holder: bytes) -> None:
        """Hold the name again. If another run has taken it, this board refuses everything from now on."""
        if not self.hold_name(holder):
            self.ousted = True
            raise BoardRefuses(OUSTED)

    def release_name(self, holder: bytes) -> None:
        """Delete all of the run's keys, unless they are now another coordinator's."""
        self._run(scripts.RELEASE, holder)

    def is_recent(self) -> bool:
        """Whether the server is Redis 7 or later, or its equal."""
        return bool(self._run(scripts.IS_RECENT))

    def evicted_keys(self) -> int:
        """Return how many keys of anyone's the server has evicted, or 0 if it will not say."""
        try:
            return int(self._command("INFO", "stats").get("evicted_keys", 0))
        except BoardRefuses:
            return 0

    def name_is_held(self) -> bool:
        return bool(self._command("EXISTS", self._key["coordinator"]))

    def _read_with(self, slot: int, whole: bool, *tables: str) -> list[Any]:
        """Return a view and then these tables, all from one instant. A script would copy them twice more."""
        postings, arguments = self._key["postings"], (*self._keys, slot, self._lease, int(whole), 1)
        with self._client.pipeline(transaction=True) as together:
            together.execute_command("EVAL", scripts.READ, *arguments)
            together.execute_command("MGET", self._key["shared"], self._key["sum"])
            together.execute_command(*(("HGETALL", postings) if whole else ("HGET", postings, slot)))
            for table in tables:
                together.hgetall(self._key[table])
            bare, records, found, *rest = together.execute()
        pairs = list(chain.from_iterable(found.items())) if whole else [b"%d" % slot, found]
        return [_view([*bare, records, pairs], whole), *rest]

    def _snapshot(self, at_once: bool) -> tuple[View, dict[str, bytes]]:
        """Return a view and the table of entries. A layer that lacks a piece is empty."""
        view, rows, manifests, *pieces = self._read_with(
            MONITOR, True, "entries", "manifests", *["pieces"] * at_once
        )
        known = self._seen
        self._seen = seen = {
            (key, manifest): known.get((key, manifest)) or self._pieces.fetch(key, manifest, *pieces)
            for key, manifest in _named(manifests).items()
            if key != JOB
        }
        return view, _named(rows) | {key: data for (key, _), data in seen.items()}

    def _large(self, name: str, data: bytes) -> list[Argument]:
        """Return a script's arguments for a value that is sent in pieces if it is large."""
        if len(data) <= LARGE_BYTES:
            return _in_parts(data)
        return [0, self._call(lambda: self._pieces.send(name, data))]

    def _or_pieces(self, name: str, data: bytes | None) -> bytes:
        manifest = self._command("HGET", self._key["manifests"], name)
        return self._call(lambda: self._pieces.fetch(name, manifest)) if manifest else data or b""

    def _as_holder(self, script: str, slot: int, incarnation: int, *arguments: Argument) -> Any:
        answer = self._run(script, slot, incarnation, self._lease, *arguments)
        if answer == scripts.FENCED:
            raise Fenced(f"slot {slot} has a later incarnation")
        return answer

    def _run(self, script: str, *arguments: Argument) -> Any:
        def run() -> Any:
            try:
                return self._client.execute_command("EVALSHA", _sha1(script), *self._keys, *arguments)
            except redis.exceptions.NoScriptError:
                return self._client.execute_command("EVAL", script, *self._keys, *arguments)

        return self._call(run)

    def _command(self, *words: Argument) -> Any:
        return self._call(lambda: self._client.execute_command(*words))

    def _call(self, command: Callable[[], T]) -> T:
        if self.ousted:
            raise BoardRefuses(OUSTED)
        try:
            try:
                return command()
            except redis.ResponseError as error:
                if "WRONGTYPE" not in str(error):
                    raise
                self._client.execute_command("EVAL", scripts.TIDY, *self._keys)
                return command()
        except (redis.RedisError, OSError) as error:
            if code_of(error) == "READONLY":
                # After a failover, only a new connection to the same address reaches the new primary.
                self._client.connection_pool.disconnect(inuse_connections=False)
            raise board_error(error, self._url) from None


def birth_stamp() -> int:
    """Return the time in microseconds, by a clock of this process that never steps back."""
    return (_CLOCK_ZERO + time.monotonic_ns()) // 1000


@cache
def _sha1(script: str) -> str:
    return hashlib.sha1(script.encode(), usedforsecurity=False).hexdigest()


def _milliseconds(seconds: float) -> int:
    """Return the timeout of a blocking command. It is never 0, which would wait for ever."""
    return max(math.ceil(min(seconds, LONGEST_BLOCK) * 1000), 1)


def _in_parts(*values: bytes) -> list[Argument]:
    """Return each value as a count and that many parts, none of which is too large for a server."""
    found: list[Argument] = []
    for value in values:
        starts = range(0, len(value) or 1, PIECE_BYTES)
        found += [len(starts), *(value[start : start + PIECE_BYTES] for start in starts)]
    return found


def _named(rows: Mapping[bytes, bytes]) -> dict[str, bytes]:
    return {key.decode("latin-1"): data for key, data in rows.items()}


def _slots(names: list[bytes]) -> frozenset[int]:
    return frozenset(int(name) for name in names if is_slot(name.decode("latin-1")))


def _view(reply: list[Any], whole: bool) -> View:
    (version, epoch, slowdowns, *counts), live, entry_size, clock, (shared, total), postings = reply
    rows = {key: data for key, data in zip(postings[::2], postings[1::2], strict=True) if data is not None}
    return View(
        version or b"",
        epoch or b"",
        shared or b"",
        by_slot(_named(rows)),
        _slots(live),
        entry_size,
        slowdowns or b"",
        int(clock) / 1e6,
        whole,
        total or b"",
        Counts(*(int(count) if count and count.isdigit() and len(count) < 16 else 0 for count in counts)),
    )
