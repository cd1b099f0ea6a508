"""Choose among the sheets of a workbook, or the titled tables of one text."""

from flowmodel.formats import demand_table
from flowmodel.formats.link_table import ENDS, read_links
from flowmodel.formats.network_draft import NetworkDraft
from flowmodel.formats.node_table import node_grid, read_nodes
from flowmodel.formats.options import ReadOptions
from flowmodel.formats.parsing.grid import parse_grid
from flowmodel.formats.parsing.header import Chosen, has_columns
from flowmodel.formats.parsing.text import Text
from flowmodel.model.fields import IGNORED, UNUSED, USED, Field

CAPACITATED = (*ENDS, "capacity")
PYNTM_NODES = "NODES_TABLE"
"""A table that lists every node, also those that have no link."""


def network_among(name: str, tables: list[Text], options: ReadOptions, with_nodes: bool) -> NetworkDraft:
    chosen = options.chosen
    unlike_demands = [table for table in tables if not _is_about_demands(table)]
    links = _first(unlike_demands, chosen, CAPACITATED) or _first(tables, chosen, CAPACITATED)
    links = links or _first(unlike_demands, chosen, ENDS) or _first(tables, chosen, ENDS) or tables[0]
    read_links(parse_grid(links, ENDS, chosen), draft := NetworkDraft(links.name, chosen))
    draft.notes += links.notes if links.title else ()
    others = sorted((table for table in tables if table is not links), key=_is_about_demands, reverse=True)
    draft.demand_table = _first(others, chosen, demand_table.NEEDED)
    unlinked = [table for table in others if with_nodes and not has_columns(table, ENDS, chosen)]
    if nodes := _first(unlinked, chosen, ("x", "y"), ("node", "is_centroid"), ("node", "zone")):
        read_nodes(node_grid(nodes, chosen), draft, complete=nodes.title == PYNTM_NODES)
    draft.fields += _fields(name, tables, {"links": links, "demands": draft.demand_table, "nodes": nodes})
    return draft


def demands_among(name: str, tables: list[Text], chosen: Chosen) -> tuple[Text, list[Field]]:
    """Return the table of demands, and what became of each table. One of links is left to the network."""
    if len(tables) == 1:
        return tables[0], []
    likely = [
        table for table in tables if _is_about_demands(table) or not has_columns(table, CAPACITATED, chosen)
    ]
    likely = sorted(likely, key=_is_about_demands, reverse=True) or tables
    demands = _first(likely, chosen, demand_table.NEEDED) or likely[0]
    others = [table for table in likely if table is demands or not has_columns(table, ("x", "y"), chosen)]
    return demands, _fields(name, others, {"demands": demands})


def _is_about_demands(table: Text) -> bool:
    return table.title.casefold().startswith(("demand", "traffic", "trips", "matrix"))


def _first(tables: list[Text], chosen: Chosen, *columns: tuple[str, ...]) -> Text | None:
    """Return the first table that has one of these sets of columns, tried in order."""
    return next((table for needed in columns for table in tables if has_columns(table, needed, chosen)), None)


def _fields(name: str, tables: list[Text], uses: dict[str, Text | None]) -> list[Field]:
    """Say what became of each table. One with a single filled line is taken for a note."""
    fields = []
    for table in tables if len(tables) > 1 else ():
        use = next((use for use, used in uses.items() if used is table), "")
        role = USED if use else UNUSED if "\n" in table.content.strip(',\n"') else IGNORED
        fields.append(Field(name, table.title, use, role, "a table" * (role == UNUSED)))
    return fields
