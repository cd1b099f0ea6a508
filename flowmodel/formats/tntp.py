"""TNTP's net, trips and node files. Nodes are named by their numbers."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from flowmodel.errors import InputError, pluralize, quote, some_of
from flowmodel.formats.demand_draft import DemandDraft
from flowmodel.formats.network_draft import NetworkDraft
from flowmodel.formats.parsing.numbers import quantity, whole
from flowmodel.formats.parsing.text import Text
from flowmodel.formats.road_cells import road_from
from flowmodel.model.problem import Network

ROW = "init_node term_node capacity length free_flow_time b power"
TOLL_COLUMN, LANES_COLUMN = 8, 9
TOTAL_TOLERANCE = 1e-4
"""The relative tolerance for <TOTAL OD FLOW>, since published totals are rounded."""
HIGHEST_NODE = 2**63 - 1

_TAG = re.compile(r"\s*<([^<>]+)>(.*)")
_OPENING = re.compile(r"(?:\s|~.*\n)*+<(?:[A-Za-z]+ [A-Za-z ]+|SCENARIO)>")
_ORIGIN = re.compile(r"^[ \t]*origin\b", re.IGNORECASE | re.MULTILINE)
_FACTORS = {"TOLL FACTOR": "toll_factor", "DISTANCE FACTOR": "distance_factor"}


class _File(NamedTuple):
    text: Text
    tags: dict[str, tuple[str, str]]
    """The value and the location of each metadata tag."""
    lines: list[tuple[int, str]]
    """The numbered lines below the metadata, without comments."""
    heading: str
    """All the text in which the file describes its columns, in lower case."""

    def integer(self, tag: str) -> int | None:
        if tag not in self.tags:
            return None
        return whole(self.tags[tag][0], f"{self.tags[tag][1]}: <{tag}>", 0, HIGHEST_NODE)

    def amount(self, tag: str) -> float | None:
        return quantity(self.tags[tag][0], f"<{tag}>", self.tags[tag][1]) if tag in self.tags else None

    def factors(self) -> dict[str, float]:
        return {name: value for tag, name in _FACTORS.items() if (value := self.amount(tag)) is not None}


def recognizes(text: Text) -> bool:
    return bool(_OPENING.match(text.content))


def holds_trips(text: Text) -> bool:
    return bool(_ORIGIN.search(text.content))


def read_network(text: Text) -> NetworkDraft:
    file, draft = _parse_file(text), NetworkDraft(text.name)
    rows = [(text.at(number), _cells(line, text.at(number))) for number, line in file.lines]
    declared = file.integer("NUMBER OF LINKS")
    if declared is not None and declared != len(rows):
        raise InputError(
            f"{file.tags['NUMBER OF LINKS'][1]}: {declared:,} links are declared, but {len(rows):,} follow;"
            " correct the count, or check that the file was saved in full"
        )
    ends = [[whole(cell, f"{where}: node", 0, HIGHEST_NODE) for cell in cells[:2]] for where, cells in rows]
    numbers = _add_nodes(draft, file, {node for pair in ends for node in pair})
    laned = bool(re.search(r"\blanes\b", file.heading))
    per_lane = laned and bool(re.search(r"(per[ _]|/)lane", file.heading))
    if laned:
        each = ", and capacities are per lane, so they were multiplied" * per_lane
        draft.remark(f"the last two columns are critical speed and lanes, not toll and type{each}")
    for (where, cells), (tail, head) in zip(rows, ends, strict=True):
        capacity = quantity(cells[2], "capacity", where)
        if per_lane and len(cells) > LANES_COLUMN:
            capacity *= quantity(cells[LANES_COLUMN], "lanes", where)
        road = dict(zip(ROW.split()[3:], cells[3:], strict=False))
        road["free_flow_time"] = road["free_flow_time"] or "inf"
        road["toll"] = "" if laned or len(cells) <= TOLL_COLUMN else cells[TOLL_COLUMN]
        if flaw := road_from(road, where).flaw:
            raise InputError(flaw)
        draft.add_link(numbers[tail], numbers[head], where, "", capacity, cells=road)
    draft.factors, draft.declared_zones = file.factors(), file.integer("NUMBER OF ZONES")
    _remark_on_links(draft, rows, ends)
    return draft


def _add_nodes(draft: NetworkDraft, file: _File, used: set[int]) -> dict[int, int]:
    declared, zones = file.integer("NUMBER OF NODES"), file.integer("NUMBER OF ZONES") or 0
    first_through, nodes = file.integer("FIRST THRU NODE"), set(used)
    if declared is not None and max(used, default=0) > declared:
        draft.remark(f"node numbers reach {max(used)}, though {declared:,} nodes are declared")
    elif zones <= len(used):
        nodes.update(range(1, zones + 1))
    if declared is not None and len(used) < declared:
        draft.remark(f"only {len(used):,} of the {declared:,} declared nodes have links")
    numbers = {node: draft.add_node(str(node), draft.name) for node in sorted(nodes)}
    draft.zones = [number for node, number in numbers.items() if node < (first_through or 0)]
    if first_through is None:
        draft.remark("there is no <FIRST THRU NODE>, so traffic may pass through every node")
    elif draft.zones:
        draft.remark(
            f"no traffic passes through the {pluralize(len(draft.zones), 'zone')} below {first_through}"
        )
    return numbers


def _remark_on_links(draft: NetworkDraft, rows: list[tuple[str, list[str]]], ends: list[list[int]]) -> None:
    repeated = [f"{tail}-{head}" for (tail, head), count in Counter(map(tuple, ends)).items() if count > 1]
    if repeated:
        pairs = pluralize(len(repeated), "pair")
        draft.remark(
            f"parallel links join {pairs} of nodes, and stay apart: {some_of(repeated, len(repeated))}"
        )
    if blank := [where for where, cells in rows if not cells[4]]:
        draft.notes.append(
            f"{blank[0]}: the free_flow_time is empty, which closes {pluralize(len(blank), 'link')}"
        )
    if free := sum(cells[4] != "" and float(cells[4]) == 0 for _, cells in rows):
        draft.remark(f"the free_flow_time is 0 on {pluralize(free, 'link')}")
    if rows and all(float(cells[2]) == 1 for _, cells in rows):
        draft.remark("every capacity is 1, so utilizations are only flows")


def read_demands(text: Text, network: Network) -> DemandDraft:
    file, draft = _parse_file(text), DemandDraft(text.name)
    multiplier, total, origins = file.amount("DEMAND MULTIPLIER"), 0.0, set[str]()
    for where, origin, target, cell in _trips(file):
        origins.add(origin)
        if amount := quantity(cell, "demand", where):
            total += amount
            ends = network.node(origin, where), network.node(target, where)
            draft.add(*ends, amount * (1.0 if multiplier is None else multiplier), where)
    stated, zones = file.amount("TOTAL OD FLOW"), file.integer("NUMBER OF ZONES")
    if stated is not None and not math.isclose(stated, total, rel_tol=TOTAL_TOLERANCE):
        draft.notes.append(
            f"{file.tags['TOTAL OD FLOW'][1]}: the total is {stated:.9g}, but the trips come to {total:.9g};"
            " check that the file was saved in full"
        )
    if zones and any(origin.isdigit() and int(origin) > zones for origin in origins if len(origin) < 20):
        draft.notes.append(f"{text.name}: its {pluralize(zones, 'zone')} are not numbered 1 to {zones}")
    if multiplier not in (None, 1):
        draft.notes.append(f"{text.name}: multiplied the trips by {multiplier:g}, as the file says")
    draft.factors, draft.declared_zones = file.factors(), file.integer("NUMBER OF ZONES")
    return draft


def _trips(file: _File) -> Iterator[tuple[str, str, str, str]]:
    origin = None
    for number, line in file.lines:
        where, words = file.text.at(number), re.sub("[;,]", " ", line).replace(":", " : ").split()
        if words[:1] and words[0].casefold() == "origin":
            if len(words) < 2:
                raise InputError(f'{where}: "Origin" names no zone; write one such as "Origin 1"')
            origin, words = words[1], words[2:]
        if words and origin is None:
            raise InputError(f'{where}: {quote(line)} comes before any origin; put "Origin <zone>" above it')
        if len(words) % 3 or any(word != ":" for word in words[1::3]):
            raise InputError(f'{where}: {quote(line.strip())} is not a list of trips; write "2 : 10.5;" each')
        for target, amount in zip(words[::3], words[2::3], strict=True):
            yield where, str(origin), target, amount


def node_file_beside(network: Path) -> Path | None:
    """Return the file NAME_node.tntp that lies beside NAME_net.tntp, if there is one."""
    if found := re.fullmatch(r"(.+_)net(\..*)", network.name, re.IGNORECASE):
        for word in ("node", "nodes", "Node", "Nodes"):
            if (path := network.with_name(found[1] + word + found[2])).is_file():
                return path
    return None


def read_positions(text: Text, draft: NetworkDraft) -> None:
    """Read rows of node, x and y, with or without a header. Nodes that the network lacks are skipped."""
    placed = 0
    for number, line in _parse_file(text).lines:
        cells = re.sub("[;,]", " ", line).split()
        if cells and cells[0] in draft.numbers:
            if len(cells) < 3 or not draft.place(draft.numbers[cells[0]], (cells[1], cells[2])):
                raise InputError(f'{text.at(number)}: {quote(line.strip())} is no position; write "node x y"')
            placed += 1
    if not placed:
        raise InputError(f'{text.name}: no row names a node of the network; write rows of "node x y"')


def _parse_file(text: Text) -> _File:
    tags, lines, heading = {}, [], ""
    for number, line in enumerate(text.content.split("\n"), 1):
        if tag := _TAG.match(line):
            name = " ".join(tag[1].upper().split())
            tags[name] = (tag[2].partition("~")[0].strip(), text.at(number))
            heading += tag[2] * (name == "ORIGINAL HEADER")
            continue
        content, _, comment = line.partition("~")
        if content.strip():
            lines.append((number, content))
        elif not lines and "capacity" in comment.casefold():
            heading += f" {comment}"
    return _File(text, tags, lines, heading.casefold())


def _cells(line: str, where: str) -> list[str]:
    """Split a link's row into cells.

    Split at tabs where that reveals an empty free-flow time, which would otherwise shift the other columns.
    """
    line = line.partition(";")[0].strip()
    tabbed = [cell.strip() for cell in line.split("\t")]
    gapped = len(tabbed) >= len(ROW.split()) and all(tabbed[:4]) and all(tabbed[5:7])
    cells = tabbed if gapped and not any(" " in cell for cell in tabbed) else line.split()
    if len(cells) < len(ROW.split()) or (len(cells) < len(tabbed) <= LANES_COLUMN + 1):
        raise InputError(f'{where}: {quote(line)} is not a whole row; write "{ROW}"')
    return cells
