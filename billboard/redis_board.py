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
from billboard.address import client_for, without_secrets
from billboard.board import (
    LEASE_SECONDS,
    LONGEST_TURN,
    MONITOR,
    BoardUnavailable,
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

HOLD_SECONDS = 10
"""How long a run's name stays taken after its coordinator was last heard from."""
KEEP_SECONDS = 600
"""How long the keys of a run whose coordinator was killed stay on the server."""
POLLS = (0.001, 0.004)
POLL_WITHOUT_CHANNELS = 0.05


class RedisBoard:
    """An implementation of `Board` that keeps one run's data on a Redis server."""

    def __init__(self, url: str, name: str, lease: float = LEASE_SECONDS) -> None:
        self._url = url
        self._client = client_for(url)
        self._lease = round(lease * 1e6)
        self._key = {key: f"{quote(name, safe='')}:evenflow:{key}" for key in scripts.KEYS}
        self._scripts: dict[str, Any] = {}
        self._bell: Any = self._client.pubsub()

    def publish(self, job: bytes) -> None:
        values = {"job": job, "epoch": digest(job), "version": os.urandom(8)}
        self._call(lambda: self._client.mset({self._key[key]: value for key, value in values.items()}))
        with contextlib.suppress(BoardUnavailable):  # The server's user may have no channels.
            self._call(lambda: self._client.publish(self._key["version"], b""))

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
        condition = (epoch, int(version is not None), version or b"")
        parts = (write.posting, write.entry or b"", write.shared or b"", write.amendment or b"")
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
        self._call(lambda: self._client.set(self._key[document], data, keepttl=True))

    def row(self, table: Table, key: str) -> bytes:
        return bytes(self._call(lambda: self._client.hget(self._key[table], key)) or b"")

    def rows(self, table: Table) -> dict[str, bytes]:
        return _named(self._call(lambda: self._client.hgetall(self._key[table])))

    def set_row(self, table: Table, key: str, data: bytes | None) -> None:
        name = self._key[table]
        self._call(
            lambda: self._client.hdel(name, key) if data is None else self._client.hset(name, key, data)
        )

    def wipe(self) -> None:
        self._call(lambda: self._client.delete(*self._key.values()))

    def close(self) -> None:
        self._bell.close()
        self._client.close()

    def hold_name(self, holder: bytes) -> bool:
        """Take or keep the run's name, and extend its keys' expiry.

        Return False if another coordinator has the name.
        """
        return bool(self._run(scripts.HOLD, holder, HOLD_SECONDS, KEEP_SECONDS))

    def name_is_held(self) -> bool:
        return bool(self._call(lambda: self._client.exists(self._key["coordinator"])))

    def _moved_on(self, version: bytes) -> bool:
        return (self._call(lambda: self._client.get(self._key["version"])) or b"") != version

    def _listen(self, version: bytes, deadline: float) -> None:
        self._bell.subscribe(self._key["version"])
        try:
            while (left := deadline - time.monotonic()) > 0:
                if self._bell.get_message(timeout=left) and self._moved_on(version):
                    break
        except redis.exceptions.NoPermissionError:
            time.sleep(min(left, POLL_WITHOUT_CHANNELS))
        self._bell.unsubscribe()

    def _as_holder(self, script: str, slot: int, incarnation: int, *arguments: bytes | int) -> bool:
        answer = self._run(script, slot, incarnation, self._lease, *arguments)
        if answer == scripts.FENCED:
            raise Fenced(f"slot {slot} has a later incarnation")
        return bool(answer)

    def _run(self, script: str, *arguments: bytes | int) -> Any:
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
            raise BoardUnavailable(without_secrets(str(error), self._url)) from None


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
