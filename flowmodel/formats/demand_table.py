"""Read a table of demands, which a column of times makes a series."""

import re
from collections.abc import Iterator

import numpy as np

from flowmodel.arrays import Ints, Longs
from flowmodel.errors import pluralize, quote
from flowmodel.formats.demand_draft import DemandDraft
from flowmodel.formats.listings import RowListing, TableListing
from flowmodel.formats.parsing.bulk import number_in
from flowmodel.formats.parsing.grid import Grid
from flowmodel.formats.parsing.numbering import number_cells
from flowmodel.formats.parsing.rates import unit_ratio
from flowmodel.formats.parsing.table import Coded, Table
from flowmodel.formats.parsing.vocabulary import bare
from flowmodel.formats.zones import nodes_named
from flowmodel.model.network import Network

NEEDED = ("source", "target", "demand")
TIMES = ("date", "time")
LEFT_TO_OBJECTIVES = {
    "weight": "only fair sharing reads it",
    "priority": "only throughput and fair sharing read it",
    "max_delay": "only congestion, throughput and cost read it",
    "class": "the rows of all classes were added up",
    "pce": "only equilibrium and system optimum read it",
    **dict.fromkeys(("benefit", "start", "end", "machines"), "only admission reads it"),
}
OF_LIMITS = ("max_delay", "class", "priority")
"""The columns that each matrix of a series keeps, if it has limits on delay."""
_NUMBERING = re.compile(r"|unnamed\d*|index|row|rowid|no")
_ISO = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[ T][0-9]{2}:.*)?")


def read_demands(grid: Grid, network: Network, single: bool = True) -> Iterator[DemandDraft]:
    """Yield the table's demands: once if `single`, and otherwise once for each time."""
    origin = network.origin
    table = Table(grid, NEEDED, ("demand_unit", "id", *TIMES, *LEFT_TO_OBJECTIVES), origin.chosen)
    for name, hint in LEFT_TO_OBJECTIVES.items():
        table.set_aside(name, hint)
    source, target, nodes = _ends(table, network)
    grid, (amount, unit) = table.grid, table.rates("demand", unit=origin.unit)
    if len(empty := np.flatnonzero(np.isnan(amount))):
        table.notes.append(f"{grid.at(int(empty[0]))}: took {pluralize(len(empty), 'empty demand')} as 0")
        amount[empty] = 0.0
    unit_ratio(unit, origin.unit, table.notes)
    steps = steps_of(table)
    listing = TableListing(grid, NEEDED, origin.chosen, origin.unit, nodes)
    if steps is not None and not single:
        limited = list(listing.rows(OF_LIMITS)) if listing.headings(["max_delay"]) else []
        headings = {name: listing.headings([name]) for name in OF_LIMITS} if limited else {}
        by_step = np.argsort(steps.codes, kind="stable")
        for name, rows in zip(
            steps.names, np.split(by_step, np.cumsum(np.bincount(steps.codes))), strict=False
        ):
            own = RowListing(grid.name, [limited[row] for row in rows], headings) if limited else None
            draft = DemandDraft(grid.name, own)
            draft.label, draft.notes, draft.fields = name, list(table.notes), table.fields()
            draft.add_all(source[rows], target[rows], amount[rows])
            yield draft
        return
    draft = DemandDraft(grid.name, listing)
    draft.add_all(source, target, amount)
    pairs = source.astype(np.int64) * len(network.nodes) + target
    _name_what_tells_apart(table, pairs)
    if steps is not None:
        if len(np.unique(pairs * len(steps.names) + steps.codes)) > len(np.unique(pairs)):
            ignoring = " ".join(f"--column {name}=" for name in filter(table.has, TIMES))
            heading = quote(table.headings_of(TIMES)[0])
            draft.refusal = (
                f"{grid.name}: the column {heading} holds {len(steps.names):,} times;"
                f" follow them with evenflow replay, or add them up with {ignoring}"
            )
        for name in TIMES:
            table.set_aside(name, "evenflow replay takes one step for each time")
    draft.notes, draft.fields = table.notes, table.fields()
    yield draft


def _name_what_tells_apart(table: Table, pairs: Longs) -> None:
    """Name an unread column in which rows of one pair differ, unless it only numbers the rows."""
    unread = [at for at in table.unread() if not _NUMBERING.fullmatch(bare(table.grid.header.cells[at]))]
    if unread and (count := len(np.unique(pairs))) < len(pairs):
        for at in unread:
            cells, codes = number_cells(table.grid.pieces[at])
            if len(np.unique(pairs * len(cells) + codes)) > count:
                heading = quote(table.grid.header.cells[at].strip())
                table.remark(
                    f"rows that differ in {heading} were added up; if it holds periods or scenarios, keep the"
                    " rows of one, or follow them with evenflow replay and --column time=HEADER"
                )
                return


def _ends(table: Table, network: Network) -> tuple[Ints, Ints, dict[str, str]]:
    """Return each row's source and target, and the node that each name stands for."""
    sources, targets = table.coded("source"), table.coded("target")
    names, count = [*sources.names, *targets.names], len(sources.names)

    def where(at: int) -> str:
        mentions = sources.codes == at if at < count else targets.codes == at - count
        return table.grid.at(int(np.argmax(mentions)))

    heading = table.heading("source").name
    kind = "zone" if re.search("zone|taz", heading) else "node" if "node" in heading else ""
    nodes = nodes_named(network, names, where, table.notes, kind)
    meant = {name: network.nodes[node] for name, node in zip(names, nodes, strict=True)}
    return nodes[:count][sources.codes], nodes[count:][targets.codes], meant


def steps_of(table: Table) -> Coded | None:
    """Return each row's step, if there are several. Only numbers and ISO dates are sorted."""
    columns = [table.coded(name) for name in filter(table.has, TIMES)]
    key, spellings = np.zeros(len(table.grid) if columns else 0, np.int64), []
    for names, codes in columns:
        ordered = list(dict.fromkeys(names))
        if all(number_in(name) is not None for name in ordered):
            ordered.sort(key=float)
        elif all(map(_ISO.fullmatch, ordered)):
            ordered.sort()
        rank = {name: at for at, name in enumerate(ordered)}
        key = key * len(ordered) + np.array([rank[name] for name in names])[codes]
        spellings.append(np.array(names, object))
    _, first, step = np.unique(key, return_index=True, return_inverse=True)
    parts = [names[codes[first]] for names, (_, codes) in zip(spellings, columns, strict=True)]
    return (
        Coded(list(map(" ".join, zip(*parts, strict=True))), step.astype(np.int32))
        if len(first) > 1
        else None
    )
