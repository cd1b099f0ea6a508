"""The admission log, which puts every decision and change of capacity on disk before it is acknowledged.

Each line is a CRC-32 in hex, a space and a JSON object. The first has the `format`, the `rule` and a digest
of the `network`. Each later one is a `change`, or a request with its `verdict`, `surplus` and `paths`, which
are [share of the demand, link numbers]. A last line without its newline was never acknowledged, and is cut.
"""

import contextlib
import fcntl
import hashlib
import json
import os
import zlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from flowmodel.errors import InputError, Unwritten, cause, quote
from flowmodel.model.network import Network
from flowmodel.results.disk import sync_folder

FORMAT = 1
KIND = "evenflow admission log"
ROOM_BYTES = 8192


class Log:
    """An admission log that is open for appending, and locked against any other run."""

    def __init__(self, path: Path, rule: str, network: Network) -> None:
        self.path = path
        self.records: list[tuple[str, Mapping[str, Any]]] = []
        """The records that the log held when it was opened, each with its location."""
        header = {"kind": KIND, "format": FORMAT, "rule": rule, "network": _digest(network, network.ids)}
        self._digests = (header["network"], _digest(network, network.origin.plain_ids))
        """A log may call its links source-target although the input has ids."""
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open("a+b", buffering=0)
        except OSError as error:
            raise self._file_error(error) from None
        try:
            self._take_over(header)
        except BaseException:
            self.close()
            raise

    def append(self, records: Iterable[Mapping[str, Any]]) -> None:
        """Put the records on disk, or else raise Unwritten and leave the log as it was."""
        self._write(b"".join(map(_line, records)))

    def check_room(self) -> None:
        """Raise Unwritten unless some more records would fit. If this is cut short, it leaves a torn line."""
        self._file.truncate(self._write(b" " * ROOM_BYTES))

    def _write(self, lines: bytes) -> int:
        """Append the bytes, and return the size that the file had."""
        data, size = memoryview(lines), os.fstat(self._file.fileno()).st_size
        try:
            while data:
                data = data[self._file.write(data) :]
            os.fsync(self._file.fileno())
        except OSError as error:
            with contextlib.suppress(OSError):  # Half a line would spoil whatever came after it.
                self._file.truncate(size)
            raise Unwritten(f"--log {self.path}: {cause(error)}; make room there, and try again") from None
        return size

    def close(self) -> None:
        self._file.close()

    def _take_over(self, header: Mapping[str, Any]) -> None:
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            raise InputError(
                f"--log {self.path} is in use by another run; stop it, or name another"
            ) from None
        if not self.path.is_file():
            raise InputError(f"--log {self.path} is not a plain file, so it would keep nothing; name one")
        *lines, torn = self.path.read_bytes().split(b"\n")
        if not lines and _line(header).startswith(torn):
            self._file.truncate(0)
            self.append([header])
            sync_folder(self.path.parent)
            return
        self._check_header(_record(lines[0]) if lines else None, header)
        for number, line in enumerate(lines[1:], 2):
            if (record := _record(line)) is None:
                raise InputError(
                    f"{self.path} line {number}: {quote(line.decode(errors='replace'))} is damaged;"
                    " restore the log from a copy, as going on without it could break a promise"
                )
            self.records.append((f"{self.path} line {number}", record))
        self._file.truncate(sum(map(len, lines)) + len(lines))

    def _check_header(self, found: Mapping[str, Any] | None, header: Mapping[str, Any]) -> None:
        if found is None or found.get("kind") != KIND:
            raise InputError(f"--log {self.path} is not an admission log; name a new file")
        if found["format"] != FORMAT:
            raise InputError(
                f"{self.path} has format {found['format']}, and this version reads {FORMAT}; upgrade it"
            )
        if found["rule"] != header["rule"]:
            raise InputError(f"{self.path} is of --rule {found['rule']}; pass that, or name a new --log")
        if found["network"] not in self._digests:
            raise InputError(f"{self.path} is of another network; give that one, or name a new --log")

    def _file_error(self, error: OSError) -> InputError:
        return InputError(f"--log {self.path}: {cause(error)}; choose another place")


def _line(record: Mapping[str, Any]) -> bytes:
    text = json.dumps(record, separators=(",", ":")).encode()
    return b"%08x %s\n" % (zlib.crc32(text), text)


def _record(line: bytes) -> Mapping[str, Any] | None:
    checksum, _, text = line.rstrip(b"\r").partition(b" ")
    try:
        record = json.loads(text) if checksum == b"%08x" % zlib.crc32(text) else None
    except ValueError:
        return None
    return record if isinstance(record, dict) else None


def _digest(network: Network, ids: Sequence[str]) -> str:
    columns = (network.tail, network.head, network.stated.capacity, network.through)
    return hashlib.sha256(
        json.dumps([network.nodes, ids, *(c.tolist() for c in columns)]).encode()
    ).hexdigest()
