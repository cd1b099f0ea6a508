"""Find a table's header, and its columns by any of their names."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from flowmodel.errors import InputError, quote
from flowmodel.formats.parsing.text import Text

SEPARATORS = ",;\t| "
MOST_TITLE_LINES = 100
ALIASES = {
    "source": "src from origin tail fromnode sourcenode srcnode initnode node1 nodea anode aend u",
    "target": "dst dest destination to sink head tonode targetnode dstnode termnode node2 nodeb bnode zend v",
    "capacity": "cap bw bandwidth linkspeed linkcapacity",
    "demand": "traffic volume amount trips flow rate bw bandwidth",
    "id": "linkid edgeid requestid",
    "weight": "metric igpweight igpmetric igpcost",
    "free_flow_time": "fft fftt t0",
    "group": "srlg riskgroup",
}
"""Other names of columns, in lower case without punctuation. They count only if the usual name is absent."""
TEXTS: tuple[str, ...] = ("source", "target", "id", "nodes", "links", "link", "node", "group", "machines")
TEXTS += ("latency_function", "coefficients", "class")
_BRACKETED = re.compile(
    r"(.*?)(?:\s*[(\[](.*)[)\]]|[ _](?:in[ _])?([kmgt]?(?:bps|bits?(?:/s)?|b/s)))", re.IGNORECASE
)


class Header(NamedTuple):
    separator: str
    cells: list[str]
    line: int


def has_columns(text: Text, needed: Sequence[str]) -> bool:
    return any(_fits(header, needed) for header in _candidates(text))


def _candidates(text: Text) -> Iterator[Header]:
    for number, line in enumerate(
        text.content[:1_000_000].split("\n", MOST_TITLE_LINES)[:MOST_TITLE_LINES], 1
    ):
        for separator in SEPARATORS:
            if separator in line.strip() and len(line) < 100_000:
                plain = line.strip() if separator == " " else line
                yield Header(
                    separator,
                    next(csv.reader([plain.lstrip("#")], delimiter=separator, skipinitialspace=True)),
                    number,
                )


def _fits(header: Header, needed: Sequence[str]) -> bool:
    names = {name_and_unit(cell)[0] for cell in header.cells}
    if header.separator == " " and not names <= _KNOWN:  # Otherwise a title "from A to B" would pass.
        return False
    return all(names & {_bare(name), *ALIASES.get(name, "").split()} for name in needed)


def header_of(text: Text, needed: Sequence[str]) -> Header:
    if found := next((header for header in _candidates(text) if _fits(header, needed)), None):
        return found
    first = text.content[: len(text.content) - len(text.content.lstrip())].count("\n")
    likeliest = max(
        _candidates(text),
        key=lambda header: sum(_fits(header, [name]) for name in needed),
        default=Header(",", [text.content.split("\n", first + 1)[first]], first + 1),
    )
    missing = next(name for name in needed if not _fits(likeliest, [name]))
    raise InputError(
        f"{text.at(likeliest.line)}: the header {quote(likeliest.separator.join(likeliest.cells))} has no"
        f" column {quote(missing)}; begin the file with the line {','.join(needed)}"
    )


def column_of(header: list[str], name: str, where: str) -> int | None:
    exact = [cell.strip().casefold() for cell in header]
    names = exact if name in exact else [name_and_unit(cell)[0] for cell in header]
    found = [at for at, other in enumerate(names) if other in (name, _bare(name))]
    found = found or [at for at, other in enumerate(names) if other in ALIASES.get(name, "").split()]
    if len(found) > 1:
        first, second = (quote(header[at]) for at in found[:2])
        raise InputError(f"{where}: the header has two columns for {name}, {first} and {second}; rename one")
    return found[0] if found else None


def name_and_unit(heading: str) -> tuple[str, str]:
    """Return a column's normalized name and its unit, which is "" if the heading states none."""
    found = _BRACKETED.fullmatch(heading.strip()[:200])
    return (_bare(heading), "") if found is None else (_bare(found[1]), found[2] or found[3] or "")


def _bare(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


_KNOWN = {
    *map(_bare, (*ALIASES, *TEXTS)),
    *" ".join(ALIASES.values()).split(),
    "benefit",
    "start",
    "end",
    "b",
    "power",
}
