"""Write large CSV tables. Each distinct cell is formatted once, and a kernel assembles the rows."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowmodel.arrays import Column, Indices, Ints, Longs, starts_of
from flowmodel.compiled import inner, kernel, wide
from flowmodel.formats.parsing.formulas import escape_formula
from flowmodel.model.network import Network
from flowmodel.model.paths import NODE_SEPARATOR, Paths, paths_from
from flowmodel.progress import report_progress
from flowmodel.results.result import Named

Bytes = NDArray[np.uint8]
ROWS_AT_ONCE, BUFFER_BYTES, INTEGER_BYTES = 2**18, 2**20, 21
FIBONACCI = 0x9E3779B97F4A7C15
"""The multiplier of Fibonacci hashing, 2^64 divided by the golden ratio, which spreads keys evenly."""


class _Words(NamedTuple):
    start: Longs
    letters: Bytes


def write_table(
    path: Path,
    columns: Mapping[str, Column | Named],
    routes: tuple[Network, Paths] | None = None,
    last: Mapping[str, Column] | None = None,
) -> None:
    """Write the columns as a CSV file, with an empty cell for NaN.

    With `routes`, each row goes on with its path's `nodes` and `links`, and then with the `last` columns.
    """
    words, codes, paths, links = list[str](), list[Indices](), paths_from([]), 0
    header = [*columns, *(("nodes", "links") if routes else ()), *(last or ())]
    if routes is not None:
        network, paths = routes
        words, links = _route_words(network), len(network.ids)
    for column in {**columns, **(last or {})}.values():
        spelled, numbers = _format_column(column)
        codes.append(~numbers if spelled is None else numbers + len(words))
        words += spelled or ()
    encoded = [word.encode() for word in words]
    lengths = np.array([len(word) for word in encoded], np.int64)
    table = _Words(starts_of(lengths), np.frombuffer(b"".join(encoded), np.uint8).copy())
    longest = (int(lengths.max(initial=0)) + INTEGER_BYTES) * (
        len(codes) + 2 * int(paths.hops.max(initial=0)) + 2
    )
    buffer = np.empty(min(BUFFER_BYTES, len(codes[0]) * longest) + longest, np.uint8)
    with path.open("wb") as file:
        file.write(",".join(map(_quote_cell, header)).encode() + b"\n")
        for first in range(0, len(codes[0]), ROWS_AT_ONCE):
            report_progress(f"Writing {path.name}", first / len(codes[0]))
            cells = np.column_stack([each[first : first + ROWS_AT_ONCE] for each in codes]).astype(np.int64)
            row = 0
            while row < len(cells):
                row, size = _fill(buffer, table, cells, row, paths, first, links, len(columns))
                file.write(buffer[:size].data)


def _format_column(column: Column | Named) -> tuple[list[str] | None, Indices]:
    """Return the texts of a column's distinct cells, and each row's index among them.

    For a column of integers, which must not be negative, return None and the integers themselves.
    """
    if isinstance(column, Named):
        return [_quote_cell(escape_formula(text)) for text in column.texts], column.numbers
    if column.dtype.kind in "iu":
        return None, column
    if column.dtype == object:
        return _format_column(Named(column, np.arange(len(column))))
    first_rows, numbers = _distinct(np.ascontiguousarray(column, np.float64).view(np.uint64))
    return ["" if x != x else repr(x) for x in column[first_rows].tolist()], numbers


@kernel
def _distinct(keys: NDArray[np.uint64]) -> tuple[Ints, Ints]:
    """Return the first row with each key, and each row's index among those rows.

    This uses a hash table, where numpy would sort.
    """
    bits = 1
    while 1 << bits < 2 * len(keys):
        bits += 1
    table, count = np.zeros(1 << bits, np.int32), 0
    first_rows, numbers = np.empty(len(keys), np.int32), np.empty(len(keys), np.int32)
    for row in range(len(keys)):
        place = wide(keys[row] * np.uint64(FIBONACCI) >> np.uint64(64 - bits))
        while table[place] and keys[first_rows[table[place] - 1]] != keys[row]:
            place = (place + 1) & (len(table) - 1)
        if not table[place]:
            first_rows[count], count = row, count + 1
            table[place] = count
        numbers[row] = table[place] - 1
    return first_rows[:count], numbers


def _route_words(network: Network) -> list[str]:
    """Return the pieces of text that make up the `nodes` and `links` cells.

    Three runs have one piece per link: the opening of a `nodes` cell at its tail, its head with a separator,
    and its number. The last piece ends the `nodes` cell.
    """
    mark = '"' * any(_quote_cell(name) != name for name in network.nodes)
    names = [name.replace('"', '""') for name in network.nodes]
    openings = [mark + escape_formula(name + NODE_SEPARATOR).removesuffix(NODE_SEPARATOR) for name in names]
    return [
        *(openings[node] for node in network.tail),
        *(NODE_SEPARATOR + names[node] for node in network.head),
        *(f"{link} " for link in range(len(network.ids))),
        f"{mark},",
    ]


def _quote_cell(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if any(sign in text for sign in ',"\r\n') else text


@kernel
def _fill(
    buffer: Bytes, words: _Words, cells: Longs, row: int, paths: Paths, offset: int, links: int, before: int
) -> tuple[int, int]:
    """Write rows from `row` on until the buffer is full, and return the next row and the bytes written.

    A negative cell stands for the integer ~cell, and any other is an index into `words`. The path comes
    after the first `before` cells.
    """
    size = wide(0)
    while row < len(cells) and size < BUFFER_BYTES:
        size = _put_cells(buffer, size, words, cells[row, :before])
        if links:
            begin, end = paths.start[offset + row], paths.start[offset + row + 1]
            size = _put(buffer, size, words, wide(paths.links[begin]))
            for at in range(begin, end):
                size = _put(buffer, size, words, links + paths.links[at])
            size = _put(buffer, size, words, 3 * links)
            for at in range(begin, end):
                size = _put(buffer, size, words, 2 * links + paths.links[at])
            buffer[size - 1] = ord(",")
            size = _put_cells(buffer, size, words, cells[row, before:])
        buffer[size - 1], row = ord("\n"), row + 1
    return row, size


@inner
def _put_cells(buffer: Bytes, size: int, words: _Words, cells: Longs) -> int:
    for cell in cells:
        size = _put_integer(buffer, size, ~cell) if cell < 0 else _put(buffer, size, words, cell)
        buffer[size], size = ord(","), size + 1
    return size


@inner
def _put(buffer: Bytes, size: int, words: _Words, word: int) -> int:
    for at in range(np.uint64(words.start[word]), np.uint64(words.start[word + 1])):
        buffer[np.uint64(size)], size = words.letters[at], size + 1
    return size


@inner
def _put_integer(buffer: Bytes, size: int, value: int) -> int:
    end, rest = size + 1, value // 10
    while rest:
        end, rest = end + 1, rest // 10
    for at in range(end - 1, size - 1, -1):
        buffer[at], value = ord("0") + value % 10, value // 10
    return end
