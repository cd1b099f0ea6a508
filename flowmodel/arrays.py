"""Array types, and helpers for ragged arrays (one flat array cut up by a `start` array)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]
Longs = NDArray[np.int64]
Flags = NDArray[np.bool_]
Column = NDArray[Any]
"""A column of a table, which holds numbers, or strings as objects."""
Indices = NDArray[np.integer[Any]]


def starts_of(lengths: Indices) -> Longs:
    """Return where each run of these lengths begins, with the total length as a last element."""
    start = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=start[1:])
    return start


def ranges(begin: Indices, end: Indices) -> Longs:
    """Return the integers of every range [begin[i], end[i]), concatenated."""
    start = starts_of(end - begin)
    return np.arange(start[-1], dtype=np.int64) + np.repeat(begin - start[:-1], end - begin)


def sum_by(index: Indices, values: Floats, size: int) -> Floats:
    """Return the sum of the values at each index."""
    return np.bincount(index, values, size).astype(np.float64, copy=False)
