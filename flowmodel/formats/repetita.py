"""REPETITA's .graph and .demands files. Endpoints are row positions from 0, not labels."""

from collections.abc import Iterator

from flowmodel.errors import InputError, quote
from flowmodel.formats.demand_draft import DemandDraft
from flowmodel.formats.network_draft import NetworkDraft
from flowmodel.formats.parsing.numbers import whole
from flowmodel.formats.parsing.text import Text
from flowmodel.model.problem import Network

Lines = Iterator[tuple[int, list[str]]]


def read_network(text: Text) -> NetworkDraft:
    draft, lines = NetworkDraft(text.name), _lines(text)
    for where, (label, x, y) in _section(text, lines, "NODES", "label x y"):
        draft.add_node(label, where, (x, y))
    count = len(draft.numbers)
    for where, row in _section(text, lines, "EDGES", "label src dest weight bw delay"):
        draft.add_link(
            _node(row[1], count, where), _node(row[2], count, where), where, row[0], row[4], row[3]
        )
    _expect_end(text, lines, "EDGES")
    return draft


def read_demands(text: Text, network: Network) -> DemandDraft:
    draft, lines, count = DemandDraft(text.name), _lines(text), len(network.nodes)
    for where, (_, source, target, amount) in _section(text, lines, "DEMANDS", "label src dest bw"):
        draft.add(_node(source, count, where), _node(target, count, where), amount, where)
    _expect_end(text, lines, "DEMANDS")
    return draft


def _lines(text: Text) -> Lines:
    return (
        (number, fields)
        for number, line in enumerate(text.content.split("\n"), 1)
        if (fields := line.split())
    )


def _section(text: Text, lines: Lines, title: str, header: str) -> Iterator[tuple[str, list[str]]]:
    number, fields = next(lines, (text.content.rstrip().count("\n") + 1, []))
    if len(fields) != 2 or fields[0] != title:
        found = quote(" ".join(fields)) if fields else "the end of the file"
        raise InputError(
            f'{text.at(number)}: expected "{title} <count>" but found {found};'
            " check the counts, and that the file was saved in full"
        )
    declared, width, rows = whole(fields[1], f"{text.at(number)}: the count", 0), len(header.split()), 0
    number, fields = next(lines, (number, []))
    if fields[:1] != ["label"]:
        raise InputError(f'{text.at(number)}: the header is missing; put the line "{header}" under {title}')
    for rows, (number, fields) in zip(range(1, declared + 1), lines, strict=False):  # noqa: B007
        if len(fields) != width:
            raise InputError(
                f'{text.at(number)}: {quote(" ".join(fields))} is not a whole row; write "{header}"'
            )
        yield text.at(number), fields
    if rows < declared:
        raise InputError(
            f"{text.at(number)}: the file ends after {rows:,} of the {declared:,} rows that {title} declares;"
            " check that it was saved in full"
        )


def _node(field: str, count: int, where: str) -> int:
    if field.isascii() and field.isdigit() and len(field) < 12 and int(field) < count:
        return int(field)
    raise InputError(
        f"{where}: node {quote(field)} is not in the network; write a position from 0 to {count - 1}"
    )


def _expect_end(text: Text, lines: Lines, title: str) -> None:
    for number, fields in lines:
        row = quote(" ".join(fields))
        raise InputError(
            f"{text.at(number)}: {row} is beyond the rows that {title} declares; raise the count"
        )
