"""Find a table's header."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from flowmodel.errors import InputError, quote
from flowmodel.formats.parsing.text import Text
from flowmodel.formats.parsing.vocabulary import TERMS, bare, parse_heading, spellings, term_of

SEPARATORS = ",;\t| "
MOST_TITLE_LINES = 100
LONG_NAME = "preload"
"""Beside this heading single letters count, as they will once the user has named a missing column."""
COMMENT = re.compile(r"[ \t]*(?:#|//|%)")

Chosen = Sequence[tuple[str, str]]
"""The user's choices of columns, each as evenflow's name and the file's heading."""

_KNOWN = {spelling for name in TERMS for spelling in spellings(name)}
_NUMBER = re.compile(r"[+-]?[0-9.]+(?:[eE][+-]?[0-9]+)?")


class Header(NamedTuple):
    separator: str
    cells: list[str]
    line: int


def has_columns(text: Text, needed: Sequence[str], chosen: Chosen = ()) -> bool:
    return find_header(text, needed, chosen) is not None


def find_header(text: Text, needed: Sequence[str], chosen: Chosen = ()) -> Header | None:
    """Return the first line that names the needed columns. A comment counts only if no other line does."""
    lines = _opening_lines(text)
    fitting = [
        header
        for header in _candidates(lines)
        if names_columns(header.cells, needed, chosen) and not _is_sentence(header, lines)
    ]
    return min(fitting, key=lambda header: bool(COMMENT.match(lines[header.line - 1])), default=None)


def header_of(text: Text, needed: Sequence[str], chosen: Chosen = ()) -> Header:
    if found := find_header(text, needed, chosen):
        return found
    lines = _opening_lines(text)
    first = next((at for at, line in enumerate(lines) if line.strip()), 0)
    likeliest = max(
        _candidates(lines),
        key=lambda header: (
            sum(names_columns([*header.cells, LONG_NAME], [name], chosen) for name in needed)
            * (not _is_sentence(header, lines)),
            not COMMENT.match(lines[header.line - 1]),
            -header.line,
            any(map(_NUMBER.fullmatch, header.cells)),
        ),
        default=Header(",", [lines[first]], first + 1),
    )
    raise missing_column(text.at(likeliest.line), likeliest, needed, chosen)


def missing_column(where: str, header: Header, needed: Sequence[str], chosen: Chosen) -> InputError:
    cells, join = header.cells, header.separator.join
    beside = [*cells, LONG_NAME]
    lacking = (
        name for headings in (beside, cells) for name in needed if not names_columns(headings, [name], chosen)
    )
    missing = next(lacking, needed[0])
    if not any(_NUMBER.fullmatch(cell.strip()) for cell in cells):
        remedy = f"name it with --column {missing}=HEADER, or begin the file with the line {join(needed)}"
    elif tuple(needed) == ("source", "target") and len(cells) > 2:
        rest = ["..."] * (len(cells) > 3)
        first, second = (quote(join([*needed, third, *rest])) for third in ("capacity", "weight"))
        remedy = f"begin the file with the line {first} or {second}, as the third cell may be either"
    else:
        remedy = f"begin the file with the line {join(needed)}"
    return InputError(f"{where}: the header {quote(join(cells))} has no column {quote(missing)}; {remedy}")


def names_columns(cells: Sequence[str], needed: Sequence[str], chosen: Chosen = ()) -> bool:
    """Whether the cells are headings for all the needed columns.

    Single letters count only beside a longer known or chosen name, since "A B" is more often a link than a
    header.
    """
    words = {cell for cell in cells if not _NUMBER.fullmatch(cell)}
    names = {parse_heading(cell, loosely).name for cell in words for loosely in (False, True)}
    known = _KNOWN | {bare(heading) for _, heading in chosen}
    lettered = any(len(name) > 1 for name in names & known) and words.issuperset(cells)

    def is_named(name: str) -> bool:
        term = term_of(name)
        likely = [other for other in term.likely.split() if lettered or len(other) > 1]
        picked = {bare(heading) for column, heading in chosen if column == name and heading}
        return bool(
            names & {bare(name), *term.synonyms.split(), *likely} or (picked and picked & {*map(bare, cells)})
        )

    return all(map(is_named, needed))


def _opening_lines(text: Text) -> list[str]:
    return text.content[:1_000_000].split("\n", MOST_TITLE_LINES)[:MOST_TITLE_LINES]


def _candidates(lines: list[str]) -> Iterator[Header]:
    for number, line in enumerate(lines, 1):
        for separator in SEPARATORS:
            if separator in line.strip() and len(line) < 100_000:
                yield Header(separator, _split(line, separator), number)


def _split(line: str, separator: str) -> list[str]:
    plain = line[found.end() :].lstrip("#") if (found := COMMENT.match(line)) else line
    plain = plain.strip() if separator == " " else plain
    return next(csv.reader([plain], delimiter=separator, skipinitialspace=True), [])


def _is_sentence(header: Header, lines: list[str]) -> bool:
    """Whether words between spaces are a title such as "from A to B", and not the header of the next line."""
    if header.separator != " " or {parse_heading(cell).name for cell in header.cells} <= _KNOWN - {*"abz"}:
        return False
    below = next((line for line in lines[header.line :] if line.strip() and not COMMENT.match(line)), "")
    cells = _split(below[:100_000], " ")
    return len(cells) != len(header.cells) or names_columns(cells, ("source", "target"))
