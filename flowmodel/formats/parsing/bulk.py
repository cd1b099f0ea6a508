"""Convert many cells to numbers at once. The cells come joined in pieces, as a `Grid` holds them."""

import contextlib
import math
from collections.abc import Iterable

import numpy as np

from flowmodel.arrays import Flags, Floats
from flowmodel.formats.parsing.rates import rate_in
from flowmodel.formats.parsing.rows import JOINT
from flowmodel.quantities import LARGEST, SMALLEST, respell

_ONES = str.maketrans("23456789", "11111111")
_NO_DIGITS, _NO_POINTS = str.maketrans("", "", "0123456789"), str.maketrans("", "", f".{JOINT}")


def shapes_of(pieces: Iterable[str]) -> set[str]:
    """Return the cells with every digit but 0 written as 1. These are few, and show how numbers are spelt."""
    found = set[str]()
    for piece in pieces:
        found.update(piece.translate(_ONES).split(JOINT))
    return {shape.strip() for shape in found} - {""}


def number_in(cell: str) -> float | None:
    try:
        return float(cell)
    except ValueError:
        return None


def could_be_number(cell: str) -> bool:
    return any(number_in(respell(cell, mark)) is not None for mark in ".,")


def is_plain(piece: str) -> bool:
    """Whether Python reads every cell that is not empty as a number."""
    marks = piece.translate(_NO_DIGITS)
    if (
        not marks.translate(_NO_POINTS)
        and ".." not in marks
        and f"{JOINT}.{JOINT}" not in f"{JOINT}{piece}{JOINT}"
    ):
        return True
    try:
        sum(map(float, filter(None, piece.split(JOINT))))
    except ValueError:
        return all(number_in(cell) is not None for cell in piece.split(JOINT) if cell.strip())
    return True


def amounts_in(piece: str, mark: str | None) -> tuple[Floats, Flags]:
    """Return the cells' numbers, NaN where there is none, and which of them are rates in bit/s."""
    with contextlib.suppress(ValueError):
        if mark != "," or "." not in piece:
            cells = (piece.replace(",", ".") if mark == "," else piece).split(JOINT)
            return np.fromiter(map(float, cells), np.float64, len(cells)), np.zeros(len(cells), np.bool_)
    cells = piece.split(JOINT)
    parsed = {cell: _amount(respell(cell.strip(), mark)) for cell in set(cells)}
    values, rated = zip(*map(parsed.__getitem__, cells), strict=True)
    return np.array(values), np.array(rated)


def _amount(cell: str) -> tuple[float, bool]:
    if (number := number_in(cell)) is not None:
        return number, False
    rate = rate_in(cell) if cell else None
    return (math.nan, False) if rate is None else (rate, True)


def out_of_range(values: Floats) -> Flags:
    """Return which values `quantity` would refuse."""
    return np.asarray(~((values == 0) | ((values >= SMALLEST) & (values <= LARGEST))))
