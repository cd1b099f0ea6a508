"""Links and demands that a Python caller holds: DataFrames, Series, arrays and dicts.

A DataFrame is written out as a table, so that it is read by the same rules as a file. pandas is never
imported here: a caller who has a DataFrame has imported it already.
"""

import csv
import io
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from flowmodel.arrays import Floats
from flowmodel.errors import InputError, quote, wrong_type
from flowmodel.formats import csv_files, matrices
from flowmodel.formats.demand_draft import DemandDraft
from flowmodel.formats.parsing.header import has_columns
from flowmodel.formats.parsing.numbers import quantity
from flowmodel.formats.parsing.text import Text
from flowmodel.model.problem import Network

DEMAND_FORMS = "a DataFrame, a Series or dict by (source, target), or a square array"


def is_frame(value: object) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def is_series(value: object) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].Series)


def frame_rows(frame: Any) -> tuple[list[str], list[list[Any]]]:
    """Return a DataFrame's column names and rows, with None for a missing value.

    A named index counts as a column.
    """
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    return list(map(str, frame.columns)), frame.astype(object).where(frame.notna(), None).to_numpy().tolist()


def frame_text(frame: Any, name: str) -> Text:
    """Write a DataFrame out as a CSV table."""
    header, rows = frame_rows(frame)
    if not rows or not header:
        raise InputError(f"{name} is empty; pass a DataFrame with one row per link or demand")
    content = io.StringIO()
    csv.writer(content, lineterminator="\n").writerows(map(cell_text, row) for row in (header, *rows))
    return Text(name, content.getvalue(), from_frame=True)


def cell_text(value: object) -> str:
    """Return a value's text as it would appear in a file.

    Whole floats are written as integers, because one missing value makes pandas hold node numbers as floats.
    """
    if isinstance(value, list | np.ndarray):
        return " ".join(map(cell_text, value))
    if isinstance(value, float) and value.is_integer() and abs(value) <= 2**53:
        return str(int(value))
    return "" if value is None else " ".join(str(value).splitlines())


def read_demands(demands: Any, network: Network, name: str, remedy: str) -> DemandDraft:
    """Read demands in any of DEMAND_FORMS. `remedy` says what to pass, if they are in none of them."""
    if is_frame(demands):
        return _read_frame(demands, network, f"the {name} DataFrame")
    if is_series(demands):
        return _read_pairs(demands.dropna(), network, name)
    if isinstance(demands, Mapping):
        return _read_pairs(demands, network, name)
    if isinstance(demands, np.ndarray | list | tuple):
        return _read_array(demands, network, f"the {name} array")
    raise wrong_type(name, demands, remedy)


def pair_of(key: object, network: Network, name: str) -> tuple[int, int]:
    """Return the numbers of the nodes in a (source, target) key of the dict that is called `name`."""
    if not isinstance(key, tuple) or len(key) != 2:
        raise InputError(f"the key {quote(key)} of {name} is not a pair; write (source, target)")
    where = f"{name}[{key!r}]"
    return _node(network, key[0], where), _node(network, key[1], where)


def _node(network: Network, label: object, where: str) -> int:
    return network.node(str(label) if str(label) in network.numbers else cell_text(label), where)


def _read_pairs(amounts: Any, network: Network, name: str) -> DemandDraft:
    draft = DemandDraft(f"the {name}")
    for key, amount in amounts.items():
        draft.add(*pair_of(key, network, name), amount, f"{name}[{key!r}]")
    return draft


def _read_frame(frame: Any, network: Network, name: str) -> DemandDraft:
    """Read a DataFrame as a table if it has a table's columns, or as a matrix if its labels are nodes.

    It is enough that most column labels are nodes, or that both axes are numbered from 0, one per node.
    """
    if not has_columns(frame_text(frame.head(1), name), csv_files.DEMAND_COLUMNS):
        numbered = list(range(len(network.nodes)))
        if list(frame.index) == numbered == list(frame.columns):
            return _read_array(frame, network, name)
        if 2 * sum(cell_text(label) in network.numbers for label in frame.columns) > len(frame.columns):
            sources, targets = (
                np.array([_node(network, label, f"{name}, {axis}") for label in labels], np.int32)
                for axis, labels in (("index", frame.index), ("columns", frame.columns))
            )
            draft, matrix = DemandDraft(name), _numbers(frame, name)
            matrices.check_amounts(name, matrix)
            draft.add_matrix((sources, targets), matrix)
            return draft
    return csv_files.read_demands(frame_text(frame, name), network)


def _read_array(values: Any, network: Network, name: str) -> DemandDraft:
    matrix, size = _numbers(values, name), len(network.nodes)
    if matrix.shape != (size, size):
        raise InputError(
            f"{name} has the shape {matrix.shape}; the network's {size:,} nodes need ({size}, {size})"
        )
    return matrices.read_unlabelled(name, matrix, network)


def _numbers(values: Any, name: str) -> Floats:
    """Return a matrix as floats, with 0 in place of NaN, which is an empty cell."""
    try:
        given = values.to_numpy(object, na_value=np.nan) if is_frame(values) else np.ma.filled(values, 0)
    except ValueError:
        raise InputError(f"the rows of {name} differ in length; pass a square matrix") from None
    if given.dtype.kind not in "fiu":
        for place, cell in np.ndenumerate(given):
            if cell is not None and not isinstance(cell, float):
                quantity(
                    cell.item() if isinstance(cell, np.generic) else cell, "demand", f"{name} at {place}"
                )
    matrix = np.asarray(given, np.float64)
    return np.where(np.isnan(matrix), 0.0, matrix)
