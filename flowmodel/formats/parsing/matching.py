"""Decide which column of a grid is which."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence

from flowmodel.errors import InputError, quote
from flowmodel.formats.parsing.bulk import could_be_number, shapes_of
from flowmodel.formats.parsing.grid import Grid
from flowmodel.formats.parsing.header import Chosen
from flowmodel.formats.parsing.rates import rate_in, unit_in_heading
from flowmodel.formats.parsing.vocabulary import MISSING, bare, parse_heading, side_of, spellings, term_of

Places = dict[str, int]
"""A term's columns by direction: "ab", "ba", or "" for both."""
Fit = Callable[[set[str]], bool]
"""Judges from a column's different cells whether it holds what its heading suggests."""

NEED_A_UNIT = ("speed", "rate")
"""The headings that mean a capacity only where a bit rate is written."""
NEVER_SIDED = ("source", "target", "id", "circuit", "direction", "directed", "two_way")


def match_columns(
    grid: Grid, names: Sequence[str], chosen: Chosen, fits: Mapping[str, Fit], sided: bool
) -> dict[str, Places]:
    """Return the columns of each name that has any. A column goes to one name only, the earliest.

    The user's choices come first. Then come a term's own name, its synonyms and its likely names.
    """
    headings, found = grid.header.cells, dict[str, Places]()
    free = {at for at in range(len(headings)) if not grid.is_empty(at)}
    for name, heading in chosen:
        column, side = (name[:-3], name[-2:]) if name[-3:] in ("_ab", "_ba") else (name, "")
        if column in names and (at := _column_headed(headings, heading)) is not None:
            found.setdefault(column, {})[side] = at
            free.discard(at)
    for name in names:
        if name not in found and (name, "") not in chosen:
            tiers = _tiers(grid, name, sorted(free), fits.get(name), sided and name not in NEVER_SIDED)
            if places := next(filter(None, tiers), None):
                found[name] = places
                free -= set(places.values())
    return found


def _column_headed(headings: list[str], wanted: str) -> int | None:
    for spell in (str.strip, bare, lambda heading: parse_heading(heading).name):
        if spell(wanted) and spell(wanted) in (spelt := list(map(spell, headings))):
            return spelt.index(spell(wanted))
    return None


def _tiers(grid: Grid, name: str, free: list[int], fit: Fit | None, sided: bool) -> Iterator[Places]:
    headings, term = grid.header.cells, term_of(name)

    def among(wanted: Sequence[str], names: Mapping[int, str]) -> list[tuple[str, int]]:
        sides = ((side_of(names[at], spelling), at) for at in free for spelling in wanted)
        return [(side, at) for side, at in sides if side == "" or (sided and side)]

    strict = {at: parse_heading(headings[at]).name for at in free}
    own = among([bare(name)], strict)
    exact = [(side, at) for side, at in own if headings[at].strip().casefold() == name]
    for tier in (
        [(side, at) for side, at in own if side or not exact] + exact,
        [(side, at) for side, at in among(term.synonyms.split(), strict) if not _is_outranked(strict, at)],
    ):
        for number, (side, at) in enumerate(tier):
            for other in (other for other_side, other in tier[:number] if other_side == side):
                raise InputError(
                    f"{grid.header_place}: the header has two columns for {name}, {quote(headings[other])}"
                    f" and {quote(headings[at])}; choose one with --column {name}=HEADER"
                )
        yield dict(tier)
    loose = {at: parse_heading(headings[at], loosely=True).name for at in free}
    for spelling in (bare(name), *term.synonyms.split(), *term.likely.split()):
        tier = among([spelling], loose)[::-1]
        fitting = (_fits(grid, at, name, spelling, fit) for _, at in tier)
        yield dict(tier) if all(fitting) and not any(_is_outranked(strict, at) for _, at in tier) else {}


def _is_outranked(names: Mapping[int, str], at: int) -> bool:
    """Whether a column is the Topology Zoo's LinkSpeed, which LinkSpeedRaw gives again with its unit."""
    return names[at] == "linkspeed" and "linkspeedraw" in names.values()


def _fits(grid: Grid, at: int, name: str, spelling: str, fit: Fit | None) -> bool:
    kind = term_of(name).kind
    if fit is not None:
        return fit(grid.distinct(at))
    if kind == "text":
        return True
    others = {shape for shape in shapes_of(grid.pieces[at]) if not could_be_number(shape)} - MISSING
    if name == "capacity" and spelling in NEED_A_UNIT and not others:
        return unit_in_heading(parse_heading(grid.header.cells[at], loosely=True).unit) is not None
    if not others:
        return True
    cells = grid.distinct(at) - MISSING
    odd = _odd_cells(cells, kind)
    return not odd if name == "capacity" and spelling in NEED_A_UNIT else 2 * len(odd) <= len(cells)


def _odd_cells(cells: set[str], kind: str) -> list[str]:
    """A number may have a unit after it, and a formula stands for one."""
    sound = re.compile(r"=.*|[0-9.,]+ ?(?:k?m|mi|ft|km/?h|kph|mph)|\[.*\]", re.IGNORECASE).fullmatch
    return sorted(
        cell
        for cell in cells
        if not (could_be_number(cell) or sound(cell) or (kind == "rate" and rate_in(cell) is not None))
    )


def misfit(grid: Grid, at: int, names: Sequence[str]) -> str:
    """Say which cell kept a column from being read as one of these names, if its heading is of one."""
    heading = parse_heading(grid.header.cells[at], loosely=True).name
    for kind in (term_of(name).kind for name in names if len(heading) > 1 and heading in spellings(name)):
        if kind != "text" and (odd := _odd_cells(grid.distinct(at) - MISSING, kind)):
            return f"{quote(odd[0])} is no number"
    return ""
