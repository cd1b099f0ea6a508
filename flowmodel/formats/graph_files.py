"""GraphML and GML, as the Internet Topology Zoo and networkx write them.

networkx's own readers lose the order of the links, name no lines, and refuse most of the Zoo's GML.
"""

import re
from collections import Counter
from collections.abc import Sequence

from flowmodel.errors import InputError, pluralize
from flowmodel.formats import graphs
from flowmodel.formats.network_draft import NetworkDraft
from flowmodel.formats.parsing.header import Chosen
from flowmodel.formats.parsing.text import Text
from flowmodel.formats.parsing.trees import Element, gml_tree

_GML = re.compile(r'(?:\s|#.*\n|(?:Creator|Version) +(?:"[^"]*"|\S+))*+graph\s*\[')

Item = tuple[Element, dict[str, str]]


def is_gml(text: Text) -> bool:
    return bool(_GML.match(text.content))


def read_gml(text: Text, chosen: Chosen) -> NetworkDraft:
    graph = next(gml_tree(text).under("graph"), Element("graph", text.name))

    def items(tag: str) -> list[Item]:
        return [(item, {part.tag: part.text for part in item.children}) for item in graph.under(tag)]

    directed = graph.value("directed")
    draft = NetworkDraft(text.name, chosen, None if directed is None else directed != "1")
    _fill(draft, items("node"), items("edge"))
    graphs.read_graph_attributes(
        draft, {part.tag: part.text for part in graph.children if part.tag not in ("node", "edge")}
    )
    return draft


def read_graphml(name: str, root: Element, chosen: Chosen) -> NetworkDraft:
    found, keys = list(root.under("graph")), list(root.under("key"))
    if len(found) != 1:
        raise InputError(f"{root.where}: the file has {pluralize(len(found), 'graph')}; save one alone")
    graph, usual_way = found[0], found[0].attributes.get("edgedefault")
    for nested in (*graph.under("node", "graph"), *graph.under("hyperedge")):
        raise InputError(f"{nested.where}: a nested {nested.tag} is not read; save the graph flat")
    names = {
        key.needed("id"): key.attributes.get(
            "attr.name", "graphics" if "yfiles.type" in key.attributes else key.needed("id")
        )
        for key in keys
    }

    def data_of(item: Element) -> dict[str, str]:
        return {
            names.get(data.needed("key"), data.needed("key")): data.text.strip()
            for data in item.under("data")
        }

    def items(tag: str) -> list[Item]:
        own = [key for key in keys if key.attributes.get("for", "all") in (tag, "all")]
        usual = {names[key.needed("id")]: value for key in own if (value := key.value("default"))}
        return [(item, usual | data_of(item)) for item in graph.under(tag)]

    edges = items("edge")
    own_ids = {edge.attributes.get("id") for edge, _ in edges} - {None}
    named = len(own_ids) == len(edges) and not any("id" in data for _, data in edges)
    for edge, data in edges:
        data |= {
            key: edge.attributes[key] for key in ("id",) * named + ("directed",) if key in edge.attributes
        }
    draft = NetworkDraft(name, chosen, None if usual_way is None else usual_way != "directed")
    draft.oriented = any("directed" in edge.attributes for edge, _ in edges)
    _fill(draft, items("node"), edges)
    graphs.read_graph_attributes(draft, data_of(graph))
    return draft


def _fill(draft: NetworkDraft, nodes: Sequence[Item], edges: Sequence[Item]) -> None:
    names, labels = dict[str, str](), Counter(data.get("label") for _, data in nodes)
    for node, data in nodes:
        key, label = node.needed("id"), data.get("label")
        if key in names:
            raise InputError(f"{node.where}: two nodes have the id {key[:60]!r}; change one")
        names[key] = key if not label else label if labels[label] == 1 else f"{label}#{key}"
    if repeated := sum(count for label, count in labels.items() if label and count > 1):
        draft.remark(f"{pluralize(repeated, 'node')} share their labels, so each is named label#id")
    marks = [(data.pop("hyperedge", ""), data.pop("Internal", "")) for _, data in nodes]
    if odd := sum(junction == "1" or internal == "0" for junction, internal in marks):
        draft.remark(
            f"the file marks {pluralize(odd, 'node')} as junctions or outside peers; they count as any other"
        )
    graphs.add_nodes(draft, [(node.where, names[node.needed("id")], data) for node, data in nodes])
    ids, listed = Counter(data.get("id") for _, data in edges), []
    for edge, data in edges:
        tail, head = (
            draft.node(names.get(end, end), edge.where) for end in map(edge.needed, ("source", "target"))
        )
        listed.append((edge.where, tail, head, data if ids[data.get("id")] == 1 else data | {"id": ""}))
    graphs.add_edges(draft, listed)
