"""Tables as people save them, and text that is safe to open in a spreadsheet."""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from flowmodel.errors import InputError, quoted
from flowmodel.formats.numbers import decimal_mark, rate_in, respelled, unit_named
from flowmodel.formats.text import Text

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
"""Other names of columns, in lower case and without signs. One counts only if the usual name is absent."""
TEXTS: tuple[str, ...] = ("source", "target", "id", "nodes", "links", "link", "node", "group", "machines")
TEXTS += ("latency_function", "coefficients")
RATES = ("capacity", "demand")

_FORMULA = re.compile(r"'*(?:[=@\t\r]|[+-](?![0-9.]+$))")
_BRACKETED = re.compile(
    r"(.*?)(?:\s*[(\[](.*)[)\]]|[ _](?:in[ _])?([kmgt]?(?:bps|bits?(?:/s)?|b/s)))", re.IGNORECASE
)


def defused(cell: str) -> str:
    """The cell behind an apostrophe if a spreadsheet would take it for a formula."""
    return "'" + cell if _FORMULA.match(cell) else cell


def restored(cell: str) -> str:
    """Undo `defused`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


class _Header(NamedTuple):
    separator: str
    cells: list[str]
    line: int


class Table:
    """The needed and then the optional columns of a text, with numbers respelled as Python reads them."""

    def __init__(
        self, text: Text, needed: Sequence[str], optional: Sequence[str] = (), unit: float | None = None
    ) -> None:
        """Rates are converted to `unit`, in bits a second; without one, to that of their own header."""
        self.text, self.unit, self.notes = text, unit, list[str]()
        self.states_unit = False
        header, names = _header(text, needed), (*needed, *optional)
        places = [_place(header.cells, name, text.at(header.line)) for name in names]
        self._lines, body = _body(text, header)
        self._columns = [
            [""] * len(body) if at is None else [row[at].strip() for row in body] for at in places
        ]
        self.unused = [cell for at, cell in enumerate(header.cells) if at not in places and cell.strip()]
        numeric = [at for at, name in enumerate(names) if name not in TEXTS and places[at] is not None]
        self._respell(numeric, header.separator)
        for at, (name, place) in enumerate(zip(names, places, strict=True)):
            if name in TEXTS:
                self._columns[at] = [
                    restored(cell) if cell[:1] == "'" else cell for cell in self._columns[at]
                ]
            elif name in RATES and place is not None:
                self._convert(at, _parts(header.cells[place])[1])

    def __iter__(self) -> Iterator[tuple[str, tuple[str, ...]]]:
        """Each row's place and cells, with "" for an absent one."""
        return zip(map(self.text.at, self._lines), zip(*self._columns, strict=True), strict=True)

    def _respell(self, numeric: list[int], separator: str) -> None:
        if not all(_plain(self._columns[at]) for at in numeric):
            mark = decimal_mark({cell for at in numeric for cell in self._columns[at]})
            for at in numeric:
                self._columns[at] = [respelled(cell, mark) for cell in self._columns[at]]
        elif separator == ";":
            dotted = {cell for at in numeric for cell in self._columns[at] if "." in cell}
            if dotted and decimal_mark(dotted) is None:
                self.notes.append(
                    f"{self.text.name}: the point in {quoted(min(dotted))} was taken as a decimal point"
                )

    def _convert(self, at: int, heading: str) -> None:
        cells, stated = (
            self._columns[at],
            unit_named(heading.replace("B", "b") if heading.isupper() else heading),
        )
        rates = (
            {}
            if _plain(cells)
            else {cell: rate for cell in set(cells) if (rate := rate_in(cell)) is not None}
        )
        if heading and stated is None:
            self.notes.append(
                f"{self.text.name}: the unit {quoted(heading)} is unknown, so the numbers stand as they are"
            )
        if stated is None and not rates:
            return
        if stated is None and any(cell and cell not in rates and cell != "0" for cell in cells):
            self.notes.append(
                f"{self.text.name}: only some numbers have a unit; the others were taken as bit/s"
            )
        self.states_unit, self.unit = True, self.unit or stated or 1.0
        if rates or stated != self.unit:
            for row, cell in enumerate(cells):
                if cell in rates or (cell and _plain([cell])):
                    cells[row] = repr(
                        rates[cell] / self.unit
                        if cell in rates
                        else float(cell) * (stated or 1.0) / self.unit
                    )


def has_columns(text: Text, needed: Sequence[str]) -> bool:
    return any(_fits(header, needed) for header in _candidates(text))


def cells_of(text: Text, separator: str, skipped: int = 0) -> Iterator[tuple[int, list[str]]]:
    """The line and the cells of each row that is not empty."""
    lines = itertools.islice(io.StringIO(text.content), skipped, None)
    stripped = (line.strip() + "\n" for line in lines) if separator == " " else lines
    reader = csv.reader(stripped, delimiter=separator, skipinitialspace=separator != "\t", strict=True)
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield skipped + reader.line_num, cells
    except csv.Error as error:
        raise InputError(
            f"{text.at(skipped + reader.line_num)}: {error}; check the quotation marks"
        ) from None


def _plain(cells: Sequence[str]) -> bool:
    try:
        sum(map(float, filter(None, cells)))
    except ValueError:
        return False
    return True


def _candidates(text: Text) -> Iterator[_Header]:
    for number, line in enumerate(
        text.content[:1_000_000].split("\n", MOST_TITLE_LINES)[:MOST_TITLE_LINES], 1
    ):
        for separator in SEPARATORS:
            if separator in line.strip() and len(line) < 100_000:
                plain = line.strip() if separator == " " else line
                yield _Header(
                    separator,
                    next(csv.reader([plain.lstrip("#")], delimiter=separator, skipinitialspace=True)),
                    number,
                )


def _fits(header: _Header, needed: Sequence[str]) -> bool:
    names = {_parts(cell)[0] for cell in header.cells}
    if header.separator == " " and not names <= _KNOWN:  # Otherwise a title "from A to B" would pass.
        return False
    return all(names & {_bare(name), *ALIASES.get(name, "").split()} for name in needed)


def _header(text: Text, needed: Sequence[str]) -> _Header:
    if found := next((header for header in _candidates(text) if _fits(header, needed)), None):
        return found
    first = text.content[: len(text.content) - len(text.content.lstrip())].count("\n")
    likeliest = max(
        _candidates(text),
        key=lambda header: sum(_fits(header, [name]) for name in needed),
        default=_Header(",", [text.content.split("\n", first + 1)[first]], first + 1),
    )
    missing = next(name for name in needed if not _fits(likeliest, [name]))
    raise InputError(
        f"{text.at(likeliest.line)}: the header {quoted(likeliest.separator.join(likeliest.cells))} has no"
        f" column {quoted(missing)}; begin the file with the line {','.join(needed)}"
    )


def _place(header: list[str], name: str, where: str) -> int | None:
    exact = [cell.strip().casefold() for cell in header]
    names = exact if name in exact else [_parts(cell)[0] for cell in header]
    found = [at for at, other in enumerate(names) if other in (name, _bare(name))]
    found = found or [at for at, other in enumerate(names) if other in ALIASES.get(name, "").split()]
    if len(found) > 1:
        first, second = (quoted(header[at]) for at in found[:2])
        raise InputError(f"{where}: the header has two columns for {name}, {first} and {second}; rename one")
    return found[0] if found else None


def _body(text: Text, header: _Header) -> tuple[list[int], list[list[str]]]:
    lines, body, width = [], [], len(header.cells)
    named = max(at for at, cell in enumerate(header.cells) if cell.strip()) + 1
    for line, cells in cells_of(text, header.separator, header.line):
        if len(cells) != width:
            if cells[0].lstrip().startswith("#"):
                continue
            if len(cells) < named or "".join(cells[width:]).strip():
                mend = (
                    "complete the row"
                    if len(cells) < width
                    else f"quote any cell that holds {header.separator!r}"
                )
                row = quoted(header.separator.join(cells))
                raise InputError(
                    f"{text.at(line)}: {row} has {len(cells)} cells, but the header has {width}; {mend}"
                )
        lines.append(line)
        body.append(cells)
    if not body:
        raise InputError(f"{text.name}: there are no rows under the header; check that it was saved in full")
    return lines, body


def _parts(heading: str) -> tuple[str, str]:
    """A column's bare name, and its unit."""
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
