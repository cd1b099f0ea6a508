"""Find the nodes of a matrix's labels, and leave out its totals."""

import re
from collections.abc import Callable

import numpy as np

from flowmodel.arrays import Floats
from flowmodel.errors import InputError
from flowmodel.formats.demand_draft import DemandDraft
from flowmodel.formats.zones import nodes_named
from flowmodel.model.network import Network

TOTAL_TOLERANCE = 0.01
"""How far a total may be from its sum, since both are often rounded."""

_TOTAL = re.compile(
    r"(?:grand |row |col(?:umn)? )?(?:totals?|sums?)|all|summe|gesamt|\u03c3|productions?|attractions?"
)


def is_total(label: str, network: Network) -> bool:
    return bool(_TOTAL.fullmatch(label.casefold().rstrip(":"))) and not network.has_place(label)


def add_labelled(
    draft: DemandDraft,
    matrix: Floats,
    sources: list[str] | None,
    targets: list[str] | None,
    network: Network,
    where: Callable[[int | None], str],
) -> None:
    """Add a matrix to the draft. Labels on one side only stand for both.

    `where` gives the location of a row's label, or of the columns' labels for None.
    """
    below, right = (bool(labels and is_total(labels[-1], network)) for labels in (sources, targets))
    body = matrix[: len(matrix) - below, : matrix.shape[1] - right]
    if (right and not _sums_up(matrix[: len(body)])) or (below and not _sums_up(matrix.T[: body.shape[1]])):
        draft.notes.append(f"{draft.name}: the totals differ from the sums of the cells; the cells were used")
    rows, columns = (sources or [])[: len(body)], (targets or [])[: body.shape[1]]
    names = [*columns, *rows]
    nodes = nodes_named(
        network, names, lambda at: where(at - len(columns) if at >= len(columns) else None), draft.notes
    )
    if rows and columns:
        draft.add_matrix((nodes[len(columns) :], nodes[: len(columns)]), body)
        return
    body = without_bare_totals(body, [len(nodes)], draft.name, draft.notes)
    if body.shape != (len(nodes),) * 2:
        raise InputError(
            f"{draft.name} has labels on one side only, and is {len(body):,} by {body.shape[1]:,},"
            " not square; label both its rows and its columns"
        )
    draft.add_matrix((nodes, nodes), body)


def without_bare_totals(matrix: Floats, sizes: list[int], name: str, notes: list[str]) -> Floats:
    """Return a matrix without an unlabelled last row or column, if that is one too many and holds sums."""
    if any(matrix.shape == (size, size) for size in sizes):
        return matrix
    for size in sizes:
        rows, columns = (length - size for length in matrix.shape)
        across = columns == 0 or (columns == 1 and _sums_up(matrix[:size]))
        if across and (rows == 0 or (rows == 1 and _sums_up(matrix.T[:size]))):
            last = " and ".join(["row"] * rows + ["column"] * columns)
            notes.append(f"{name}: left out the totals in its last {last}")
            return matrix[:size, :size]
    return matrix


def _sums_up(matrix: Floats) -> bool:
    """Whether the last column holds the totals of the others."""
    return bool(np.allclose(matrix[:, -1], matrix[:, :-1].sum(axis=1), rtol=TOTAL_TOLERANCE, atol=0))
