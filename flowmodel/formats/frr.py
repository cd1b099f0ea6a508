"""FRR's traffic-engineering database, as `show isis mpls-te database json` and its OSPF twin print it."""

from collections import Counter, defaultdict
from typing import Any, NamedTuple

import numpy as np

from flowmodel.errors import InputError, pluralize, some_of
from flowmodel.formats.link_table import read_links
from flowmodel.formats.network_draft import NetworkDraft
from flowmodel.formats.node_link import field_of
from flowmodel.formats.parsing.grid import grid_of_records
from flowmodel.formats.parsing.header import Chosen
from flowmodel.quantities import quantity, whole

UNSET_BANDWIDTH = 176258176
"""What FRR 8 advertises, in bytes per second, for an interface with no `max-bw` and a speed of 10 Gbit/s."""
Record = dict[str, Any]


class _Edge(NamedTuple):
    where: str
    ends: tuple[int, int]
    metric: Any
    attributes: Record

    def address(self, end: str) -> str:
        return str(self.attributes.get(f"{end}-address") or self.attributes.get(f"{end}-address-v6") or "")

    @property
    def families(self) -> tuple[bool, bool]:
        return "local-address" in self.attributes, "local-address-v6" in self.attributes

    @property
    def figures(self) -> tuple[Any, ...]:
        return self.attributes.get("max-link-bandwidth"), self.attributes.get("delay"), self.metric


def recognizes(data: Any) -> bool:
    return isinstance(data, dict) and isinstance(data.get("ted"), dict)


def read_network(name: str, data: Any, chosen: Chosen) -> NetworkDraft:
    draft = NetworkDraft(name, chosen)
    routers = _read_routers(draft, _listed(name, data, "vertices"))
    edges, loose = [], []
    listed = _listed(name, data, "edges")
    # FRR may leave an edge without its far end, although the opposite edge names both.
    facing = {str(_object(edge, "edge-attributes").get("remote-address")): edge for _, edge in listed}
    for where, edge in listed:
        tail, head = (routers.get(str(edge.get(f"{end}-vertex-id"))) for end in ("local", "remote"))
        back = facing.get(str(_object(edge, "edge-attributes").get("local-address", "")), {})
        if head is None and back.get("remote-vertex-id") == edge.get("local-vertex-id"):
            head = routers.get(str(back.get("local-vertex-id")))
        if tail is None or head is None:
            loose.append(field_of(edge, "edge-id", where))
        else:
            edges.append(_Edge(where, (tail, head), edge.get("metric"), _object(edge, "edge-attributes")))
    if loose:
        draft.remark(
            f"left out {pluralize(len(loose), 'edge')} with no router at one end, as on a LAN or where the"
            f" neighbour has no link-params: {some_of(loose, len(loose))}"
        )
    if not (edges := _one_for_each_link(draft, edges)):
        raise InputError(f"{name}: no edge joins two routers; set mpls-te on, and link-params on each link")
    ids = _ids(draft, edges)
    if lone := [link_id for link_id, count in Counter(ids).items() if count == 1]:
        draft.remark(f"the dump has only one direction of {some_of(lone, len(lone))}; take it again")
    records = [(edge.where, _cells(edge, link_id)) for edge, link_id in zip(edges, ids, strict=True)]
    if unset := sum(edge.attributes.get("max-link-bandwidth") == UNSET_BANDWIDTH for edge in edges):
        draft.remark(
            f"FRR's default bandwidth is no capacity, and is on {pluralize(unset, 'edge')}; set max-bw"
        )
    read_links(grid_of_records(name, records), draft, [edge.ends for edge in edges])
    _read_sids(draft, data, routers)
    return draft


def router_rows(name: str, data: Any) -> list[tuple[str, Record]]:
    """Return what a table of routers would say of each, with its location."""
    draft, vertices, rows = NetworkDraft(name, ()), _listed(name, data, "vertices"), []
    _read_sids(draft, data, routers := _read_routers(draft, vertices))
    nodes = list(draft.numbers)
    for where, vertex in vertices:
        router, routing = (
            nodes[routers[field_of(vertex, "vertex-id", where)]],
            _object(vertex, "segment-routing"),
        )
        cells = {"router": router, "loopback": vertex.get("router-id"), "sid": draft.sids.get(router)}
        cells |= {"srgb": routing.get("srgb-lower"), "msd": draft.sid_depths.get(router)}
        rows.append((where, {name: cell for name, cell in cells.items() if cell is not None}))
    return rows


def _read_sids(draft: NetworkDraft, data: Any, routers: dict[str, int]) -> None:
    nodes = list(draft.numbers)
    for where, subnet in _listed(draft.name, data, "subnets", needed=False):
        sid, router = _object(subnet, "segment-routing"), routers.get(str(subnet.get("vertex-id")))
        if "pref-sid" in sid and not sid.get("algo") and router is not None:
            index = whole(sid["pref-sid"], f"{where}: pref-sid", 0)
            if ":" not in str(subnet.get("subnet-id")) or nodes[router] not in draft.sids:
                draft.sids[nodes[router]] = index


def _listed(name: str, data: Any, key: str, needed: bool = True) -> list[tuple[str, Record]]:
    found = data["ted"].get(key, None if needed else [])
    if not isinstance(found, list) or not all(isinstance(item, dict) for item in found):
        raise InputError(
            f'{name}: there is no list under "{key}"; save all that show isis mpls-te database json prints'
        )
    return [(f"{name} {key}[{at}]", item) for at, item in enumerate(found) if item.get("status") != "Delete"]


def _object(record: Record, key: str) -> Record:
    return found if isinstance(found := record.get(key), dict) else {}


def _read_routers(draft: NetworkDraft, vertices: list[tuple[str, Record]]) -> dict[str, int]:
    """Return each vertex's node, which is called by its host name or, lacking one of its own, its address."""
    hosts, routers = Counter(str(vertex.get("name")) for _, vertex in vertices), {}
    for where, vertex in vertices:
        named = vertex.get("name") and hosts[str(vertex["name"])] == 1
        key = "name" if named else "router-id" if vertex.get("router-id") else "vertex-id"
        routers[field_of(vertex, "vertex-id", where)] = draft.add_node(field_of(vertex, key, where), where)
        if depth := _object(vertex, "segment-routing").get("msd"):
            draft.sid_depths[field_of(vertex, key, where)] = whole(depth, f"{where}: msd")
    return routers


def _one_for_each_link(draft: NetworkDraft, edges: list[_Edge]) -> list[_Edge]:
    """Drop each IPv6 edge for which there is an IPv4 edge between the same routers, the alike ones first."""
    unmatched = defaultdict[tuple[int, int], list[_Edge]](list)
    for edge in (edge for edge in edges if edge.families == (True, False)):
        unmatched[edge.ends].append(edge)
    only_v6 = [edge for edge in edges if edge.families == (False, True)]
    left = {edge.where for edge in only_v6}
    for must_be_alike in (True, False):
        for edge in (edge for edge in only_v6 if edge.where in left):
            fitting = (
                each for each in unmatched[edge.ends] if each.figures == edge.figures or not must_be_alike
            )
            if (twin := next(fitting, None)) is not None:
                unmatched[edge.ends].remove(twin)
                left.remove(edge.where)
    if merged := len(only_v6) - len(left):
        draft.remark(f"took {pluralize(merged, 'IPv6 edge')} for the same links as IPv4 edges")
    if left and len(only_v6) < len(edges):
        draft.remark(f"traffic may use {pluralize(len(left), 'edge')} with only IPv6 addresses")
    return [edge for edge in edges if edge.families != (False, True) or edge.where in left]


def _ids(draft: NetworkDraft, edges: list[_Edge]) -> list[str]:
    """Call each cable by its routers. Its two edges are known by their addresses, or else by their order."""
    nodes, ids, counts = list(draft.numbers), dict[int, str](), Counter[str]()
    between = defaultdict[tuple[int, ...], list[int]](list)
    for at, edge in enumerate(edges):
        between[edge.ends].append(at)
    for by_address in (True, False):
        for at, edge in enumerate(edges):
            back = [other for other in between[edge.ends[::-1]] if other not in ids]
            if by_address:
                back = [other for other in back if edges[other].address("local") == edge.address("remote")]
            if at not in ids and (back or not by_address):
                counts[base := "-".join(nodes[end] for end in sorted(edge.ends))] += 1
                ids |= dict.fromkeys([at, *back[:1]], base + f"#{counts[base]}" * (counts[base] > 1))
    return [ids[at] for at in range(len(edges))]


def _cells(edge: _Edge, link_id: str) -> Record:
    attributes, capacity = edge.attributes, None
    if attributes.get("max-link-bandwidth") not in (None, UNSET_BANDWIDTH):
        per_second = quantity(attributes["max-link-bandwidth"], "max-link-bandwidth", edge.where)
        # The protocols carry single precision, whose shortest spelling is what was configured.
        capacity = 8 * float(str(np.float32(min(per_second, 1e38))))
    groups = attributes.get("srlgs") if isinstance(attributes.get("srlgs"), list) else ()
    cells = {
        "id": link_id,
        "capacity (bit/s)": capacity,
        "weight": edge.metric,
        "delay (us)": attributes.get("delay"),
        "srlg": ";".join(str(each.get("srlg") if isinstance(each, dict) else each) for each in groups or ())
        or None,
    }
    return {name: cell for name, cell in cells.items() if cell is not None}
