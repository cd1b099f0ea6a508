"""Traffic matrices as arrays and .npy files. A row is a source, and a column a target."""

import io
import math
import warnings
from collections.abc import Iterator

import numpy as np

from flowmodel.arrays import Floats
from flowmodel.errors import InputError, quote
from flowmodel.formats.demand_draft import DemandDraft
from flowmodel.formats.parsing.bulk import out_of_range
from flowmodel.formats.zones import Order, orders_of, sizes_text
from flowmodel.model.network import Network
from flowmodel.quantities import quantity

NPY = b"\x93NUMPY"


def read_npy(name: str, data: bytes, network: Network, single: bool) -> Iterator[DemandDraft]:
    """Yield the demands of each matrix in a .npy file, which holds one matrix or a stack of them.

    The header is checked against the data before anything is allocated.
    """
    file = io.BytesIO(data)
    try:
        with warnings.catch_warnings(action="ignore"):
            first = np.lib.format.read_magic(file) == (1, 0)
            header = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
            shape, by_column, kind = header(file)
    except Exception as error:  # The header is Python source, so any parsing error is possible.
        raise InputError(f"{name}: the .npy header is damaged ({quote(error)}); save it again") from None
    if kind.kind not in "fiu":
        raise InputError(f"{name} holds {kind.name}, not numbers; save the matrix as float64")
    check_shape(name, shape, network, single)
    if len(data) - file.tell() < math.prod(shape) * kind.itemsize:
        raise InputError(f"{name} ends before its shape {shape} is filled; check that it was saved in full")
    stack = np.frombuffer(data, kind, math.prod(shape), file.tell()).reshape(
        shape, order="F" if by_column else "C"
    )
    yield from read_stack(name, stack, network)


def check_shape(name: str, shape: tuple[int, ...], network: Network, single: bool) -> None:
    """Refuse a shape unless it is that of a matrix, of a stack of matrices, or of one flat matrix per row."""
    orders = orders_of(network)
    if (order := _order_of(shape, orders)) is None:
        raise InputError(
            f"{name} has the shape {shape}, and {sizes_text(orders)};"
            " give it a row and a column for each, or list its nodes with --node-order"
        )
    if single and (count := math.prod(shape) // len(order.nodes) ** 2) > 1:
        raise InputError(f"{name} holds {count:,} matrices; save one alone, or use evenflow replay")


def _order_of(shape: tuple[int, ...], orders: list[Order]) -> Order | None:
    if not 0 < len(shape) <= 3 or min(shape) < 1:
        return None
    square = (order for order in orders if shape[-2:] == (len(order.nodes),) * 2)
    flat = (order for order in orders if len(shape) < 3 and shape[-1] == len(order.nodes) ** 2 > 1)
    return next(square, None) or next(flat, None)


def read_stack(name: str, stack: Floats, network: Network) -> Iterator[DemandDraft]:
    """Yield the demands of each matrix in an array whose shape has been checked."""
    order = _order_of(stack.shape, orders_of(network))
    assert order is not None
    size = len(order.nodes)
    for at, matrix in enumerate(stack.reshape(-1, size, size)):
        label = name if stack.ndim < 3 and stack.size == size**2 else f"{name}[{at}]"
        check_amounts(label, matrix := matrix.astype(np.float64))
        draft = DemandDraft(label)
        if order.description:
            draft.notes.append(
                f"a matrix with no labels has its rows and columns in the order of {order.description}"
            )
        draft.add_matrix((order.nodes, order.nodes), matrix)
        yield draft


def read_unlabelled(name: str, matrix: Floats, network: Network) -> DemandDraft:
    check_shape(name, matrix.shape, network, single=True)
    return next(read_stack(name, matrix, network))


def check_amounts(name: str, matrix: Floats) -> None:
    """Raise an error for the first cell that is no valid demand."""
    for row, column in np.argwhere(out_of_range(matrix))[:1]:
        quantity(matrix[row, column], "demand", f"{name} row {row} column {column}")
