"""Large values on Redis, as pieces that are named by their digests.

Redis runs one command at a time, so a job or an entry of many megabytes travels a piece at a time, and a
script then switches to it by writing its *manifest*: its length and its pieces' digests. A piece that the
server has already is not sent again. A value's old pieces stay until its next ones are sent, so that a reader
seldom loses them halfway.
"""

import io
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from billboard import scripts
from billboard.codec import digest

LARGE_BYTES, PIECE_BYTES = 2**20, 2**19
"""A value over LARGE_BYTES goes in pieces. Every server takes an argument of PIECE_BYTES."""
PIECES_AT_ONCE = 4


class Pieces:
    """Sends and fetches pieces. A value's name is "job", or its key in the table of entries."""

    def __init__(self, client: Any, key: str, run: Callable[..., Any]) -> None:
        """`key` is that of the hash of pieces, and `run` runs a script."""
        self._client, self._key, self._run = client, key, run

    def send(self, name: str, data: bytes) -> bytes:
        """Send the pieces that the server lacks, and return the manifest."""
        cut = [memoryview(data)[at : at + PIECE_BYTES] for at in range(0, len(data), PIECE_BYTES)]
        digests = list(map(_name_of, cut))
        manifest, piece_of = b" ".join([b"%d" % len(data), *digests]), dict(zip(digests, cut, strict=True))
        for batch in _batches(list(dict.fromkeys(self._run(scripts.MAKE_ROOM, name, manifest)))):
            with self._client.pipeline(transaction=False) as together:
                for each in batch:
                    together.hset(self._key, _field(name, each), piece_of[each])
                together.expire(self._key, scripts.KEEP_SECONDS, nx=True)
                together.execute()
        return manifest

    def fetch(self, name: str, manifest: bytes, at_hand: Mapping[bytes, bytes] | None = None) -> bytes:
        """Return the value, or b"" if a piece is missing. A damaged piece is deleted, to be sent again.

        `at_hand` is the whole hash of pieces, if that has been read.
        """
        found = io.BytesIO()
        for batch in _batches(manifest.split()[1:]):
            fields = [_field(name, each) for each in batch]
            pieces = self._client.hmget(self._key, fields) if at_hand is None else map(at_hand.get, fields)
            for wanted, field, piece in zip(batch, fields, pieces, strict=True):
                if piece is None or _name_of(piece) != wanted:
                    if piece is not None:
                        self._client.hdel(self._key, field)
                    return b""
                found.write(piece)
        return found.getvalue()


def _name_of(piece: bytes | memoryview) -> bytes:
    return digest(piece).hex().encode()


def _field(name: str, piece: bytes) -> bytes:
    return name.encode("latin-1") + b":" + piece


def _batches(names: list[bytes]) -> Iterable[list[bytes]]:
    return (names[at : at + PIECES_AT_ONCE] for at in range(0, len(names), PIECES_AT_ONCE))
