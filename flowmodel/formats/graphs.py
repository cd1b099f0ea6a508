"""What the readers of graphs share: their attributes are read as tables of nodes and links."""

from collections.abc import Mapping, Sequence
from typing import Any

from flowmodel.formats.link_table import read_links
from flowmodel.formats.network_draft import NetworkDraft
from flowmodel.formats.node_table import read_node_attributes
from flowmodel.formats.parsing.grid import grid_of_records
from flowmodel.formats.parsing.vocabulary import bare, is_decorative

Attributes = Mapping[Any, Any]
Edge = tuple[str, int, int, Attributes]
"""An edge's location, tail, head and attributes."""

_ABOUT_GRAPHS = (
    "id directed multigraph demands stats creator version author date crs simplified nodedefault edgedefault"
    " access backbone commercial customer developed geoextent geolocation ix lastaccess lastprocessed layer"
    " network provenance source testbed transit classification hierarchic"
)
"""The attributes of a whole graph that are read elsewhere or only describe it, the Topology Zoo's too."""


def add_nodes(draft: NetworkDraft, nodes: Sequence[tuple[str, str, Attributes]]) -> None:
    """Add nodes, each as its location, name and attributes."""
    for where, name, data in nodes:
        draft.add_node(name, where, _position(data.get("pos")))
    records = [(where, _without(data, "id")) for where, _, data in nodes]
    if records:
        read_node_attributes(grid_of_records(f"{draft.name} (nodes)", records), draft)


def add_edges(draft: NetworkDraft, edges: Sequence[Edge]) -> None:
    if edges:
        records = [(where, _without(data, "source", "target")) for where, _, _, data in edges]
        read_links(grid_of_records(draft.name, records), draft, [(tail, head) for _, tail, head, _ in edges])


def read_graph_attributes(draft: NetworkDraft, attributes: Attributes) -> None:
    draft.crs = str(attributes.get("crs") or draft.crs)
    for name in map(str, attributes):
        plain = bare(name)
        if not (
            is_decorative(name) or plain in _ABOUT_GRAPHS.split() or "date" in plain or "version" in plain
        ):
            draft.leave_unused(name, "an attribute of the whole graph")


def _without(data: Attributes, *keys: str) -> Attributes:
    return {key: value for key, value in data.items() if key not in keys}


def _position(position: Any) -> tuple[object, object] | None:
    try:
        x, y = position.rstrip("!").split(",") if isinstance(position, str) else position
    except (TypeError, ValueError):
        return None
    return x, y
