"""Records as msgpack, with arrays as raw bytes. Nothing read from a board is trusted or executed."""

import hashlib
import math
import zlib
from collections.abc import Mapping
from typing import Any

import msgpack
import numpy as np
from numpy.typing import DTypeLike, NDArray

Record = Mapping[str, Any]

_DTYPES = frozenset({"<f8", "<i4", "<i8", "|b1"})
_SEAL_BYTES = 16


def encode(record: Record) -> bytes:
    packed: bytes = msgpack.packb(record, default=_plain)
    return packed


def decode(data: bytes | None) -> Record:
    """The record, or an empty one if the bytes are anything else."""
    try:
        record = msgpack.unpackb(data or b"\x80", object_hook=_with_arrays)
    except (ValueError, TypeError, msgpack.UnpackException):
        return {}
    return record if isinstance(record, dict) else {}


def digest(*parts: bytes) -> bytes:
    summary = hashlib.sha256()
    for part in parts:
        summary.update(part)
    return summary.digest()[:_SEAL_BYTES]


def seal(record: Record) -> bytes:
    """Encode with a checksum, for a record that its readers cannot check in any other way."""
    data = encode(record)
    return digest(data) + data


def unseal(data: bytes | None) -> Record:
    """The sealed record, or an empty one if it was damaged."""
    if not data or digest(data[_SEAL_BYTES:]) != data[:_SEAL_BYTES]:
        return {}
    return decode(data[_SEAL_BYTES:])


def checksummed(record: Record) -> Record:
    """The record with a field by which `intact` can tell that nothing else in it has changed."""
    return {**record, "checksum": _checksum(record)}


def intact(record: Record) -> bool:
    try:
        return number(record, "checksum") == _checksum(record)
    except (TypeError, ValueError, OverflowError):
        return False


def _checksum(record: Record) -> int:
    total = 0
    for key, value in record.items():
        if key != "checksum":
            total = zlib.crc32(key.encode(), total)
            total = zlib.crc32(
                value.ravel().data if isinstance(value, np.ndarray) else encode({"": value}), total
            )
    return total


def number(record: Record, key: str, low: float = 0.0, high: float = math.inf) -> float | None:
    """The field, if it is a finite number in the range."""
    value = record.get(key)
    if isinstance(value, int | float) and math.isfinite(value) and low <= value <= high:
        return float(value)
    return None


def vector(record: Record, key: str, dtype: DTypeLike) -> NDArray[Any] | None:
    """The field, if it is an array of that type."""
    value = record.get(key)
    return value if isinstance(value, np.ndarray) and value.dtype == dtype else None


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray) and value.dtype.str in _DTYPES:
        return {"dtype": value.dtype.str, "bytes": np.ascontiguousarray(value).ravel().view(np.uint8).data}
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"a record cannot hold a {type(value).__name__}")


def _with_arrays(fields: dict[str, Any]) -> object:
    if len(fields) == 2 and fields.get("dtype") in _DTYPES and "bytes" in fields:
        # A copy is aligned and writable; numba would compile every kernel again for a read-only array.
        return np.frombuffer(fields["bytes"], fields["dtype"]).copy()
    return fields
