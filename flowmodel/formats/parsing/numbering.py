"""Number the different cells of a long column, with Python work only for cells that are new."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from flowmodel.arrays import Ints, Longs
from flowmodel.formats.parsing.rows import ANY_TEXT, JOINT

WORD, WORDS = 8, 4
"""A cell of up to WORDS words, each of WORD bytes, is remembered in a hash table."""
SLOT_BITS = 20
_MIX = np.uint64(0x9E3779B97F4A7C15)
_FIRST_BYTES = np.array([2 ** (8 * count) - 1 for count in range(WORD + 1)], np.uint64)


def number_cells(pieces: Iterable[str]) -> tuple[list[str], Ints]:
    """Return the different cells in order of first mention, and each cell's place among them."""
    numbers: dict[bytes, int] = {}
    kept_words, kept_number = np.zeros((WORDS, 2**SLOT_BITS), np.uint64), np.zeros(2**SLOT_BITS, np.int32)
    kept_length, parts = np.zeros(2**SLOT_BITS, np.int64), [np.empty(0, np.int32)]
    for piece in pieces:
        data = (piece + JOINT).encode(errors=ANY_TEXT)
        end = np.flatnonzero(np.frombuffer(data, np.uint8) == ord(JOINT))
        begin = np.append(0, end[:-1] + 1)
        length = end - begin
        words, mixed = _words(data, begin, length), np.zeros(len(end), np.uint64)
        for word in words[::-1]:
            mixed = (mixed ^ word) * _MIX
            mixed = (mixed ^ (mixed >> np.uint64(32))) * _MIX
        slot = (mixed >> np.uint64(64 - SLOT_BITS)).astype(np.int64)
        # A free slot has length 0, so a cell's length is kept as one more.
        known = (kept_length[slot] == length + 1) & (length <= WORD * WORDS)
        for word, kept in zip(words, kept_words, strict=False):
            known &= kept[slot] == word
        found, new = kept_number[slot], np.flatnonzero(~known)
        spans = zip(begin[new].tolist(), end[new].tolist(), strict=True)
        found[new] = [numbers.setdefault(data[first:after], len(numbers)) for first, after in spans]
        slots, at = np.unique(slot[new], return_index=True)
        kept_words[:, slots], kept_words[: len(words), slots] = 0, words[:, new[at]]
        kept_number[slots], kept_length[slots] = found[new[at]], length[new[at]] + 1
        parts.append(found)
    return [cell.decode(errors=ANY_TEXT) for cell in numbers], np.concatenate(parts)


def _words(data: bytes, begin: Longs, length: Longs) -> NDArray[np.uint64]:
    """Return the cells' first bytes as a row for each word, with zeros after a cell's end."""
    offset = WORD * np.arange(min(-(-int(length.max()) // WORD), WORDS))[:, None]
    padded = data + bytes(WORD * WORDS)
    word_at: NDArray[np.uint64] = np.ndarray(len(padded) - WORD + 1, "<u8", padded, strides=(1,))
    return np.asarray(word_at[begin + offset] & _FIRST_BYTES[np.clip(length - offset, 0, WORD)])
