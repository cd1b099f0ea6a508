"""Read a table of links. The edges of graphs are read here too, as a table of their attributes."""

import math
import re
from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from flowmodel.arrays import Floats
from flowmodel.errors import InputError, pluralize, quote, some_of
from flowmodel.formats import link_words, road_cells, speeds
from flowmodel.formats.listings import TableListing
from flowmodel.formats.network_draft import BOTH, FORWARD, Link, NetworkDraft, Side
from flowmodel.formats.parsing.grid import Grid
from flowmodel.formats.parsing.rates import speed_in
from flowmodel.formats.parsing.table import Table
from flowmodel.formats.parsing.vocabulary import bare
from flowmodel.model.fields import IGNORED
from flowmodel.quantities import LARGEST, quantity

ENDS = ("source", "target")
COLUMNS = (
    *("capacity", "capacity_unit", "whole_capacity", "lanes", "link_label"),
    *("id", "circuit", "weight", "delay", "preload"),
    *link_words.COLUMNS,
    *road_cells.COLUMNS,
    *("free_speed", "period"),
)
GMNS_CAPACITY = 1999.0
"""The capacity of a lane that Path4GMNS assumes where a cell is empty."""
MOST_PER_LANE = 2600.0
"""No lane carries more vehicles in an hour."""
HEADROOM = 1e6
"""A link with no limit gets this many times the largest capacity."""
MAYBE_TOLL = "cost"
"""A header that means a weight in a backbone's table, but may mean a toll in a road network's."""

_WHOLE = re.compile(r"([0-9]+)(\.0+)?")


def read_links(grid: Grid, draft: NetworkDraft, ends: Sequence[tuple[int, int]] | None = None) -> None:
    """Add the grid's links to the draft. `ends` are their nodes, if those are not among its columns."""
    needed = ENDS if ends is None else ()
    table = Table(grid, needed, COLUMNS, draft.chosen, link_words.FITS, sided=True)
    ends = _ends(table, draft) if ends is None else ends
    _refuse_stacked_periods(table, ends)
    _set_aside_doubts(table, draft)
    ways, paired = link_words.directions(table), table.has_side("ba")
    with_members = cache(partial(link_words.with_members, groups=draft.use_groups))
    modes = {side: list(map(with_members, table.cells("modes", side))) for side in ("ab", "ba")}
    forward = _sides(table, draft, "ab", modes["ab"])
    backward = _sides(table, draft, "ba", modes["ba"]) if paired or table.has_side("ab") else forward
    if paired:
        filled = table.filled("ba")
        ways = [(BOTH if filled[row] else FORWARD) if way is None else way for row, way in enumerate(ways)]
        draft.paired = True
    columns = zip(ends, table.cells("id"), table.cells("circuit"), ways, forward, backward, strict=True)
    for row, ((tail, head), name, circuit, way, there, back) in enumerate(columns):
        draft.links.append(Link(table.grid.at(row), name or circuit, tail, head, there, back, way, circuit))
    draft.listing = TableListing(grid, needed, draft.chosen)
    draft.notes += table.notes
    draft.fields += table.fields()


def _ends(table: Table, draft: NetworkDraft) -> list[tuple[int, int]]:
    sources, targets = table.cells("source"), table.cells("target")
    whole = {name: _WHOLE.fullmatch(name) for name in {*sources, *targets}}
    plain = {name: found[1] for name, found in whole.items() if found and found[2]}
    if len(plain) == len(whole) or not all(whole.values()):
        plain = {}
    elif plain:  # A spreadsheet or pandas made floats of one column.
        table.remark(f'node numbers such as "{min(plain)}" were read without their ".0"')

    def number(name: str, row: int) -> int:
        name = plain.get(name, name)
        return draft.numbers[name] if name in draft.numbers else draft.add_node(name, table.grid.at(row))

    pairs = enumerate(zip(sources, targets, strict=True))
    return [(number(source, row), number(target, row)) for row, (source, target) in pairs]


def _refuse_stacked_periods(table: Table, ends: Sequence[tuple[int, int]]) -> None:
    """A link that is listed once for each period or scenario is no set of parallel links."""
    links, periods = list(zip(ends, table.cells("id"), strict=True)), table.cells("period")
    repeats = len(set(zip(links, periods, strict=True))) - len(set(links))
    if 4 * repeats >= len(links):
        heading, values = quote(table.headings_of(["period"])[0]), dict.fromkeys(map(quote, periods))
        raise InputError(
            f"{table.grid.name}: links are repeated for each {heading} ({some_of(values, len(values))});"
            " keep the rows of one, or pass --column period= if they are parallel links"
        )
    table.set_aside("period", "rows that differ only in it are parallel links" if repeats else "")


def _set_aside_doubts(table: Table, draft: NetworkDraft) -> None:
    picked, gmns = {name for name, _ in draft.chosen}, draft.gmns is not None
    timed = table.has("free_flow_time")
    unread = {bare(table.grid.header.cells[at]) for at in table.unread()}
    lettered = table.heading("b").name == "b" and "b" not in picked
    if lettered and ("a" in unread or (len(table.grid) > 2 and table.cells("b") == table.cells("target"))):
        table.set_aside("b", "it seems to name nodes; if it is BPR's coefficient, pass --column b=HEADER")
    table.set_aside("delay", "only congestion, throughput and cost read it, if every link has one")
    if table.heading("weight").name == MAYBE_TOLL and "weight" not in picked and (timed or gmns):
        table.set_aside("weight", "beside travel times it may be a toll; say which with --column")
    if not gmns:
        table.set_aside("lanes", "capacities were not multiplied by it")
    if timed and not gmns and (all(table.cells("free_flow_time", "ab")) or not table.has("length")):
        table.set_aside("free_speed", role=IGNORED)
    elif not (gmns or table.has("capacity")) and table.heading("free_speed").name == "speed":
        table.set_aside("free_speed", "if it is the capacity, pass --column capacity=HEADER")
    elif not table.has("length"):
        table.set_aside("free_speed", "there is no length to make a time of it")
    for name in link_words.DIRECTION_WORDS if draft.undirected and not draft.oriented else ():
        table.set_aside(name, "the graph is undirected")


def _sides(table: Table, draft: NetworkDraft, side: str, modes: list[str]) -> list[Side]:
    """Return what each row says of one direction."""
    places = range(len(table.grid))
    weights = [
        quantity(cell, "weight", table.grid.at(row)) if cell else None
        for row, cell in zip(places, table.cells("weight", side), strict=True)
    ]
    capacities, likely = (
        [None if math.isnan(x) else x for x in a.tolist()] for a in _capacities(table, draft, side)
    )
    columns = (
        capacities,
        weights,
        _roads(table, draft, side),
        likely,
        link_words.closures(table, side, modes, draft.use_groups),
    )
    return [
        Side(*cells) for cells in zip(*columns, _preloads(table, draft, side).tolist(), modes, strict=True)
    ]


def _preloads(table: Table, draft: NetworkDraft, side: str) -> Floats:
    preload, unit = table.rates("preload", side, draft.unit)
    if unit and not draft.unit:
        table.remark("the preload has a unit and the capacities have none, so both were taken in that unit")
        draft.unit = unit
    return np.nan_to_num(preload)


def _capacities(table: Table, draft: NetworkDraft, side: str) -> tuple[Floats, Floats]:
    """Return the capacities and the estimates for those that are missing, with NaN where there is none."""
    table.unlimited("capacity")
    capacity, unit = table.rates("capacity", side, draft.unit)
    if (endless := np.isinf(capacity)).any():
        capacity[endless] = min(HEADROOM * (np.nanmax(capacity[~endless], initial=0.0) or 1.0), LARGEST)
        table.remark(f"{pluralize(int(endless.sum()), 'link')} with no limit got {capacity[endless][0]:g}")
    draft.unit, likely = draft.unit or unit, np.full(len(capacity), np.nan)
    whole = table.rates("whole_capacity", side).values
    if table.has("link_label"):
        likely = np.array([speed_in(label) for label in table.cells("link_label", side)], np.float64)
        draft.stand_in, draft.stand_in_unit = "the speed in its label", 1.0
    if draft.gmns is not None and (table.has("lanes") or table.has("free_speed")):
        lanes = np.nan_to_num(speeds.measures_in(table, "lanes", side)[0], nan=1.0)
        likely, stated = GMNS_CAPACITY * lanes, np.isnan(whole) & (capacity > 0) & (lanes > 0)
        if "lanes" not in dict(draft.chosen) and _is_for_all_lanes(capacity[stated], lanes[stated]):
            table.remark(
                "the capacities go with the lanes, so they are already for the whole link;"
                " --column lanes=lanes multiplies them"
            )
            lanes = np.minimum(lanes, 1.0)
        if multiplied := int((stated & (lanes != 1)).sum()):
            table.remark(
                f"capacity is per lane in GMNS, so it was multiplied on {pluralize(multiplied, 'link')};"
                " --column lanes= leaves it"
            )
        capacity = np.where(lanes == 0, 0.0, capacity * lanes)
        draft.stand_in = f"{GMNS_CAPACITY:,g} per lane"
    return np.where(np.isnan(whole), capacity, whole), likely


def _is_for_all_lanes(capacity: Floats, lanes: Floats) -> bool:
    """Whether dividing by the lanes makes the capacities more alike, and some are too high for one lane."""
    alike = len(np.unique(capacity / lanes)) < len(np.unique(capacity))
    return alike and bool((capacity[lanes > 1] > MOST_PER_LANE).any())


def _roads(table: Table, draft: NetworkDraft, side: str) -> list[road_cells.Road]:
    cells = {name: table.cells(name, side) for name in filter(table.has, road_cells.COLUMNS)}
    draft.units = speeds.units_of(table, draft.gmns or speeds.Units())
    try:
        length, unit = speeds.measures_in(table, "length", side, draft.units.length)
        speed, speed_unit = speeds.measures_in(table, "free_speed", side, draft.units.speed)
    except InputError as error:  # Only the objectives that need travel times mind.
        return [road_cells.SILENT._replace(flaw=str(error))] * len(table.grid)
    draft.units = speeds.Units(unit, speed_unit)
    if table.has("length"):
        cells["length"] = ["" if math.isnan(each) else repr(each) for each in length.tolist()]
    if table.has("free_speed"):
        stated = cells.get("free_flow_time") or [""] * len(table.grid)
        untimed, usual = np.array([not cell for cell in stated]), draft.usual_speed
        if guessed := int((np.isnan(speed) & untimed).sum()) * (usual is not None):
            speed = np.where(np.isnan(speed), usual or 0.0, speed)
        times = speeds.minutes(length, speed, draft.units)
        if (derived := untimed & ~np.isnan(times)).any():
            cells["free_flow_time"] = [
                repr(time) if use else cell
                for cell, time, use in zip(stated, times.tolist(), derived, strict=True)
            ]
            assumed = f"; {pluralize(guessed, 'link')} with no speed got {usual:g}" if guessed else ""
            draft.time_note = (
                draft.time_note or f"{draft.name}: {speeds.describe(times[derived], draft.units)}{assumed}"
            )
    if not cells:
        return [road_cells.SILENT] * len(table.grid)
    return [
        road_cells.road_from(dict(zip(cells, row, strict=True)), table.grid.at(number))
        for number, row in enumerate(zip(*cells.values(), strict=True))
    ]
