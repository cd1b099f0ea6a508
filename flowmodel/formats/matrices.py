"""Traffic matrices, as tables and as .npy files. A row is a source, and a column a target."""

import io
import math
import warnings
from collections.abc import Iterator

import numpy as np

from flowmodel.arrays import Floats, Ints
from flowmodel.errors import InputError, quote
from flowmodel.formats.demand_draft import DemandDraft
from flowmodel.formats.parsing.formulas import unescape_formula
from flowmodel.formats.parsing.header import SEPARATORS
from flowmodel.formats.parsing.numbers import LARGEST, SMALLEST, decimal_mark, quantity, respell
from flowmodel.formats.parsing.table import cells_of
from flowmodel.formats.parsing.text import Text
from flowmodel.model.problem import Network

NPY = b"\x93NUMPY"
BLANKS = ("", "-", "\u2013")


def read_npy(name: str, data: bytes, network: Network, single: bool) -> Iterator[DemandDraft]:
    """Yield the demands of each matrix in a .npy file, which holds one matrix or a stack of them.

    The header is checked against the data before anything is allocated.
    """
    file, size = io.BytesIO(data), len(network.nodes)
    try:
        with warnings.catch_warnings(action="ignore"):
            first = np.lib.format.read_magic(file) == (1, 0)
            header = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
            shape, by_column, kind = header(file)
    except Exception as error:  # The header is Python source, so any parsing error is possible.
        raise InputError(f"{name}: the .npy header is damaged ({quote(error)}); save it again") from None
    if kind.kind not in "fiu":
        raise InputError(f"{name} holds {kind.name}, not numbers; save the matrix as float64")
    if len(shape) not in (2, 3) or shape[-2:] != (size, size) or min(shape) < 1:
        raise InputError(f"{name} has the shape {shape}; the network's {size:,} nodes need ({size}, {size})")
    if single and len(shape) == 3 and shape[0] > 1:
        raise InputError(f"{name} holds {shape[0]:,} matrices; save one alone, or use evenflow replay")
    if len(data) - file.tell() < math.prod(shape) * kind.itemsize:
        raise InputError(f"{name} ends before its shape {shape} is filled; check that it was saved in full")
    stack = np.frombuffer(data, kind, math.prod(shape), file.tell()).reshape(
        shape, order="F" if by_column else "C"
    )
    for at, matrix in enumerate(stack.reshape(-1, size, size)):
        yield read_unlabelled(
            f"{name}[{at}]" if len(shape) == 3 else name, matrix.astype(np.float64), network
        )


def read_table(text: Text, network: Network) -> DemandDraft | None:
    """Read a matrix from a table, or return None if the table is not a matrix.

    The nodes' names either label both the rows and the columns, or are absent.
    """
    last = text.content.rstrip().rpartition("\n")[2]
    separator = next((mark for mark in ";\t|, " if mark in last), SEPARATORS[0])
    rows = [(line, [cell.strip() for cell in cells]) for line, cells in cells_of(text, separator)]
    rows = rows[next((at for at, (_, cells) in enumerate(rows) if sum(map(bool, cells)) > 1), len(rows)) :]
    if len(rows) < 2:
        return None
    size, top = len(network.nodes), rows[0][1]
    if len(top) == size == len(rows) and all(_is_amount(cell) for cell in top) and top[0] not in BLANKS[:1]:
        return read_unlabelled(text.name, _amounts(text, rows, size), network)
    names = top if len(top) == len(rows[1][1]) - 1 else top[1:]
    if sum(unescape_formula(name) in network.numbers for name in names) * 2 <= len(names) or len(names) < 2:
        if all(map(_is_amount, top)) and len(top) == len(rows):
            raise InputError(
                f"{text.name} is a matrix of {len(top):,} nodes, but the network has {size:,};"
                " label its rows and columns"
            )
        return None
    sources = np.array(
        [network.node(unescape_formula(cells[0]), text.at(line)) for line, cells in rows[1:]], np.int32
    )
    targets = np.array(
        [network.node(unescape_formula(name), text.at(rows[0][0])) for name in names], np.int32
    )
    draft = DemandDraft(text.name)
    draft.add_matrix(
        (sources, targets), _amounts(text, [(line, cells[1:]) for line, cells in rows[1:]], len(names))
    )
    return draft


def _is_amount(cell: str) -> bool:
    return cell in BLANKS or cell[0] in "0123456789."


def _amounts(text: Text, rows: list[tuple[int, list[str]]], width: int) -> Floats:
    spellings = {cell: line for line, cells in rows[::-1] for cell in cells}
    mark = decimal_mark(spellings)
    for line, cells in rows:
        if len(cells) != width:
            raise InputError(
                f"{text.at(line)}: the row has {len(cells):,} demands, not {width:,}; complete it"
            )
    values = {
        cell: 0.0 if cell in BLANKS else quantity(respell(cell, mark), "demand", text.at(line))
        for cell, line in spellings.items()
    }
    return np.array([[values[cell] for cell in cells] for _, cells in rows])


def check_amounts(name: str, matrix: Floats) -> None:
    """Raise an error for the first cell that is no valid demand."""
    for row, column in np.argwhere(~((matrix == 0) | ((matrix >= SMALLEST) & (matrix <= LARGEST))))[:1]:
        quantity(matrix[row, column], "demand", f"{name} row {row} column {column}")


def read_unlabelled(name: str, matrix: Floats, network: Network) -> DemandDraft:
    """Read a square matrix that has one row and one column per node."""
    check_amounts(name, matrix)
    draft, (nodes, order) = DemandDraft(name), _in_order(network)
    draft.notes.append(f"a matrix with no labels has its rows and columns in the order of {order}")
    draft.add_matrix((nodes, nodes), matrix)
    return draft


def _in_order(network: Network) -> tuple[Ints, str]:
    """Return the nodes in the order of an unlabelled matrix, and a description of that order.

    Files list numbered nodes in any order, but their matrices follow the numbers.
    """
    if all(name.isascii() and name.isdigit() and len(name) < 19 for name in network.nodes):
        return np.argsort([int(name) for name in network.nodes]).astype(np.int32), "the nodes' numbers"
    return np.arange(
        len(network.nodes), dtype=np.int32
    ), f"the network's nodes, from {quote(network.nodes[0])}"
