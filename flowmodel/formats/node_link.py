"""networkx graphs: as objects, as node-link JSON, and from the topohub package."""

import json
import re
from collections.abc import Mapping
from importlib import resources
from typing import Any

from flowmodel.errors import InputError, quote, suggestion, wrong_type
from flowmodel.formats import graphs
from flowmodel.formats.demand_draft import DemandDraft
from flowmodel.formats.network_draft import NetworkDraft
from flowmodel.formats.parsing.header import Chosen
from flowmodel.formats.parsing.text import Text
from flowmodel.formats.parsing.vocabulary import is_decorative
from flowmodel.quantities import quantity

TOPOHUB = "topohub:"


def parse_json(text: Text) -> Any:
    try:
        return json.loads(text.content)
    except json.JSONDecodeError as error:
        near = quote(text.content[max(error.pos - 20, 0) : error.pos + 20].strip())
        raise InputError(
            f"{text.at(error.lineno)}: not JSON near {near} ({error.msg.lower()});"
            " correct it, or check that the file was saved in full"
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{text.name}: too deeply nested, or a number is too long; check the file") from None


def read_network(name: str, data: Any, chosen: Chosen) -> NetworkDraft:
    return _draft(name, data, "id", chosen)


def read_topohub(name: str, chosen: Chosen) -> NetworkDraft:
    import topohub

    key = name.removeprefix(TOPOHUB)
    try:
        data = topohub.get(key) if re.fullmatch(r"[\w-]+(/[\w-]+)+", key) else None
    except KeyError:
        data = None
    if data is None:
        groups = (resources.files(topohub) / "data").iterdir()
        known = [
            f"{g.name}/{file.name.removesuffix('.json')}"
            for g in groups
            if g.is_dir()
            for file in g.iterdir()
        ]
        remedy = suggestion(key, known, "write a name such as topohub:sndlib/germany50")
        raise InputError(f"topohub has no network {quote(key)}; {remedy}")
    names = {node.get("name") for node in data["nodes"]}
    return _draft(name, data, "name" if len(names) == len(data["nodes"]) and all(names) else "id", chosen)


def from_graph(graph: Any, chosen: Chosen) -> NetworkDraft:
    """Read any kind of networkx graph. Its nodes are named by `str`, and NaN is an absent attribute."""
    if not all(callable(getattr(type(graph), name, None)) for name in ("is_directed", "adjacency")):
        raise wrong_type(
            "graph", graph, "pass a networkx graph, or give a file or a DataFrame to evenflow.read"
        )
    draft = NetworkDraft("the graph", chosen, undirected=not graph.is_directed())
    draft.oriented = False
    graphs.add_nodes(
        draft, [(draft.name, str(node), _present(data)) for node, data in graph.nodes(data=True)]
    )
    numbers = {node: number for number, node in enumerate(graph.nodes)}
    edges = [
        (f"edge ({tail}, {head})", numbers[tail], numbers[head], _present(data))
        for tail, head, data in graph.edges(data=True)
    ]
    graphs.add_edges(draft, edges)
    graphs.read_graph_attributes(draft, graph.graph)
    draft.graph_name = str(graph.graph.get("name") or "")
    return draft


def _present(data: Mapping[Any, Any]) -> dict[Any, Any]:
    return {name: cell for name, cell in data.items() if not (isinstance(cell, float) and cell != cell)}


def _draft(name: str, data: Any, label: str, chosen: Chosen) -> NetworkDraft:
    nodes, key = _objects(name, data, "nodes"), "links" if "links" in data else "edges"
    directed = data.get("directed")
    if not isinstance(directed, bool) and "directed" in data:
        raise InputError(f'{name}: "directed" is {quote(directed)}; write true or false')
    draft = NetworkDraft(name, chosen, undirected=None if directed is None else not directed)
    draft.oriented = False
    listed = [(f"{name} nodes[{index}]", node) for index, node in enumerate(nodes)]
    names = {field_of(node, "id", where): field_of(node, label, where) for where, node in listed}
    graphs.add_nodes(draft, [(where, field_of(node, label, where), node) for where, node in listed])

    def number(node_id: str, where: str) -> int:
        return draft.node(names.get(node_id, node_id), where)

    edges = []
    for index, link in enumerate(_objects(name, data, key)):
        where = f"{name} {key}[{index}]"
        keys = ("from", "to") if "source" not in link and "from" in link else ("source", "target")
        tail, head = (number(field_of(link, end, where), where) for end in keys)
        link = {name: cell for name, cell in link.items() if name not in keys}
        edges.append(
            (
                where,
                tail,
                head,
                link if link.get("id") is None else link | {"id": field_of(link, "id", where)},
            )
        )
    graphs.add_edges(draft, edges)
    about = data["graph"] if isinstance(data.get("graph"), dict) else {}
    graphs.read_graph_attributes(draft, about)
    for other in (other for other in data if other not in ("nodes", key, "graph", "directed", "multigraph")):
        if not is_decorative(other):
            draft.leave_unused(other, "a key beside the nodes and links")
    if matrix := about.get("demands"):
        if not isinstance(matrix, dict) or not all(isinstance(row, dict) for row in matrix.values()):
            raise InputError(f"{name}: graph.demands is not a matrix; write {{source: {{target: demand}}}}")
        draft.demands, rows = DemandDraft(name), []
        for source, row in matrix.items():
            for target, amount in row.items():
                where = f"{name} graph.demands[{quote(source)}][{quote(target)}]"
                ends = number(str(source), where), number(str(target), where)
                rows.append((*ends, quantity(amount, "demand", where)))
        draft.demands.add_rows(rows)
    return draft


def _objects(name: str, data: Any, key: str) -> list[dict[str, Any]]:
    found = data.get(key) if isinstance(data, dict) else None
    if not isinstance(found, list) or not all(isinstance(item, dict) for item in found):
        raise InputError(
            f'{name}: there is no list of objects under "{key}"; save it with networkx.node_link_data'
        )
    return found


def field_of(item: Mapping[str, Any], key: str, where: str) -> str:
    if item.get(key) is None:
        raise InputError(f'{where}: {quote(json.dumps(item))} has no "{key}"; add one')
    value = item[key]
    # JSON has no tuples, and lets through halves of surrogate pairs that no file can hold.
    return str(tuple(value) if isinstance(value, list) else value).encode(errors="backslashreplace").decode()
