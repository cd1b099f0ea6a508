"""Find the columns of a TNTP net file, from the comment that heads them."""

import re

from flowmodel.errors import InputError, quote
from flowmodel.formats.parsing.header import Chosen
from flowmodel.formats.parsing.vocabulary import bare, is_decorative, parse_heading, spellings
from flowmodel.model.fields import IGNORED, UNUSED, USED, Field

USUAL = (
    "source",
    "target",
    "capacity",
    "length",
    "free_flow_time",
    "b",
    "power",
    "free_speed",
    "toll",
    "type",
)
"""The columns of a file that has no header, in order."""
NEEDED = USUAL[:7]
USUAL_HEADINGS = "init_node term_node capacity length free_flow_time b power speed toll link_type"

_NAMES = {
    spelling: name
    for name in (*USUAL, "lanes")[::-1]
    for spelling in spellings(name)
    if spelling not in "abdz"
} | {"b": "b", "init": "source", "term": "target", "speed": "free_speed", "criticalspeed": "free_speed"}
_PHRASE = re.compile(
    r"(?:(?:init|term|tail|head|from|to) node|free[ -]flow(?: travel)? time"
    r"|speed limit|critical speed|link type|[^\s(]+)(?:\s*\([^)]*\))?",
    re.IGNORECASE,
)


def columns_of(name: str, heading: str, width: int, chosen: Chosen) -> tuple[dict[str, int], list[Field]]:
    """Return the place of each column that is read, and what became of every column.

    `heading` is the comment above the rows. Columns that it stops short of are in their usual places.
    """
    cells = heading.partition(";")[0].strip()
    headings = (
        [cell.strip() for cell in cells.split("\t") if cell.strip()]
        if "\t" in cells
        else _PHRASE.findall(cells)
    )
    picked = {bare(other): column for column, other in chosen if column in USUAL}

    def meaning(cell: str) -> str:
        usual = _NAMES.get(parse_heading(cell, loosely=True).name, "")
        return picked.get(bare(cell), "" if usual in picked.values() else usual)

    if sum(meaning(cell) in NEEDED for cell in headings) < len(NEEDED) // 2 + 1:
        headings = []  # It is a comment, and no header.
    names = list(map(meaning, headings))
    for at, usual in enumerate(NEEDED[: len(names)]):
        if (
            not names[at]
            and usual not in names
            and all(n in ("", u) for n, u in zip(names, NEEDED, strict=False))
        ):
            names[at] = usual
    for at in range(len(headings), width):
        usual = USUAL[at] if at < len(USUAL) and USUAL[at] not in names else ""
        headings.append(USUAL_HEADINGS.split()[at] if usual else f"column {at + 1}")
        names.append(meaning(headings[-1]) if usual else "")
    places = {column: at for at, column in reversed(list(enumerate(names))) if column}
    for missing in (column for column in NEEDED if column not in places and len(names) >= len(NEEDED)):
        raise InputError(
            f"{name}: the header {quote(cells)} has no column {quote(missing)};"
            f" name it with --column {missing}=HEADER, or add it"
        )
    return places, [
        _field(name, cell, names[at] * (places.get(names[at]) == at))
        for at, cell in enumerate(headings[:width])
    ]


def _field(file: str, heading: str, name: str) -> Field:
    if name in ("free_speed", "type") or (not name and is_decorative(heading)):
        return Field(file, heading, name, IGNORED)
    return Field(file, heading, name, USED if name else UNUSED)
