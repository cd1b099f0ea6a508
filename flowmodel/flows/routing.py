"""Path flows in flat arrays, in which the paths of one source share their common prefixes.

A *prefix* is a path from a source, stored as its last link and the prefix before it. Most paths of a source
differ from some other by one link, so a path takes about one prefix, whatever its length. One pass forwards
over the prefixes prices every path, and one pass backwards gives every link's load.

    member i  ->  paths first_path[i]:first_path[i + 1]
    path p    ->  flow[p], and its last prefix tip[p]
    prefix s  ->  link[s], and the prefix before it, parent[s] < s (NONE at the source)

Each source's prefixes lie together, in the order of the group's sources, and end with the highest tip among
that source's paths.
"""

from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Floats, Ints, Longs
from flowmodel.compiled import inner, kernel, wide
from flowmodel.graph.search import NONE, Graph, Group, Tree, grow, new_tree, search
from flowmodel.model.paths import Paths

UNKNOWN = -2


class Routing(NamedTuple):
    first_path: Ints
    tip: Ints
    flow: Floats
    parent: Ints
    link: Ints


class Builder(NamedTuple):
    """A routing with room to grow, filled one source after another."""

    routing: Routing
    prefixes: Longs
    """Two numbers: the count of prefixes so far, and the first prefix of the current source."""
    latest: Ints
    """For each link, the last prefix that ends with it."""
    earlier: Ints
    """For each prefix, the prefix before it in the array that ends with the same link."""
    prefix_of: Ints
    """For each label of the current tree, its prefix, or UNKNOWN."""
    pending: Ints


@kernel
def new_builder(graph: Graph, group: Group, paths: int, prefixes: int, labels: int) -> Builder:
    routing = Routing(
        np.zeros(len(group.demand) + 1, np.int32),
        np.empty(paths, np.int32),
        np.empty(paths),
        np.empty(prefixes, np.int32),
        np.empty(prefixes, np.int32),
    )
    return Builder(
        routing,
        np.zeros(2, np.int64),
        np.full(len(graph.tail), NONE, np.int32),
        np.empty(prefixes, np.int32),
        np.empty(labels, np.int32),
        np.empty(labels, np.int32),
    )


@kernel
def make_room(builder: Builder, paths: int, prefixes: int) -> Builder:
    """Return the builder, or a larger copy if it has no room for that many paths and prefixes."""
    old = builder.routing
    if paths <= len(old.tip) and prefixes <= len(old.link):
        return builder
    routing = Routing(
        old.first_path,
        grow(old.tip, paths),
        grow(old.flow, paths),
        grow(old.parent, prefixes),
        grow(old.link, prefixes),
    )
    earlier = grow(builder.earlier, prefixes)
    return Builder(routing, builder.prefixes, builder.latest, earlier, builder.prefix_of, builder.pending)


@kernel
def finish_routing(builder: Builder) -> Routing:
    routing, prefixes = builder.routing, builder.prefixes[0]
    paths = routing.first_path[-1]
    return Routing(
        routing.first_path,
        routing.tip[:paths],
        routing.flow[:paths],
        routing.parent[:prefixes],
        routing.link[:prefixes],
    )


@inner
def prefixes_bound(group: Group, tree: Tree) -> int:
    """Return an upper bound on the number of prefixes added by one cheapest path per member."""
    if group.fixed:
        return len(group.tunnel_links)
    return min((len(group.first_member) - 1) * len(tree.link), len(group.demand) * len(tree.best))


@inner
def add_prefix(builder: Builder, parent: int, link: int) -> int:
    prefix = int(builder.prefixes[0])
    builder.prefixes[0] += 1
    builder.routing.parent[prefix], builder.routing.link[prefix] = parent, link
    builder.earlier[prefix], builder.latest[link] = builder.latest[link], prefix
    return prefix


@inner
def extend(builder: Builder, parent: int, link: int) -> int:
    """Return the current source's prefix that is `parent` and then `link`, added if it is new."""
    prefix = int(builder.latest[link])
    while prefix >= builder.prefixes[1]:
        if builder.routing.parent[prefix] == parent:
            return prefix
        prefix = builder.earlier[prefix]
    return add_prefix(builder, parent, link)


@inner
def forget_tree(builder: Builder, labels: int) -> None:
    for label in range(labels):
        builder.prefix_of[label] = UNKNOWN


@inner
def graft(builder: Builder, tree: Tree, target: int) -> int:
    """Add the tree's path to `target`, and return its prefix. Call `forget_tree` after each search."""
    label, waiting = tree.best[target], 0
    while tree.link[label] != NONE and builder.prefix_of[label] == UNKNOWN:
        builder.pending[waiting] = label
        label, waiting = tree.parent[label], waiting + 1
    prefix = NONE if tree.link[label] == NONE else int(builder.prefix_of[label])
    for at in range(waiting - 1, -1, -1):
        label = builder.pending[at]
        prefix = builder.prefix_of[label] = extend(builder, wide(prefix), wide(tree.link[label]))
    return prefix


@inner
def prefixes_end(routing: Routing, begin: int, end: int) -> int:
    """Return the index after the last prefix of the source whose members are `begin:end`."""
    last = NONE
    for path in range(routing.first_path[begin], routing.first_path[end]):
        last = max(last, routing.tip[path])
    return last + 1


@inner
def copy_prefixes(builder: Builder, routing: Routing, first: int, end: int) -> int:
    """Begin a source with prefixes `first:end` of another routing. Returns how far their numbers moved."""
    builder.prefixes[1] = builder.prefixes[0]
    shift = int(builder.prefixes[0]) - first
    for prefix in range(first, end):
        parent = routing.parent[prefix]
        add_prefix(builder, wide(NONE if parent == NONE else parent + shift), wide(routing.link[prefix]))
    return shift


@kernel
def cheapest_routing(graph: Graph, group: Group, price: Floats) -> Routing:
    """Return the routing that puts each member's whole demand on its cheapest path. All must be routable."""
    tree = new_tree(graph, group)
    builder = new_builder(graph, group, len(group.demand), prefixes_bound(group, tree), len(tree.link))
    routing = builder.routing
    for block in range(len(group.first_member) - 1):
        begin, end = group.first_member[block], group.first_member[block + 1]
        builder.prefixes[1] = builder.prefixes[0]
        forget_tree(builder, search(graph, group, begin, end, price, tree))
        for member in range(begin, end):
            routing.tip[member] = graft(builder, tree, wide(group.target[member]))
            routing.flow[member] = group.demand[member]
            routing.first_path[member + 1] = member + 1
    return finish_routing(builder)


@kernel
def fold(graph: Graph, group: Group, first_path: Longs, paths: Paths) -> Routing:
    """Return the routing in which member `i` has the paths `first_path[i]:first_path[i + 1]` of `paths`."""
    builder = new_builder(graph, group, len(paths.flow), len(paths.links), wide(0))
    routing = builder.routing
    for block in range(len(group.first_member) - 1):
        builder.prefixes[1] = builder.prefixes[0]
        for member in range(group.first_member[block], group.first_member[block + 1]):
            for path in range(first_path[member], first_path[member + 1]):
                prefix = NONE
                for at in range(paths.start[path], paths.start[path + 1]):
                    prefix = extend(builder, wide(prefix), wide(paths.links[at]))
                routing.tip[path], routing.flow[path] = prefix, paths.flow[path]
            routing.first_path[member + 1] = first_path[member + 1]
    return finish_routing(builder)


def unfold(routing: Routing, commodity: Ints) -> Paths:
    """Return the routing's paths link by link. `commodity` gives each member's commodity."""
    return Paths(np.repeat(commodity, np.diff(routing.first_path)), routing.flow, *_expand_paths(routing))


@kernel
def _expand_paths(routing: Routing) -> tuple[Longs, Ints]:
    depth = np.empty(len(routing.parent), np.int32)
    for prefix in range(len(depth)):
        depth[prefix] = 1 if routing.parent[prefix] == NONE else depth[routing.parent[prefix]] + 1
    start = np.zeros(len(routing.tip) + 1, np.int64)
    for path in range(len(routing.tip)):
        start[path + 1] = start[path] + depth[routing.tip[path]]
    links = np.empty(start[-1], np.int32)
    for path in range(len(routing.tip)):
        prefix = routing.tip[path]
        for at in range(start[path + 1] - 1, start[path] - 1, -1):
            links[at], prefix = routing.link[prefix], routing.parent[prefix]
    return start, links


@kernel
def link_loads(routing: Routing, flow: Floats, link_count: int) -> Floats:
    """Return the load on each link if the routing's paths carry `flow`."""
    through = np.zeros(len(routing.parent) + 1)  # The last entry, index NONE, absorbs flow at sources.
    for path in range(len(flow)):
        through[routing.tip[path]] += flow[path]
    loads = np.zeros(link_count)
    for prefix in range(len(routing.parent) - 1, -1, -1):
        loads[routing.link[prefix]] += through[prefix]
        through[routing.parent[prefix]] += through[prefix]
    return loads


def join_routings(routings: list[Routing]) -> Routing:
    """Return the routing of a group from those of its parts."""
    if len(routings) == 1:
        return routings[0]
    shifted, paths, prefixes = list[Routing](), 0, 0
    for first_path, tip, flow, parent, link in routings:
        moved = np.where(parent == NONE, parent, parent + prefixes)
        shifted.append(Routing(first_path[bool(shifted) :] + paths, tip + prefixes, flow, moved, link))
        paths, prefixes = paths + len(tip), prefixes + len(link)
    return Routing(*map(np.concatenate, zip(*shifted, strict=True)))


def class_loads(routing: Routing, group: Group) -> Floats:
    """Return a row of link loads for each vehicle class of the group's problem."""
    vehicle, links = np.repeat(group.vehicle, np.diff(routing.first_path)), group.surcharges.shape[1]
    return np.array(
        [link_loads(routing, routing.flow * (vehicle == at), links) for at in range(len(group.surcharges))]
    )


@kernel
def prune(routing: Routing, flow: Floats) -> Routing:
    """Return the routing with `flow` on its paths, without paths that carry none and unused prefixes."""
    renumbered = np.zeros(len(routing.parent) + 1, np.int32)
    paths = 0
    for path in range(len(flow)):
        if flow[path] > 0:
            renumbered[routing.tip[path]] = 1
            paths += 1
    prefixes = 0
    for prefix in range(len(routing.parent) - 1, -1, -1):
        renumbered[routing.parent[prefix]] |= renumbered[prefix]
        prefixes += renumbered[prefix]
    kept = Routing(
        np.zeros(len(routing.first_path), np.int32),
        np.empty(paths, np.int32),
        np.empty(paths),
        np.empty(prefixes, np.int32),
        np.empty(prefixes, np.int32),
    )
    renumbered[NONE], prefixes, paths = NONE, 0, 0
    for prefix in range(len(routing.parent)):
        if renumbered[prefix]:
            kept.parent[prefixes] = renumbered[routing.parent[prefix]]
            kept.link[prefixes] = routing.link[prefix]
            renumbered[prefix] = prefixes
            prefixes += 1
    for member in range(len(routing.first_path) - 1):
        for path in range(routing.first_path[member], routing.first_path[member + 1]):
            if flow[path] > 0:
                kept.tip[paths], kept.flow[paths] = renumbered[routing.tip[path]], flow[path]
                paths += 1
        kept.first_path[member + 1] = paths
    return kept
