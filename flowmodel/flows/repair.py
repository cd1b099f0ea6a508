"""Validate a routing that came from outside, and repair one that does not fit the problem."""

import numpy as np

from flowmodel.arrays import Flags, Floats, Ints, starts_of
from flowmodel.compiled import inner, kernel, wide
from flowmodel.flows.routing import Routing, cheapest_routing, fold, prefixes_end, unfold
from flowmodel.graph.search import NONE, Graph, Group, group_of, is_in_time, is_open
from flowmodel.model.paths import SUM_TOLERANCE, Paths, join_paths
from flowmodel.model.problem import Problem


@inner
def well_formed(routing: Routing, members: int, nodes: int, links: int, depth: Ints) -> bool:
    """Whether every index in the routing is in range, so that its paths can be followed safely.

    `depth` has one entry per prefix, and receives each prefix's hop count.
    """
    paths, prefixes = len(routing.tip), len(routing.parent)
    if len(routing.first_path) != members + 1 or len(routing.flow) != paths or len(routing.link) != prefixes:
        return False
    if routing.first_path[0] != 0 or routing.first_path[members] != paths:
        return False
    for member in range(members):
        if routing.first_path[member] > routing.first_path[member + 1]:
            return False
    for path in range(paths):
        if not 0 <= routing.tip[path] < prefixes:
            return False
    for prefix in range(prefixes):
        parent = routing.parent[prefix]
        if not (NONE <= parent < prefix and 0 <= routing.link[prefix] < links):
            return False
        depth[prefix] = 1 if parent == NONE else depth[parent] + 1
        if depth[prefix] >= nodes:
            return False
    return True


@inner
def valid(graph: Graph, group: Group, routing: Routing, depth: Ints) -> bool:
    """Whether a well-formed routing carries each member's whole demand to its target, on allowed paths."""
    first = 0
    for block in range(len(group.first_member) - 1):
        begin, end = group.first_member[block], group.first_member[block + 1]
        last = prefixes_end(routing, begin, end)
        for prefix in range(first, last):
            parent, link = routing.parent[prefix], routing.link[prefix]
            at = group.source[begin] if parent == NONE else graph.head[routing.link[parent]]
            if NONE < parent < first or graph.tail[link] != at or not is_open(graph, group, begin, link):
                return False
            if 0 < group.hop_limit[begin] < depth[prefix] or not (parent == NONE or graph.relay[at]):
                return False
        for member in range(begin, end):
            if not _carries(graph, group, routing, member, first):
                return False
        first = last
    return first == len(routing.parent)


@inner
def _carries(graph: Graph, group: Group, routing: Routing, member: int, first_prefix: int) -> bool:
    total = 0.0
    for path in range(routing.first_path[member], routing.first_path[member + 1]):
        tip = wide(routing.tip[path])
        if tip < first_prefix or graph.head[routing.link[tip]] != group.target[member]:
            return False
        if not routing.flow[path] >= 0 or (group.fixed and not _is_tunnel(group, routing, member, tip)):
            return False
        delay = 0.0
        while len(group.delay) and tip != NONE:
            delay, tip = delay + group.delay[routing.link[tip]], wide(routing.parent[tip])
        if not is_in_time(group, member, delay):
            return False
        total += routing.flow[path]
    return bool(abs(total - group.demand[member]) <= SUM_TOLERANCE * group.demand[member])


@inner
def _is_tunnel(group: Group, routing: Routing, member: int, tip: int) -> bool:
    for tunnel in range(group.first_tunnel[member], group.first_tunnel[member + 1]):
        prefix, at = tip, group.tunnel_start[tunnel + 1]
        while prefix != NONE and at > group.tunnel_start[tunnel]:
            if routing.link[prefix] != group.tunnel_links[at - 1]:
                break
            prefix, at = routing.parent[prefix], at - 1
        if prefix == NONE and at == group.tunnel_start[tunnel]:
            return True
    return False


@kernel
def sound_paths(graph: Graph, group: Group, member_of: Ints, paths: Paths) -> Flags:
    """Return a mask of the paths that are allowed, loop-free paths of their member.

    `member_of` is NONE for a path that has no member.
    """
    sound = np.zeros(len(member_of), np.bool_)
    visited_by = np.full(len(graph.relay), NONE, np.int64)
    for path in range(len(sound)):
        member, links = member_of[path], paths.links[paths.start[path] : paths.start[path + 1]]
        if member == NONE or 0 < group.hop_limit[member] < len(links):
            continue
        node, delay = group.source[member], 0.0
        for link in links:
            delay += group.delay[link] if len(group.delay) else 0.0
            visited_by[node] = path
            onward = is_open(graph, group, member, link) and (
                node == group.source[member] or graph.relay[node]
            )
            if graph.tail[link] != node or not onward or visited_by[graph.head[link]] == path:
                node = NONE
                break
            node = graph.head[link]
        arrives = node == group.target[member] and is_in_time(group, member, delay)
        sound[path] = arrives and (not group.fixed or _matches_tunnel(group, member, links))
    return sound


@inner
def _matches_tunnel(group: Group, member: int, links: Ints) -> bool:
    for tunnel in range(group.first_tunnel[member], group.first_tunnel[member + 1]):
        first, same = group.tunnel_start[tunnel], 0
        if group.tunnel_start[tunnel + 1] - first == len(links):
            while same < len(links) and group.tunnel_links[first + same] == links[same]:
                same += 1
            if same == len(links):
                return True
    return False


def members_of(problem: Problem, group: Group, commodities: Ints) -> Ints:
    """Return each commodity's index in the group, or NONE if it is not a member."""
    count = len(problem.demands)
    place = np.full(count + 1, NONE, np.int32)
    place[group.commodity] = np.arange(len(group.commodity))
    return place[np.where((commodities >= 0) & (commodities < count), commodities, count)]


def repair_routing(problem: Problem, graph: Graph, group: Group, paths: Paths, price: Floats) -> Routing:
    """Return a valid routing of the group that keeps as much of `paths` as it can.

    Allowed, loop-free paths stay and are scaled to their commodity's demand. A commodity left with none takes
    its cheapest path.
    """
    member = members_of(problem, group, paths.commodity)
    kept = sound_paths(graph, group, member, paths) & (paths.flow > 0) & (paths.flow < 1e300)
    if not kept.any():
        return cheapest_routing(graph, group, price)
    paths = paths._replace(commodity=member).take(kept)
    routed, demand = paths.routed(len(group.demand))[paths.commodity], group.demand[paths.commodity]
    fits = np.abs(routed - demand) <= SUM_TOLERANCE / 2 * demand
    paths = paths._replace(flow=np.where(fits, paths.flow, paths.flow / routed * demand))
    bare = group_of(problem, np.delete(group.commodity, paths.commodity))
    fresh = unfold(cheapest_routing(graph, bare, price), members_of(problem, group, bare.commodity))
    paths = join_paths([paths, fresh]).by_commodity()
    first_path = starts_of(np.bincount(paths.commodity, minlength=len(group.demand)))
    return fold(graph, group, first_path, paths)
