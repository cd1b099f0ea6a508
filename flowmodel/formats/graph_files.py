"""GraphML and GML, as the Internet Topology Zoo and networkx write them.

networkx's own readers lose the order of the links, name no lines, and refuse most of the Zoo's GML.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from flowmodel.errors import InputError, pluralize
from flowmodel.formats.network_draft import NetworkDraft
from flowmodel.formats.parsing.numbers import rate_in
from flowmodel.formats.parsing.text import Text
from flowmodel.formats.parsing.trees import Element, gml_tree

OPTICAL_CARRIER = 51.84e6
"""The rate of OC-1 in bit/s. STM-1 is three times as fast."""

_GML = re.compile(r'(?:\s|#.*\n|(?:Creator|Version) +(?:"[^"]*"|\S+))*+graph\s*\[')
_SPEED = re.compile(r"(?:\d+\s?x\s?)?\d+(?:\.\d+)?\s?[KMGT](?:bps|b/s|bit/s)", re.IGNORECASE)
_CARRIER = re.compile(r"\b(OC|STM)-?([0-9]{1,4})")
_VAGUE = re.compile(r"[<>]|\d\s?-\s?\d|below|above|less|more|up to|\bor\b|\d\s?x\s?(OC|STM)", re.IGNORECASE)

Item = tuple[Element, Mapping[str, str]]


def is_gml(text: Text) -> bool:
    return bool(_GML.match(text.content))


def read_gml(text: Text) -> NetworkDraft:
    graph = next(gml_tree(text).under("graph"), Element("graph", text.name))

    def items(tag: str) -> list[Item]:
        return [(item, {part.tag: part.text for part in item.children}) for item in graph.under(tag)]

    return _draft(text.name, graph.value("directed") == "1", items("node"), items("edge"))


def read_graphml(name: str, root: Element) -> NetworkDraft:
    graphs, keys = list(root.under("graph")), list(root.under("key"))
    if len(graphs) != 1:
        raise InputError(f"{root.where}: the file has {pluralize(len(graphs), 'graph')}; save one alone")
    names = {key.needed("id"): key.attributes.get("attr.name", key.needed("id")) for key in keys}
    directed = graphs[0].attributes.get("edgedefault") == "directed"
    for edge in graphs[0].under("edge"):
        if edge.attributes.get("directed", str(directed).lower()) != str(directed).lower():
            raise InputError(f"{edge.where}: directed and undirected edges are mixed; list each direction")

    def items(tag: str) -> list[Item]:
        own = [key for key in keys if key.attributes.get("for", "all") in (tag, "all")]
        usual = {names[key.needed("id")]: value for key in own if (value := key.value("default"))}
        return [
            (item, usual | {names.get(d.needed("key"), ""): d.text.strip() for d in item.under("data")})
            for item in graphs[0].under(tag)
        ]

    return _draft(name, directed, items("node"), items("edge"))


def _draft(name: str, directed: bool, nodes: Sequence[Item], edges: Sequence[Item]) -> NetworkDraft:
    draft, numbers = NetworkDraft(name, undirected=not directed), dict[str, str]()
    labels = Counter(data.get("label") for _, data in nodes)
    for node, data in nodes:
        key, label = node.needed("id"), data.get("label")
        if key in numbers:
            raise InputError(f"{node.where}: two nodes have the id {key[:60]!r}; change one")
        numbers[key] = key if not label else label if labels[label] == 1 else f"{label}#{key}"
        place = data.get("Longitude", data.get("x")), data.get("Latitude", data.get("y"))
        draft.add_node(numbers[key], node.where, place)
    if repeated := sum(count for label, count in labels.items() if label and count > 1):
        draft.remark(f"{pluralize(repeated, 'node')} share their labels, so each is named label#id")
    if odd := sum(data.get("hyperedge") == "1" or data.get("Internal") == "0" for _, data in nodes):
        draft.remark(
            f"the file marks {pluralize(odd, 'node')} as junctions or outside peers; they count as any other"
        )
    draft.stand_in, ids = "the speed in its label", Counter(data.get("id") for _, data in edges)
    for edge, data in edges:
        tail, head = (
            draft.node(numbers.get(end, end), edge.where) for end in map(edge.needed, ("source", "target"))
        )
        link_id = data.get("id", "") if ids[data.get("id")] == 1 else ""
        capacity, likely = (
            data.get("capacity") or data.get("LinkSpeedRaw") or None,
            speed_in(data.get("LinkLabel", "")),
        )
        draft.add_link(tail, head, edge.where, link_id, capacity, data.get("weight"), data, likely)
    if any("LinkSpeedRaw" in data for _, data in edges):
        draft.unit = 1.0
    return draft


def speed_in(label: str) -> float | None:
    """Return the bit/s in a label such as "OC-192c" or "45 Mbps DS-3", or None for a range or a limit."""
    if len(label) > 200 or _VAGUE.search(label):
        return None
    speeds = {rate_in(text) for text in _SPEED.findall(label)} or {
        OPTICAL_CARRIER * int(level) * (3 if kind == "STM" else 1) for kind, level in _CARRIER.findall(label)
    }
    return speeds.pop() if len(speeds) == 1 else None
