"""REPETITA's .graph and .demands files. Endpoints are row positions from 0, not labels."""

import itertools
from collections.abc import Iterator

import numpy as np

from flowmodel.errors import InputError, quote
from flowmodel.formats.demand_draft import DemandDraft
from flowmodel.formats.link_table import read_links
from flowmodel.formats.network_draft import NetworkDraft
from flowmodel.formats.node_table import read_node_attributes
from flowmodel.formats.parsing.grid import Grid
from flowmodel.formats.parsing.header import Chosen, Header
from flowmodel.formats.parsing.rows import JOINT
from flowmodel.formats.parsing.table import Table
from flowmodel.formats.parsing.text import Text
from flowmodel.model.fields import USED, Field
from flowmodel.model.network import Network
from flowmodel.quantities import whole

Lines = Iterator[tuple[int, list[str]]]
NODES, EDGES, DEMANDS = "label x y", "label src dest weight bw delay", "label src dest bw"


def read_network(text: Text, chosen: Chosen) -> NetworkDraft:
    draft, lines = NetworkDraft(text.name, chosen), _lines(text)
    nodes = _section(text, lines, "NODES", NODES)
    for row, label in enumerate(nodes.cells(0)):
        draft.add_node(label, nodes.at(row))
    read_node_attributes(nodes, draft)
    edges = _section(text, lines, "EDGES", EDGES)
    _expect_end(text, lines, "EDGES")
    if len(edges):
        draft.chosen = (("id", "label"), *chosen)
        read_links(edges, draft, list(zip(*_ends(edges, len(draft.numbers)), strict=True)))
        draft.chosen, draft.fields = chosen, [_as_end(field) for field in draft.fields]
    return draft


def read_demands(text: Text, network: Network) -> DemandDraft:
    draft, lines = DemandDraft(text.name), _lines(text)
    rows = _section(text, lines, "DEMANDS", DEMANDS)
    _expect_end(text, lines, "DEMANDS")
    if len(rows):
        table = Table(rows, ("demand",), chosen=network.origin.chosen)
        amount = table.rates("demand", unit=network.origin.unit, required=True).values
        draft.add_all(*_ends(rows, len(network.nodes)), amount)
        draft.notes, draft.fields = table.notes, [_as_end(field) for field in table.fields()]
    return draft


def _ends(grid: Grid, count: int) -> tuple[list[int], list[int]]:
    def positions(heading: str) -> list[int]:
        cells, known = grid.cells(grid.header.cells.index(heading)), dict[str, int]()
        for row, cell in enumerate(cells):
            if cell not in known:
                known[cell] = _node(cell, count, grid.at(row))
        return [known[cell] for cell in cells]

    return positions("src"), positions("dest")


def _as_end(field: Field) -> Field:
    name = {"src": "source", "dest": "target"}.get(field.heading)
    return field if name is None else field._replace(name=name, role=USED)


def _lines(text: Text) -> Lines:
    return (
        (number, fields)
        for number, line in enumerate(text.content.split("\n"), 1)
        if (fields := line.split())
    )


def _section(text: Text, lines: Lines, title: str, header: str) -> Grid:
    """Return a section's rows, under the file's own header if that has all the usual columns."""
    number, fields = next(lines, (text.content.rstrip().count("\n") + 1, []))
    if len(fields) != 2 or fields[0] != title:
        found = quote(" ".join(fields)) if fields else "the end of the file"
        raise InputError(
            f'{text.at(number)}: expected "{title} <count>" but found {found};'
            " check the counts, and that the file was saved in full"
        )
    declared = whole(fields[1], f"{text.at(number)}: the count", 0)
    number, fields = next(lines, (number, []))
    if fields[:1] != ["label"]:
        raise InputError(f'{text.at(number)}: the header is missing; put the line "{header}" under {title}')
    headings = fields if set(fields) >= set(header.split()) else header.split()
    first, rows = number, list(itertools.islice(lines, declared))
    for number, fields in rows:
        if len(fields) != len(headings):
            found, wanted = quote(" ".join(fields)), quote(" ".join(headings))
            raise InputError(f"{text.at(number)}: {found} is not a whole row; write {wanted}")
    if len(rows) < declared:
        raise InputError(
            f"{text.at(number)}: the file ends after {len(rows):,} of the {declared:,} rows that {title}"
            " declares; check that it was saved in full"
        )
    pieces = [[JOINT.join(cells[at] for _, cells in rows)] * bool(rows) for at in range(len(headings))]
    numbers = np.array([number for number, _ in rows], np.int64)
    return Grid(text.name, Header(" ", headings, first), text.at(first), pieces, numbers)


def _node(field: str, count: int, where: str) -> int:
    if field.isascii() and field.isdigit() and len(field) < 12 and int(field) < count:
        return int(field)
    raise InputError(
        f"{where}: node {quote(field)} is not in the network; write a position from 0 to {count - 1}"
    )


def _expect_end(text: Text, lines: Lines, title: str) -> None:
    for number, fields in lines:
        row = quote(" ".join(fields))
        raise InputError(
            f"{text.at(number)}: {row} is beyond the rows that {title} declares; raise the count"
        )
