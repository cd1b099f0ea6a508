"""A board on a Redis server. The module `scripts` lists its keys."""

import contextlib
import math
import os
import time
from collections.abc import Callable, Mapping
from typing import Any
from urllib.parse import quote

import redis

from billboard import scripts
from billboard.address import client_for
from billboard.board import (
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
    is_slot,
)
from billboard.codec import digest
from billboard.refusals import board_error, code_of

HOLD_SECONDS = 10
"""How long a run's name stays taken after its coordinator was last heard from."""
SIZE_LIMITS, LEAST_SIZE_LIMIT = ("proto-max-bulk-len", "client-query-buffer-limit"), 2**20
"""The settings that limit the bytes of one argument, and the least that a server allows for them."""
POLLS = (0.001, 0.004)
POLL_WITHOUT_CHANNELS = 0.05

Argument = bytes | memoryview | str | int


class RedisBoard:
    """An implementation of `Board` that keeps one run's data on a Redis server."""

    def __init__(self, url: str, name: str, lease: float = LEASE_SECONDS) -> None:
        self._url = url
        self._client = client_for(url)
        self._lease = round(lease * 1e6)
        self._key = {key: f"{quote(name, safe='')}:evenflow:{key}" for key in scripts.KEYS}
        self._scripts: dict[str, Any] = {}
        self._bell: Any = self._client.pubsub()
        self._bell_is_stale = False
        self._size_limit: int | None = None

    def publish(self, job: bytes) -> None:
        self._run(scripts.PUBLISH, digest(job), os.urandom(8), *self._in_pieces(job))

    def claim(self, slot: int) -> int:
        return int(self._run(scripts.CLAIM, slot))

    def heartbeat(self, slot: int, incarnation: int, news: bytes) -> None:
        self._as_holder(scripts.HEARTBEAT, slot, incarnation, news)

    def read(self, slot: int = MONITOR) -> View:
        return _view(self._run(scripts.READ, slot, self._lease))

    def reserve(self, slot: int, seconds: float) -> View | None:
        reply = self._run(scripts.READ, slot, self._lease, math.ceil(min(seconds, LONGEST_TURN) * 1000))
        return None if reply is None else _view(reply)

    def snapshot(self) -> tuple[View, Mapping[int, Entry]]:
        def together() -> Any:
            # Entries are large, and a script would copy each of them twice more.
            with self._client.pipeline(transaction=True) as both:
                both.eval(scripts.READ, len(self._key), *self._key.values(), MONITOR, self._lease)
                both.hgetall(self._key["entries"])
                return both.execute()

        view, entries = self._call(together)
        return _view(view), entries_in(_named(entries))

    def commit(self, slot: int, incarnation: int, write: Write, epoch: bytes, version: bytes | None) -> bool:
        condition = (epoch, int(version is not None), version or b"", int(write.continues))
        parts = self._in_pieces(
            write.posting, write.entry or b"", write.shared or b"", write.amendment or b""
        )
        return self._as_holder(scripts.COMMIT, slot, incarnation, *condition, os.urandom(8), *parts)

    def wait(self, version: bytes, timeout: float) -> None:
        """Wait for a new version. Poll first, so that a commit on a busy board does not wake all actors."""
        deadline = time.monotonic() + timeout
        for pause in POLLS:
            time.sleep(max(min(pause, deadline - time.monotonic()), 0.0))
            if self._moved_on(version) or time.monotonic() >= deadline:
                return
        self._call(lambda: self._listen(version, deadline))

    def get(self, document: Document) -> bytes:
        return bytes(self._call(lambda: self._client.get(self._key[document])) or b"")

    def put(self, document: Document, data: bytes) -> None:
        self._run(scripts.PUT, self._key[document], *self._in_pieces(data))

    def row(self, table: Table, key: str) -> bytes:
        return bytes(self._call(lambda: self._client.hget(self._key[table], key)) or b"")

    def rows(self, table: Table) -> dict[str, bytes]:
        return _named(self._call(lambda: self._client.hgetall(self._key[table])))

    def set_row(self, table: Table, key: str, data: bytes | None) -> None:
        if data is None:
            self._call(lambda: self._client.hdel(self._key[table], key))
        else:
            self._run(scripts.SET_ROW, self._key[table], key, *self._in_pieces(data))

    def wipe(self) -> None:
        self._call(lambda: self._client.delete(*self._key.values()))

    def close(self) -> None:
        self._bell.close()
        self._client.close()

    def hold_name(self, holder: bytes) -> bool:
        """Take or keep the run's name, and extend its keys' expiry.

        Return False if another coordinator has the name.
        """
        return bool(self._run(scripts.HOLD, holder, HOLD_SECONDS))

    def name_is_held(self) -> bool:
        return bool(self._call(lambda: self._client.exists(self._key["coordinator"])))

    def _moved_on(self, version: bytes) -> bool:
        return (self._call(lambda: self._client.get(self._key["version"])) or b"") != version

    def _listen(self, version: bytes, deadline: float) -> None:
        if self._bell_is_stale:
            self._bell_is_stale = False
            self._bell.reset()
        self._bell.subscribe(self._key["version"])
        try:
            while (left := deadline - time.monotonic()) > 0:
                if self._bell.get_message(timeout=left) and self._moved_on(version):
                    break
        except redis.exceptions.NoPermissionError:
            time.sleep(min(left, POLL_WITHOUT_CHANNELS))
        self._bell.unsubscribe()

    def _in_pieces(self, *values: bytes) -> list[Argument]:
        """Return each value as a count and that many pieces, none of which is too large for the server."""
        size = LEAST_SIZE_LIMIT // 2
        if max(map(len, values)) > size:
            size = self._call(self._ask_size_limit) // 2
        found: list[Argument] = []
        for value in values:
            starts = range(0, len(value) or 1, size)
            found += [len(starts), *(memoryview(value)[start : start + size] for start in starts)]
        return found

    def _ask_size_limit(self) -> int:
        if (limit := self._size_limit) is None:
            limit = LEAST_SIZE_LIMIT
            with contextlib.suppress(redis.ResponseError):  # Many servers keep their settings to themselves.
                limits: Any = self._client.config_get(*SIZE_LIMITS)
                limit = min(int(limits.get(name, limit)) for name in SIZE_LIMITS)
            self._size_limit = limit
        return limit

    def _as_holder(self, script: str, slot: int, incarnation: int, *arguments: Argument) -> bool:
        answer = self._run(script, slot, incarnation, self._lease, *arguments)
        if answer == scripts.FENCED:
            raise Fenced(f"slot {slot} has a later incarnation")
        return bool(answer)

    def _run(self, script: str, *arguments: Argument) -> Any:
        if script not in self._scripts:
            self._scripts[script] = self._client.register_script(script)
        return self._call(lambda: self._scripts[script](list(self._key.values()), arguments))

    def _call(self, command: Callable[[], Any]) -> Any:
        try:
            try:
                return command()
            except redis.ResponseError as error:
                if "WRONGTYPE" not in str(error):
                    raise
                self._client.eval(scripts.TIDY, len(self._key), *self._key.values())
                return command()
        except (redis.RedisError, OSError) as error:
            self._size_limit = None
            if code_of(error) == "READONLY":
                # After a failover, only a new connection to the same address reaches the new primary.
                self._client.connection_pool.disconnect(inuse_connections=False)
                self._bell_is_stale = True
            raise board_error(error, self._url) from None


def _named(rows: Mapping[bytes, bytes]) -> dict[str, bytes]:
    return {key.decode("latin-1"): data for key, data in rows.items()}


def _view(reply: list[Any]) -> View:
    version, epoch, shared, postings, live, entry_size, slowdowns, clock = reply
    return View(
        version,
        epoch,
        shared,
        by_slot(_named(dict(zip(postings[::2], postings[1::2], strict=True)))),
        frozenset(int(slot) for slot in live if is_slot(slot.decode("latin-1"))),
        entry_size,
        slowdowns,
        int(clock) / 1e6,
    )
