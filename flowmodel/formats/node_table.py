"""Read a table of nodes, for their coordinates and zones."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from flowmodel.errors import InputError, pluralize, quote
from flowmodel.formats.link_words import TRUTH, word_in
from flowmodel.formats.network_draft import NetworkDraft
from flowmodel.formats.parsing.bulk import number_in
from flowmodel.formats.parsing.grid import Grid, grid_of_columns, parse_grid
from flowmodel.formats.parsing.header import Chosen, find_header, names_columns
from flowmodel.formats.parsing.table import Table
from flowmodel.formats.parsing.text import Text
from flowmodel.model.fields import IGNORED
from flowmodel.model.network import folded_name
from flowmodel.model.origin import DEGREES

COLUMNS = ("x", "y", "zone", "is_centroid", "node_type")
PLAIN = ("node", "x", "y")
"""The columns of a file that has no header."""
NO_ZONE = ("", "0", "-1", "nan", "null", "none")
LONGITUDES = ("longitude", "lon", "long", "lng")


class _Zones(NamedTuple):
    ids: dict[int, str]
    """The zone of each row that has one."""
    are_centroids: bool
    """Whether those rows are their zones' centroids, and not just nodes that lie in them."""


def node_grid(text: Text, chosen: Chosen) -> Grid:
    """Parse a table of nodes. TNTP's have padded cells and end in semicolons, and some have no header."""
    needed = next((names for names in (("x", "y"), ("node",)) if find_header(text, names, chosen)), None)
    header = needed and find_header(text, needed, chosen)
    if needed and header and header.separator not in "\t ":
        return parse_grid(text, needed, chosen)
    lines = [(number, line.lstrip("~ \t")) for number, line in enumerate(text.content.split("\n"), 1)]
    rows = [(number, re.sub("[;,]", " ", line.partition("~")[0]).split()) for number, line in lines]
    rows = [(number, cells) for number, cells in rows if cells and number >= (header.line if header else 0)]
    headings = rows.pop(0)[1] if header else PLAIN
    if needed and any(len(cells) != len(headings) for _, cells in rows):
        return parse_grid(text, needed, chosen)
    headings = [*headings, *[""] * (max((len(cells) for _, cells in rows), default=0) - len(headings))]
    columns = [(name, [(cells[at:] or [""])[0] for _, cells in rows]) for at, name in enumerate(headings)]
    return grid_of_columns(text.name, columns, [text.at(number) for number, _ in rows])


def read_nodes(grid: Grid, draft: NetworkDraft, complete: bool = False) -> None:
    """Read the nodes that the network has. Zones are added if it lacks them, and all are if `complete`."""
    folded = {folded_name(name): node for name, node in draft.numbers.items()}

    def find(name: str) -> int | None:
        return draft.numbers.get(name, folded.get(folded_name(name)))

    def names_nodes(cells: set[str]) -> bool:
        return any(find(cell) is not None for cell in cells)

    if not len(grid) or not any(names_nodes(grid.distinct(at)) for at in range(len(grid.pieces))):
        raise InputError(f'{grid.name}: no row names a node of the network; write rows of "node x y"')
    cells, chosen = grid.header.cells, list(draft.chosen)
    if not names_columns(cells, ("node",), chosen):
        chosen.append(("node", cells[0]))
    elif _has_nameless_position(grid, chosen):
        chosen += zip(PLAIN[1:], cells[1:], strict=True)
        draft.notes.append(f"{grid.name}: took {quote(cells[1])} and {quote(cells[2])} as x and y")
    table = Table(grid, ("node",), COLUMNS, chosen, {"node": names_nodes, "is_centroid": _are_truths})
    names, zones = table.cells("node"), _zone_rows(table, table.cells("node"))
    numbers = [find(name) for name in names]
    for row, name in enumerate(names):
        if numbers[row] is None and name and (complete or (zones.are_centroids and row in zones.ids)):
            numbers[row] = draft.add_node(name, grid.at(row))
    for row, (node, x, y) in enumerate(zip(numbers, table.cells("x"), table.cells("y"), strict=True)):
        if (
            node is not None
            and table.has("x")
            and table.has("y")
            and (x or y)
            and not draft.place(node, (x, y))
        ):
            raise InputError(
                f'{grid.at(row)}: {quote(f"{names[row]} {x} {y}")} is no position; write "node x y"'
            )
    _finish(table, draft, numbers, zones)


def read_node_attributes(grid: Grid, draft: NetworkDraft) -> None:
    """Read the attributes of a graph's nodes, which are the draft's nodes in order."""
    table = Table(grid, (), COLUMNS, draft.chosen, {"is_centroid": _are_truths})
    for node, position in enumerate(zip(table.cells("x"), table.cells("y"), strict=True)):
        draft.place(node, position)
    _finish(table, draft, range(len(grid)), _zone_rows(table, list(draft.numbers)))


def _has_nameless_position(grid: Grid, chosen: Chosen) -> bool:
    """Whether the nodes are followed by just two columns, of numbers, whose headings are unknown."""
    cells = grid.header.cells
    if len(cells) != len(PLAIN) or any(names_columns(cells, [name], chosen) for name in COLUMNS):
        return False
    return all(number_in(cell) is not None for at in (1, 2) for cell in grid.distinct(at))


def _are_truths(cells: set[str]) -> bool:
    return all(word_in(cell) in TRUTH for cell in cells)


def _zone_rows(table: Table, names: list[str]) -> _Zones:
    """A zone column gives either the zone that a node is the centroid of, or the one that it lies in."""
    ids = ["" if folded_name(cell) in NO_ZONE else cell for cell in table.cells("zone")]
    zero = [row for row, cell in enumerate(table.cells("zone")) if folded_name(cell) == "0"]
    if len(zero) == 1 and folded_name(names[zero[0]]) == "0" and sum(map(bool, ids)) == len(ids) - 1:
        ids[zero[0]] = "0"  # Zones are numbered from 0 here, where it otherwise means no zone.
    marked = [
        row for row, kind in enumerate(table.cells("node_type")) if word_in(kind) in ("centroid", "zone")
    ]
    for row, cell in enumerate(table.cells("is_centroid")):
        if cell and word_in(cell) not in TRUTH:
            raise InputError(f"{table.grid.at(row)}: is_centroid {quote(cell)} is unknown; write 1 or 0")
        marked += [row] * TRUTH.get(word_in(cell), False)
    if not marked:
        table.set_aside("node_type", role=IGNORED)
        members = Counter(filter(None, ids))
        marked = [row for row, zone in enumerate(ids) if zone and (members[zone] == 1 or zone == names[row])]
        named = all(number_in(zone) is not None for zone in members) or table.heading("zone").name != "zone"
        if len(marked) < len(members) or not named:
            table.set_aside("zone", "it gives the area that a node lies in, and the demands name no zones")
            return _Zones({row: zone for row, zone in enumerate(ids) if zone}, False)
    return _Zones({row: ids[row] or names[row] for row in sorted(set(marked))}, True)


def _finish(table: Table, draft: NetworkDraft, numbers: Sequence[int | None], zones: _Zones) -> None:
    members: dict[str, list[int]] = {}
    for row, zone in zones.ids.items():
        if (node := numbers[row]) is not None and node not in members.get(zone, ()):
            members.setdefault(zone, []).append(node)
    if not zones.are_centroids:
        draft.areas = members
    elif members:
        draft.zone_nodes = {zone: nodes[0] for zone, nodes in members.items()}
        draft.centroids = members if any(len(nodes) > 1 for nodes in members.values()) else {}
        draft.barred = [node for nodes in members.values() for node in nodes]
        if len(zones.ids) >= len(draft.numbers):
            draft.barred = []
            table.remark(
                f"all {pluralize(len(zones.ids), 'node')} are zones, so traffic may pass through them"
            )
    if table.heading("x").name in LONGITUDES:
        draft.crs = draft.crs or DEGREES
    draft.notes += table.notes
    draft.fields += table.fields()
