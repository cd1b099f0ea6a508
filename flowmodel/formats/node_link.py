"""networkx graphs: as objects, as node-link JSON, and from the topohub package."""

import json
import re
from collections.abc import Mapping
from importlib import resources
from typing import Any

from flowmodel.errors import InputError, quote, suggestion, wrong_type
from flowmodel.formats.demand_draft import DemandDraft
from flowmodel.formats.network_draft import NetworkDraft
from flowmodel.formats.parsing.text import Text

TOPOHUB = "topohub:"


def read_network(text: Text) -> NetworkDraft:
    try:
        data = json.loads(text.content)
    except json.JSONDecodeError as error:
        near = quote(text.content[max(error.pos - 20, 0) : error.pos + 20].strip())
        raise InputError(
            f"{text.at(error.lineno)}: not JSON near {near} ({error.msg.lower()});"
            " correct it, or check that the file was saved in full"
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{text.name}: too deeply nested, or a number is too long; check the file") from None
    return _draft(text.name, data, "id")


def read_topohub(name: str) -> NetworkDraft:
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
    return _draft(name, data, "name" if len(names) == len(data["nodes"]) and all(names) else "id")


def from_graph(graph: Any) -> NetworkDraft:
    """Read any kind of networkx graph. Its nodes are named by `str`, and NaN is an absent attribute."""
    if not all(callable(getattr(type(graph), name, None)) for name in ("is_directed", "adjacency")):
        raise wrong_type(
            "graph", graph, "pass a networkx graph, or give a file or a DataFrame to evenflow.read"
        )
    draft = NetworkDraft("the graph", undirected=not graph.is_directed())
    numbers = {
        node: draft.add_node(str(node), draft.name, _position(data)) for node, data in graph.nodes(data=True)
    }
    for tail, head, given in graph.edges(data=True):
        data = {name: cell for name, cell in given.items() if not (isinstance(cell, float) and cell != cell)}
        where, link_id = f"edge ({tail}, {head})", str(data.get("id", ""))
        draft.add_link(
            numbers[tail], numbers[head], where, link_id, data.get("capacity"), data.get("weight"), data
        )
    return draft


def _draft(name: str, data: Any, label: str) -> NetworkDraft:
    nodes, key = _objects(name, data, "nodes"), "links" if "links" in data else "edges"
    directed = data.get("directed", False)
    if not isinstance(directed, bool):
        raise InputError(f'{name}: "directed" is {quote(directed)}; write true or false')
    draft, names = NetworkDraft(name, undirected=not directed), {}
    for index, node in enumerate(nodes):
        where = f"{name} nodes[{index}]"
        names[_field(node, "id", where)] = _field(node, label, where)
        draft.add_node(_field(node, label, where), where, _position(node))

    def number(node_id: str, where: str) -> int:
        return draft.node(names.get(node_id, node_id), where)

    for index, link in enumerate(_objects(name, data, key)):
        where = f"{name} {key}[{index}]"
        tail, head = (number(_field(link, end, where), where) for end in ("source", "target"))
        link_id = "" if link.get("id") is None else _field(link, "id", where)
        draft.add_link(tail, head, where, link_id, link.get("capacity"), link.get("weight"), link)
    matrix = data["graph"].get("demands") if isinstance(data.get("graph"), dict) else None
    if matrix:
        if not isinstance(matrix, dict) or not all(isinstance(row, dict) for row in matrix.values()):
            raise InputError(f"{name}: graph.demands is not a matrix; write {{source: {{target: demand}}}}")
        draft.demands = DemandDraft(name)
        for source, row in matrix.items():
            for target, amount in row.items():
                where = f"{name} graph.demands[{quote(source)}][{quote(target)}]"
                draft.demands.add(number(str(source), where), number(str(target), where), amount, where)
    return draft


def _objects(name: str, data: Any, key: str) -> list[dict[str, Any]]:
    found = data.get(key) if isinstance(data, dict) else None
    if not isinstance(found, list) or not all(isinstance(item, dict) for item in found):
        raise InputError(
            f'{name}: there is no list of objects under "{key}"; save it with networkx.node_link_data'
        )
    return found


def _field(item: Mapping[str, Any], key: str, where: str) -> str:
    if item.get(key) is None:
        raise InputError(f'{where}: {quote(json.dumps(item))} has no "{key}"; add one')
    value = item[key]
    # JSON has no tuples, and lets through halves of surrogate pairs that no file can hold.
    return str(tuple(value) if isinstance(value, list) else value).encode(errors="backslashreplace").decode()


def _position(node: Mapping[str, Any]) -> tuple[object, object] | None:
    position = node.get("pos", (node.get("x"), node.get("y")))
    try:
        x, y = position
    except (TypeError, ValueError):
        return None
    return x, y
