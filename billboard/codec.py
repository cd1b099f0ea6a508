"""Encodes records as msgpack, with arrays as raw bytes. Nothing read from a board is trusted or executed.

A record with no arrays is a msgpack map. Any other is a msgpack pair: the bytes of all its arrays, and then
the map, with a `dtype`, an `offset` and a `count` in place of each array. So an array is copied only once.
"""

import ctypes
import hashlib
import io
import math
import mmap
import zlib
from collections.abc import Mapping
from functools import partial
from typing import Any

import msgpack
import numpy as np
from numpy.typing import DTypeLike, NDArray

Record = Mapping[str, Any]

_DTYPES = frozenset({"<f8", "<f4", "<i4", "<i8", "|b1"})
_NUMBERS = (int, float)
_SEAL_BYTES = 16
_PAIR = b"\x92\xc6"
"""The msgpack header of a pair whose first item is bytes. The length of those follows, in four bytes."""
_RAW_START = len(_PAIR) + 4
_LARGE_BYTES, _HUGE_BYTES = 2**18, 2**23


def encode(record: Record) -> bytes:
    raw: list[NDArray[np.uint8]] = []
    packed: bytes = msgpack.packb(record, default=partial(_plain, raw))
    if not raw:
        return packed
    size = sum(map(len, raw))
    parts: list[Any] = [_PAIR + size.to_bytes(4), *raw, packed]
    if size < _LARGE_BYTES:
        return b"".join(parts)
    # numpy copies without the GIL, and BytesIO hands its bytes over without a second copy.
    joined = io.BytesIO(bytes(_RAW_START + size + len(packed)))
    np.concatenate([np.frombuffer(part, np.uint8) for part in parts], out=_in_huge_pages(joined.getbuffer()))
    return joined.getvalue()


def decode(data: bytes | None) -> Record:
    """Return the decoded record, or an empty one if the bytes are not a valid record."""
    packed, raw = memoryview(data or b"\x80"), memoryview(b"")
    if packed[: len(_PAIR)] == _PAIR:
        end = _RAW_START + int.from_bytes(packed[len(_PAIR) : _RAW_START])
        packed, raw = packed[end:], packed[_RAW_START:end]
    try:
        record = msgpack.unpackb(packed, object_hook=partial(_with_arrays, raw))
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        return {}
    return record if isinstance(record, dict) else {}


def digest(*parts: bytes | memoryview) -> bytes:
    summary = hashlib.sha256()
    for part in parts:
        summary.update(part)
    return summary.digest()[:_SEAL_BYTES]


def seal(record: Record) -> bytes:
    """Encode a record with a checksum, for readers that cannot check it in any other way."""
    data = encode(record)
    return digest(data) + data


def unseal(data: bytes | None) -> Record:
    """Return the record that `seal` encoded, or an empty one if it was damaged."""
    if not data or digest(data[_SEAL_BYTES:]) != data[:_SEAL_BYTES]:
        return {}
    return decode(data[_SEAL_BYTES:])


def add_checksum(record: Record) -> Record:
    """Return the record with a checksum field, by which `intact` can tell that nothing in it has changed."""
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
    """Return the field if it is a finite number in the range, or else None."""
    value = record.get(key)
    if isinstance(value, _NUMBERS) and math.isfinite(value) and low <= value <= high:
        return float(value)
    return None


def numbers(record: object) -> dict[str, float]:
    """Return the fields that `number` accepts, or an empty dict if the argument is not a record."""
    if not isinstance(record, Mapping):
        return {}
    return {key: value for key in record if (value := number(record, key)) is not None}


def vector(record: Record, key: str, dtype: DTypeLike) -> NDArray[Any] | None:
    """Return the field if it is an array of that type, or else None."""
    value = record.get(key)
    return value if isinstance(value, np.ndarray) and value.dtype == dtype else None


def _in_huge_pages(buffer: memoryview) -> NDArray[np.uint8]:
    """Ask Linux for huge pages, as numpy does. Faulting small ones in takes longer than the copy itself."""
    array = np.asarray(buffer)
    if len(array) >= _HUGE_BYTES and hasattr(mmap, "MADV_HUGEPAGE"):
        start = ctypes.c_void_p(array.ctypes.data + -array.ctypes.data % mmap.PAGESIZE)
        ctypes.CDLL(None).madvise(start, ctypes.c_size_t(len(array) - mmap.PAGESIZE), mmap.MADV_HUGEPAGE)
    return array


def _plain(raw: list[NDArray[np.uint8]], value: object) -> object:
    if isinstance(value, np.ndarray) and value.dtype.str in _DTYPES:
        place = {"dtype": value.dtype.str, "offset": sum(map(len, raw)), "count": value.size}
        raw.append(np.ascontiguousarray(value).ravel().view(np.uint8))
        return place
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"a record cannot hold a {type(value).__name__}")


def _with_arrays(raw: memoryview, fields: dict[str, Any]) -> object:
    if fields.keys() == {"dtype", "offset", "count"} and fields["dtype"] in _DTYPES:
        # A copy is aligned and writable; numba would compile every kernel again for a read-only array.
        return np.frombuffer(raw, **fields).copy()
    return fields
