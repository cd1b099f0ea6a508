"""TNTP's net, trips and node files. Nodes are named by their numbers."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from flowmodel.errors import InputError, pluralize, quote, some_of
from flowmodel.formats.demand_draft import DemandDraft
from flowmodel.formats.network_draft import NetworkDraft, Side
from flowmodel.formats.parsing.header import Chosen
from flowmodel.formats.parsing.text import Text
from flowmodel.formats.road_cells import road_from
from flowmodel.formats.tntp_columns import NEEDED, columns_of
from flowmodel.formats.zones import nodes_named
from flowmodel.model.fields import IGNORED, UNUSED, USED, Field
from flowmodel.model.network import Network
from flowmodel.quantities import quantity, whole

ROW = "init_node term_node capacity length free_flow_time b power"
LANES_COLUMN = 9
TOTAL_TOLERANCE = 1e-4
"""The relative tolerance for <TOTAL OD FLOW>, since published totals are rounded."""
HIGHEST_NODE = 2**63 - 1

_TAG = re.compile(r"\s*<([^<>]+)>(.*)")
_OPENING = re.compile(r"(?:\s|~.*\n)*+<(?:[A-Za-z]+ [A-Za-z ]+|SCENARIO)>")
_ORIGIN = re.compile(r"^[ \t]*origin\b", re.IGNORECASE | re.MULTILINE)
_Row = tuple[str, dict[str, str]]
_FACTORS = {"TOLL FACTOR": "toll_factor", "DISTANCE FACTOR": "distance_factor"}
_TAGS = (
    *_FACTORS,
    *("NUMBER OF ZONES", "NUMBER OF NODES", "NUMBER OF LINKS", "FIRST THRU NODE"),
    *("TOTAL OD FLOW", "DEMAND MULTIPLIER", "END OF METADATA", "ORIGINAL HEADER", "SCENARIO", "LOCATION"),
)
"""The tags that are read, or that only describe the file."""


class _File(NamedTuple):
    text: Text
    tags: dict[str, tuple[str, str]]
    """The value and the location of each metadata tag."""
    lines: list[tuple[int, str]]
    """The numbered lines below the metadata, without comments."""
    header: str
    """The last comment above the rows that mentions a capacity."""
    heading: str
    """All the text in which the file describes its columns, in lower case."""

    def unused_tags(self) -> list[Field]:
        return [
            Field(self.text.name, f"<{tag}>", "", UNUSED, "a tag") for tag in self.tags if tag not in _TAGS
        ]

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


def read_network(text: Text, chosen: Chosen) -> NetworkDraft:
    file, draft = _parse_file(text), NetworkDraft(text.name, chosen)
    rows = [(text.at(number), _cells(line, text.at(number))) for number, line in file.lines]
    declared = file.integer("NUMBER OF LINKS")
    if declared is not None and declared != len(rows):
        raise InputError(
            f"{file.tags['NUMBER OF LINKS'][1]}: {declared:,} links are declared, but {len(rows):,} follow;"
            " correct the count, or check that the file was saved in full"
        )
    links = _by_column(file, draft, rows)
    ends = [
        [whole(cells[end], f"{where}: node", 0, HIGHEST_NODE) for end in ("source", "target")]
        for where, cells in links
    ]
    numbers = _add_nodes(draft, file, {node for pair in ends for node in pair})
    for (where, cells), (tail, head) in zip(links, ends, strict=True):
        capacity = quantity(cells["capacity"], "capacity", where) * quantity(
            cells.get("lanes", 1), "lanes", where
        )
        if (road := road_from(cells | {"free_flow_time": cells["free_flow_time"] or "inf"}, where)).flaw:
            raise InputError(road.flaw)
        draft.add_link(numbers[tail], numbers[head], where, "", Side(capacity, road=road))
    draft.factors, draft.declared_zones = file.factors(), file.integer("NUMBER OF ZONES")
    _remark_on_links(draft, links, ends)
    return draft


def _by_column(file: _File, draft: NetworkDraft, rows: list[tuple[str, list[str]]]) -> list[_Row]:
    """Return the rows' cells by column. The lanes are among them only if capacities are per lane."""
    width = max((len(cells) for _, cells in rows), default=0)
    places, fields = columns_of(draft.name, file.header, width, draft.chosen)
    if "lanes" not in places and re.search(r"\blanes\b", file.heading) and width > LANES_COLUMN:
        # Only <ORIGINAL HEADER> is right in some published files.
        draft.remark("the last two columns are critical speed and lanes, not toll and type")
        fields = [
            field._replace(name="", role=IGNORED) if field.name == "toll" else field for field in fields
        ]
        fields[LANES_COLUMN] = Field(draft.name, "lanes", "lanes", USED)
        places = {name: at for name, at in places.items() if name != "toll"} | {"lanes": LANES_COLUMN}
    if "lanes" in places and re.search(r"(per[ _]|/)lane", file.heading):
        draft.remark("capacities are per lane, so they were multiplied")
    elif (at := places.pop("lanes", width)) < width:
        fields[at] = fields[at]._replace(role=UNUSED, hint="capacities were not multiplied by it")
    draft.fields += [*fields, *file.unused_tags()]
    for where, cells in rows:
        if len(cells) <= max(places[name] for name in NEEDED):
            raise InputError(
                f"{where}: {quote(' '.join(cells))} has fewer cells than the header; complete it"
            )
    return [
        (where, {name: cells[at] for name, at in places.items() if at < len(cells)}) for where, cells in rows
    ]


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
    if 0 < zones <= len(numbers) and all(zone in numbers for zone in range(1, zones + 1)):
        draft.zone_nodes = {str(zone): numbers[zone] for zone in range(1, zones + 1)}
    if first_through is None:
        draft.remark("there is no <FIRST THRU NODE>, so traffic may pass through every node")
    else:
        draft.barred = [number for node, number in numbers.items() if node < first_through]
        draft.zone_nodes = draft.zone_nodes or {
            str(node): at for node, at in numbers.items() if node < first_through
        }
    return numbers


def _remark_on_links(draft: NetworkDraft, rows: list[_Row], ends: list[list[int]]) -> None:
    repeated = [f"{tail}-{head}" for (tail, head), count in Counter(map(tuple, ends)).items() if count > 1]
    if repeated:
        pairs = pluralize(len(repeated), "pair")
        draft.remark(
            f"parallel links join {pairs} of nodes, and stay apart: {some_of(repeated, len(repeated))}"
        )
    if blank := [where for where, cells in rows if not cells["free_flow_time"]]:
        draft.notes.append(
            f"{blank[0]}: the free_flow_time is empty, which closes {pluralize(len(blank), 'link')}"
        )
    if free := sum(float(cells["free_flow_time"] or 1) == 0 for _, cells in rows):
        draft.remark(f"the free_flow_time is 0 on {pluralize(free, 'link')}")
    if rows and all(float(cells["capacity"]) == 1 for _, cells in rows):
        draft.remark("every capacity is 1, so utilizations are only flows")


def read_demands(text: Text, network: Network) -> DemandDraft:
    file, draft = _parse_file(text), DemandDraft(text.name)
    multiplier, total, origins = file.amount("DEMAND MULTIPLIER"), 0.0, set[str]()
    places, rows = dict[str, str](), []
    for where, origin, target, cell in _trips(file):
        origins.add(origin)
        if amount := quantity(cell, "demand", where):
            total += amount
            places.setdefault(origin, where)
            places.setdefault(target, where)
            rows.append(
                (
                    origin,
                    target,
                    quantity(amount * (1.0 if multiplier is None else multiplier), "demand", where),
                )
            )
    found = nodes_named(network, list(places), list(places.values()).__getitem__, draft.notes)
    nodes = dict(zip(places, found.tolist(), strict=True))
    draft.add_rows([(nodes[origin], nodes[target], amount) for origin, target, amount in rows])
    draft.fields = file.unused_tags()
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


def _parse_file(text: Text) -> _File:
    tags, lines, header, heading = {}, [], "", ""
    for number, line in enumerate(text.content.split("\n"), 1):
        if tag := _TAG.match(line):
            name = " ".join(tag[1].upper().split())
            tags[name] = (tag[2].partition("~")[0].strip(), text.at(number))
            heading += tag[2] * (name == "ORIGINAL HEADER")
            continue
        content, _, comment = line.partition("~")
        if content.strip():
            lines.append((number, content))
        elif not lines and re.search(r"capacity|\bcap\b", comment, re.IGNORECASE):
            header, heading = comment, f"{heading} {comment}"
    return _File(text, tags, lines, header, heading.casefold())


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
