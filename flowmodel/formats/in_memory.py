"""Links and demands that a Python caller holds: DataFrames, Series, arrays and dicts.

A DataFrame is read by the same rules as a table in a file. pandas is never imported here: a caller who has
a DataFrame has imported it already.
"""

import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from flowmodel.arrays import Floats, Ints
from flowmodel.errors import InputError, quote, wrong_type
from flowmodel.formats import demand_table, matrices
from flowmodel.formats.demand_draft import DemandDraft
from flowmodel.formats.matrix_labels import add_labelled
from flowmodel.formats.parsing.grid import Grid, cell_text, grid_of_columns
from flowmodel.formats.parsing.header import names_columns
from flowmodel.formats.zones import nodes_named, orders_of
from flowmodel.model.network import Network
from flowmodel.quantities import quantity

DEMAND_FORMS = "a DataFrame, a Series or dict by (source, target), a list of triples, or a square array"


def is_frame(value: object) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def is_series(value: object) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].Series)


def _with_index(frame: Any) -> Any:
    """Return the DataFrame with each named index as a column."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named) if named else frame


def frame_grid(frame: Any, name: str) -> Grid:
    """Return a DataFrame's cells, without its empty rows. Rows are counted from 0, as `iloc` counts them."""
    frame = _with_index(frame)
    rows = np.flatnonzero(frame.notna().any(axis=1))
    if not len(rows):
        raise InputError(f"{name} is empty; pass a DataFrame with one row per link or demand")
    columns = [
        (str(heading), column.to_numpy(object, na_value=None)[rows].tolist())
        for heading, column in frame.astype(object).items()
    ]
    return grid_of_columns(name, columns, rows)


def read_demands(demands: Any, network: Network, name: str, remedy: str) -> DemandDraft:
    """Read demands in any of DEMAND_FORMS. `remedy` says what to pass, if they are in none of them."""
    return next(read_series(demands, network, name, remedy, single=True))


def read_series(
    demands: Any, network: Network, name: str, remedy: str, single: bool
) -> Iterator[DemandDraft]:
    """Yield the demands: once if `single`, and otherwise once for each matrix or time that they hold."""
    if is_frame(demands):
        yield from _read_frame(demands, network, f"the {name} DataFrame", single)
    elif is_series(demands) or isinstance(demands, Mapping):
        amounts, draft = demands.dropna() if is_series(demands) else demands, DemandDraft(f"the {name}")
        keys, values = [key for key, _ in amounts.items()], [value for _, value in amounts.items()]
        ends = pairs_of(keys, network, name, draft.notes)
        checked = [
            quantity(value, "demand", f"{name}[{key!r}]") for key, value in zip(keys, values, strict=True)
        ]
        draft.add_all(ends[:, 0], ends[:, 1], checked)
        yield draft
    elif isinstance(demands, list | tuple) and _are_triples(demands, network):
        columns = list(zip(demand_table.NEEDED, zip(*demands, strict=True), strict=True))
        grid = grid_of_columns(f"the {name} list", columns, np.arange(len(demands)))
        if len(demands) == 3 and any(len(order.nodes) == 3 for order in orders_of(network)):
            grid.notes.append(
                f"{grid.name} was read as rows of source, target and demand; pass an array for a matrix"
            )
        yield from demand_table.read_demands(grid, network, single)
    elif isinstance(demands, np.ndarray | list | tuple):
        stack = _numbers(demands, name := f"the {name} array")
        matrices.check_shape(name, stack.shape, network, single)
        yield from matrices.read_stack(name, stack, network)
    else:
        raise wrong_type(name, demands, remedy)


def _are_triples(rows: Sequence[Any], network: Network) -> bool:
    """Whether each row is a source, a target and a demand. Three with a diagonal of zeros are a matrix."""
    if not rows or not all(isinstance(row, list | tuple) and len(row) == 3 for row in rows):
        return False
    ends = [(_name(network, source), _name(network, target)) for source, target, _ in rows]
    if len(rows) != 3 or any(isinstance(row[0], str) for row in rows):
        return all(np.ndim(row[2]) == 0 for row in rows)
    named = all(
        source != target and network.has_place(source) and network.has_place(target)
        for source, target in ends
    )
    return named and any(row[at] for at, row in enumerate(rows))


def pairs_of(keys: Sequence[Any], network: Network, name: str, notes: list[str]) -> Ints:
    """Return a row of two nodes for each (source, target) key of the dict that is called `name`."""
    for key in keys:
        if not isinstance(key, tuple) or len(key) != 2:
            raise InputError(f"the key {quote(key)} of {name} is not a pair; write (source, target)")
    labels = [_name(network, label) for key in keys for label in key]
    return nodes_named(network, labels, lambda at: f"{name}[{keys[at // 2]!r}]", notes).reshape(-1, 2)


def _name(network: Network, label: object) -> str:
    return str(label) if str(label) in network.numbers else cell_text(label)


def _read_frame(frame: Any, network: Network, name: str, single: bool) -> Iterator[DemandDraft]:
    """Read a DataFrame as a table if it has a table's columns, or as a matrix if its labels are nodes.

    It is enough that most column labels are nodes, or that both axes are numbered from 0, one per node.
    """
    headings = list(map(str, _with_index(frame.head(1)).columns))
    if not names_columns(headings, demand_table.NEEDED, network.origin.chosen):
        counted = list(frame.index) == list(range(len(frame)))
        targets = [_name(network, label) for label in frame.columns]
        sized = any(len(order.nodes) == len(frame) for order in orders_of(network))
        if counted and sized and list(frame.columns) == list(frame.index):
            yield matrices.read_unlabelled(name, _numbers(frame, name), network)
            return
        if 2 * sum(network.has_place(label) for label in targets) > len(targets):
            sources = [_name(network, label) for label in frame.index]
            if counted and len(sources) == len(targets) and not all(map(network.has_place, sources)):
                sources = targets  # Only the columns have labels.
            yield _read_labelled(name, _numbers(frame, name), sources, targets, network)
            return
    yield from demand_table.read_demands(frame_grid(frame, name), network, single)


def _read_labelled(
    name: str, matrix: Floats, sources: list[str], targets: list[str], network: Network
) -> DemandDraft:
    matrices.check_amounts(name, matrix)
    draft = DemandDraft(name)
    add_labelled(
        draft,
        matrix,
        sources,
        targets,
        network,
        lambda row: f"{name}, {'columns' if row is None else 'index'}",
    )
    return draft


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
