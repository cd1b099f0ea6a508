"""Read a matrix from a table, with labels on both sides, one side or none, or a series of flat matrices."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from flowmodel.errors import InputError
from flowmodel.formats.demand_draft import DemandDraft
from flowmodel.formats.matrices import check_shape, read_stack
from flowmodel.formats.matrix_cells import BLANKS, Cells, matrix_cells
from flowmodel.formats.matrix_labels import add_labelled, is_total, without_bare_totals
from flowmodel.formats.parsing.bulk import could_be_number
from flowmodel.formats.parsing.header import Header
from flowmodel.formats.parsing.rates import rate_in, unit_in_heading, unit_mentioned, unit_ratio
from flowmodel.formats.parsing.rows import JOINT
from flowmodel.formats.parsing.text import Text
from flowmodel.formats.zones import orders_of, sizes_text
from flowmodel.model.network import Network, folded_name

SHORTEST_RUN = 3
"""This many consecutive numbers, on both sides of a matrix, are labels and no accident."""


def read_matrices(text: Text, network: Network, single: bool) -> Iterator[DemandDraft]:
    """Yield the demands of each matrix in a table, or nothing if the table is not one of matrices."""
    cells, sizes = matrix_cells(text, network), [len(order.nodes) for order in orders_of(network)]
    if not cells.rows:
        return
    cells = _trimmed(cells, sizes)
    if len(cells.rows) > 1 and len(cells.row(0)) == len(cells.row(1)) - 1:  # R leaves the corner out.
        cells = cells._replace(rows=[JOINT + cells.rows[0], *cells.rows[1:]])
    top, side, notes = cells.row(0), cells.side(), list(cells.notes)
    if (labels := _labelled_sides(top, side, network, sizes, cells.at(0))) is None:
        return
    above, beside = labels
    corner = top[0] if above and beside else ""
    written = (unit_mentioned(re.sub("_", " ", words)) for words in (corner, *cells.titles))
    matrix, unit = cells.amounts(above, beside, unit_in_heading(next(filter(None, written), "")))
    ratio = unit_ratio(unit, network.origin.unit, notes)
    series = (
        not above and any(matrix.shape[1] == size**2 for size in sizes) and not _name_places(side, network)
    )
    if series or not (above or beside):
        matrix = matrix if series else without_bare_totals(matrix, sizes, text.name, notes)
        if not series and not (matrix.shape[0] == matrix.shape[1] and len(matrix) in sizes):
            raise InputError(
                f"{text.name} is a matrix of {len(matrix):,} by {matrix.shape[1]:,} numbers, but"
                f" {sizes_text(orders_of(network))}; label its rows and columns and leave the corner empty,"
                " or list its nodes with --node-order"
            )
        check_shape(text.name, matrix.shape, network, single)
        for at, draft in enumerate(read_stack(text.name, matrix * ratio, network)):
            draft.notes += notes
            draft.label = side[at] if beside else draft.label
            yield draft
        return
    draft = DemandDraft(text.name)
    draft.notes = notes
    sources, targets = side[above:] if beside else None, top[beside:] if above else None
    add_labelled(
        draft,
        matrix * ratio,
        sources,
        targets,
        network,
        lambda row: cells.at(0 if row is None else above + row),
    )
    yield draft


def heads_matrix(header: Header, text: Text, network: Network) -> bool:
    """Whether a line such as "A,B,C,Total" labels a matrix, though it could also head a table of demands."""
    if not all(network.has_place(cell) or is_total(cell.strip(), network) for cell in header.cells[1:]):
        return False
    below = text.content[:1_000_000].split("\n")[header.line :]
    cells = next((line for line in below if line.strip()), "").split(header.separator)
    return not any(network.has_place(cell) for cell in cells[1:] if not could_be_number(cell.strip()))


def _trimmed(cells: Cells, sizes: list[int]) -> Cells:
    """Return the cells without the empty columns on either side, unless they make the matrix square."""
    rows = cells.rows
    while not (len(rows) in sizes and rows[-1].count(JOINT) + 1 == len(rows)):
        if all(row.startswith(JOINT) for row in rows):
            rows = [row[1:] for row in rows]
        elif all(row.rstrip(" ").endswith(JOINT) for row in rows):
            rows = [row.rstrip(" ")[:-1] for row in rows]
        else:
            break
    return cells._replace(rows=rows)


def _has_words(cells: Sequence[str]) -> bool:
    return any(cell not in BLANKS and not could_be_number(cell) and rate_in(cell) is None for cell in cells)


def _name_places(cells: Sequence[str], network: Network) -> bool:
    """Whether most of the cells name nodes or zones, each a different one."""
    places = {folded_name(cell) for cell in cells if network.has_place(cell) or is_total(cell, network)}
    return 2 * len(places) > len(cells)


def _name_all_places(cells: Sequence[str], network: Network) -> bool:
    """Whether the cells name every node or every zone, once each."""
    names = sorted(map(folded_name, cells))
    listings = (network.nodes, network.origin.zone_nodes, [name for name, _ in network.origin.order])
    return any(names == sorted(map(folded_name, listed)) for listed in listings if len(listed) == len(names))


def _are_labels(cells: list[str], network: Network) -> bool:
    """Whether the cells name places, and are either words or the numbers of all the places."""
    named = [cell for cell in cells if not is_total(cell, network)]
    worded = _has_words(named) or any(rate_in(cell) and network.has_place(cell) for cell in named)
    return _name_places(cells, network) and (worded or _name_all_places(named, network))


def _flat_labels(top: list[str], side: list[str], network: Network, sizes: list[int]) -> int | None:
    """If each row is a flat matrix, return how many columns of labels come before it."""
    if _has_words(top[1:]) or (top[0] == "" and _name_places(side[1:], network)):
        return None
    square = len(top) == len(side) in sizes
    if len(side) > 1 and (square or _are_labels(top[1:], network) or _are_labels(side, network)):
        return None
    return next((left for left in (1, 0) if any(len(top) - left == size**2 for size in sizes)), None)


def _labelled_sides(
    top: list[str], side: list[str], network: Network, sizes: list[int], where: str
) -> tuple[int, int] | None:
    """Return how many rows and columns hold labels, or None if the table is no matrix.

    Numbers are labels only if the corner is not a number, or if they could not well be anything else.
    """
    corner, width, height = top[0], len(top), len(side)
    if (left := _flat_labels(top, side, network, sizes)) is not None:
        return 0, left
    if height == 1:
        return None
    columns_named = _name_places(top[1:], network)
    mirrored = top[1:] == side[1:] and columns_named and len(set(top[1:])) == width - 1
    if corner in BLANKS and width == height in sizes and not mirrored and not _has_words(top + side):
        return 0, 0
    titled_corner = (corner in BLANKS or _has_words([corner])) and not network.has_place(corner)
    columns = [cell for cell in top[1:] if not is_total(cell, network)]
    if titled_corner or (_has_words(columns) and _has_words(side[1:-1] or side[1:])):
        return (1, 1) if columns_named else None
    if _are_labels(top, network) and (width != height or _has_words(top)):
        return 1, 0
    if _are_labels(side, network) and (width != height or _has_words(side)):
        return 0, 1
    if mirrored and (_are_labels(top[1:], network) or _are_consecutive(top[1:])):
        if width not in sizes:
            return 1, 1
        raise InputError(
            f"{where}: the first row and column could be labels or demands;"
            " empty the corner if they are labels, and otherwise add labels"
        )
    return None if _has_words(top + side) else (0, 0)


def _are_consecutive(cells: list[str]) -> bool:
    numbers = [int(cell) for cell in cells if cell.isascii() and cell.isdigit() and len(cell) < 19]
    return len(numbers) == len(cells) >= SHORTEST_RUN and set(np.diff(numbers).tolist()) == {1}
