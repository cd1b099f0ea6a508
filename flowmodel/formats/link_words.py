"""Read the columns of links that hold words: their status, their direction and their modes."""

import re
from collections.abc import Container, Mapping
from typing import Any

from flowmodel.errors import InputError, quote, some_of
from flowmodel.formats.network_draft import BACKWARD, BOTH, FORWARD
from flowmodel.formats.parsing.matching import Fit
from flowmodel.formats.parsing.table import Table
from flowmodel.formats.parsing.vocabulary import MISSING


def _meanings(*groups: tuple[str, Any]) -> dict[str, Any]:
    return {word: meaning for words, meaning in groups for word in words.split()}


TRUTH: Mapping[str, bool] = _meanings(("1 true t yes y on", True), ("0 false f no n off", False))
_UP = "up upup active enabled ok online operational inservice is live current existing open built connected"
_DOWN = (
    "down updown downdown admindown administrativelydown lowerlayerdown notconnect notpresent disconnected"
    " inactive disabled offline outofservice oos shutdown closed failed planned future proposed"
    " underconstruction construction decommissioned retired removed maintenance undermaintenance"
    " inmaintenance maint drained dormant testing errdisabled"
)
_OPEN = {**TRUTH, **_meanings((_UP, True), (_DOWN, False))}
STATUS_WORDS = {"status": _OPEN, "enabled": _OPEN, "disabled": {word: not on for word, on in TRUTH.items()}}
DIRECTION_WORDS = {
    "direction": _meanings(
        ("1 ab ft forward fwd oneway unidirectional uni directed simplex", FORWARD),
        ("-1 ba tf backward back reverse", BACKWARD),
        ("0 both b twoway bothways bidirectional bidir bi undirected duplex none", BOTH),
    ),
    "directed": {"-1": BACKWARD, "reverse": BACKWARD}
    | {w: FORWARD if on else BOTH for w, on in TRUTH.items()},
    "two_way": {word: BOTH if on else FORWARD for word, on in TRUTH.items()},
}
_CARS = re.compile(
    r"c|all|any|(auto|car|motorcar|vehicle|motorvehicle|automobile)s?|driv(e|ing)|sov|passenger"
)
_PLAIN_CARS = re.compile(r"auto|car|motorcar|automobile")
_OTHERS = re.compile(
    r"walk(ing)?|foot|ped(estrian)?s?|(bike|bicycle|cycle|truck|tram|train|taxi)s?|cycling|bus(es)?|transit|pt"
    r"|rail(way)?|lrt|metro|subway|ferry|hgv|freight|none|hov\d?"
)
_WHOLE = re.compile(r"(?:\+|(?P<minus>[-\u2212\u2013(]))? ?(?P<digits>[0-9]+)(?:[.,]0*)?(?P<closing>[-)])?")
"""A whole number, whose sign may be a spreadsheet's: a true minus, brackets, or a minus behind it."""
NO_CARS = "closed to cars"
COLUMNS = (*STATUS_WORDS, *DIRECTION_WORDS, "modes")


def word_in(cell: str) -> str:
    """Return a cell in lower case without punctuation. A whole number keeps its sign and loses its ".0".

    A code in brackets, as in SNMP's "down(2)", is left out.
    """
    if number := _WHOLE.fullmatch(cell):
        return "-" * bool(number["minus"] or number["closing"]) + number["digits"]
    word = re.sub(r"(?<=[a-z]) ?\([0-9]+\)$|[\W_]", "", cell.casefold())
    return cell if word.isdigit() else word


def _mostly_in(words: Mapping[str, object]) -> Fit:
    """A column with other cells too needs a word that is no code, since OK and ON are also states."""

    def fits(cells: set[str]) -> bool:
        known = [word for cell in cells - MISSING if (word := word_in(cell)) in words]
        telling = any(len(word) > 2 or word == "up" for word in known)
        return len(known) >= len(cells - MISSING) / (2 if telling else 1)

    return fits


FITS = {name: _mostly_in(words) for name, words in (STATUS_WORDS | DIRECTION_WORDS).items()}


def closures(table: Table, side: str, modes: list[str], groups: Container[str]) -> list[str]:
    """Return why each row's link is closed in that direction, or "" if it is open."""
    reasons = [""] * len(table.grid)
    for name in filter(table.has, (*STATUS_WORDS, "modes")):
        cells = modes if name == "modes" else table.cells(name, side)
        distinct = set(cells) - {""}
        is_open = _admit_cars(distinct, groups) if name == "modes" else _are_up(distinct, STATUS_WORDS[name])
        unknown = sorted(map(quote, distinct - is_open.keys()))
        if distinct and not is_open:
            meant = "cars or other modes" if name == "modes" else "up or down"
            table.set_aside(name, f"its values, such as {unknown[0]}, do not say {meant}")
            continue
        if unknown:
            table.remark(f"links with an unknown {name} stay open: {some_of(unknown, len(unknown))}")
        if name == "modes" and (
            codes := sorted(
                quote(cell) for cell in distinct if _is_code(cell) and not is_open.get(cell, True)
            )
        ):
            table.remark(
                f"modes are letters, and c stands for cars, so {some_of(codes, len(codes))} admit none;"
                " if another letter does, list it under uses in --classes, or pass --column modes="
            )
        reason = NO_CARS if name == "modes" else "not in service"
        reasons = [
            old if is_open.get(cell, True) else old or reason
            for old, cell in zip(reasons, cells, strict=True)
        ]
    return reasons


def bars_cars(cell: str) -> bool:
    """Whether a list of modes plainly admits no cars."""
    return not _admit_cars({cell}, ()).get(cell, True)


def _are_up(cells: set[str], words: Mapping[str, bool]) -> dict[str, bool]:
    if any(word.isdigit() and word not in words for word in map(word_in, cells)):
        return {}  # Among other codes, 0 and 1 could mean anything.
    return {cell: words[word_in(cell)] for cell in cells if word_in(cell) in words}


def _admit_cars(cells: set[str], groups: Container[str]) -> dict[str, bool]:
    """Judge lists of modes, which are words, or else one letter each with "c" for cars.

    A group's members are listed beside it, so its own name need not be known.
    """
    listed = {cell: list(filter(None, map(word_in, re.split(r"[,;|/\s]", cell)))) for cell in cells}
    known = any(
        len(w) > 2 and (_CARS.fullmatch(w) or _OTHERS.fullmatch(w)) for ws in listed.values() for w in ws
    )
    letters = {cell: re.sub("[,;| ]", "", cell) for cell in cells}
    if not known and all(code.isalpha() and len(set(code)) == len(code) for code in letters.values()):
        admitted = {cell: "c" in code for cell, code in letters.items()}
        return admitted if any(admitted.values()) else {}
    cars = {cell: True for cell, words in listed.items() if any(map(_CARS.fullmatch, words))}
    return {
        cell: False
        for cell, words in listed.items()
        if words and all(w in groups or _OTHERS.fullmatch(w) for w in words)
    } | cars


def admits(cell: str, uses: str) -> bool:
    """Whether a link's modes hold any of a class's uses. An empty cell admits all."""
    listed, wanted = (
        {
            word.removesuffix("s") if len(word) > 3 else word
            for word in map(word_in, re.split(r"[,;|/\s]", text))
            if word
        }
        for text in (cell, uses)
    )
    if not listed or listed & {"all", "any", *wanted}:
        return True
    if all(map(_PLAIN_CARS.fullmatch, wanted)) and any(map(_PLAIN_CARS.fullmatch, listed)):
        return True
    return _is_code(cell) and any(len(use) == 1 and use in cell for use in re.split(r"[,;|/\s]", uses))


def _is_code(cell: str) -> bool:
    return cell.isalpha() and not (_CARS.fullmatch(cell.casefold()) or _OTHERS.fullmatch(cell.casefold()))


def with_members(cell: str, groups: Mapping[str, list[str]]) -> str:
    """Return a cell of uses with the members of each group in it, and of each group among those."""
    uses = list(filter(None, map(word_in, re.split(r"[,;|/\s]", cell))))
    for use in uses:
        uses += [member for member in groups.get(use, ()) if member not in uses]
    return ";".join(uses) if groups.keys() & uses else cell


def directions(table: Table) -> list[int | None]:
    """Return which way each row's link runs, or None where the table does not say."""
    ways: list[int | None] = [None] * len(table.grid)
    for name in filter(table.has, DIRECTION_WORDS):
        cells, words = table.cells(name), DIRECTION_WORDS[name]
        if any(way is not None for way in ways):
            table.set_aside(name, "another column gives the direction")
            continue
        meant = {cell: words.get(word_in(cell)) for cell in set(cells) - {""}}
        if not any(way is not None for way in meant.values()):
            table.set_aside(
                name, f"its values, such as {quote(min(meant))}, do not say which way a link runs"
            )
            continue
        for row in (row for row, cell in enumerate(cells) if cell and meant[cell] is None):
            allowed = "1, -1 or 0 for both ways" if name == "direction" else "true or false"
            raise InputError(
                f"{table.grid.at(row)}: {name} {quote(cells[row])} is unknown;"
                f" write {allowed}, or pass --column {name}= to ignore the column"
            )
        ways = [meant.get(cell) for cell in cells]
    return ways
