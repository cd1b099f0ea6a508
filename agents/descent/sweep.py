"""A sweep: one search a source, and a shift of flow towards the paths that it finds.

A path that is not the cheapest rejoins the tree of cheapest paths for the last time at the end of some
stem, its *detour*. All paths with one detour differ from their cheapest paths by the same links, so their
flow is shifted together, in one Newton step, and then shared out. Under a hop limit or tunnels the end of
one allowed path need not fit the start of another, so there each path is its own detour.
"""

from typing import NamedTuple

import numpy as np

from agents.descent.shift import TIE, shift_flow
from flowmodel.arrays import Floats, Ints
from flowmodel.compiled import inner, kernel, wide
from flowmodel.pricing import Market
from flowmodel.routing import (
    Builder,
    Routing,
    built,
    copy_stems,
    forget_tree,
    graft,
    new_builder,
    stems_bound,
    stems_end,
)
from flowmodel.search import NONE, Graph, Group, Tree, new_tree, search


class Sweep(NamedTuple):
    routing: Routing
    """The old paths and the new ones, with the flows that the sweep proposes."""
    before: Floats
    """The flow that each of those paths had."""
    cost: float
    """What the group paid before the sweep."""
    excess: float
    """How much less it would have paid on cheapest paths."""


class Detours(NamedTuple):
    """Working space. The first three have a place for each old stem, and a last one for NONE."""

    cost: Floats
    detour: Ints
    flow: Floats
    """The flow of the paths that have this stem as their detour; then how much of it is to move."""
    dear: Ints
    cheap: Ints
    marks: Ints


@kernel
def sweep(graph: Graph, group: Group, old: Routing, market: Market) -> Sweep:
    """The market follows each shift at once. A source takes a search and a few passes over its stems."""
    tree = new_tree(graph, group)
    stems, nodes, most_paths = len(old.link), len(tree.best), len(old.tip) + len(group.demand)
    builder = new_builder(graph, group, most_paths, stems + stems_bound(group, tree), len(tree.link))
    before = np.empty(most_paths)
    work = Detours(
        np.empty(stems + 1),
        np.empty(stems + 1, np.int32),
        np.empty(stems + 1),
        np.empty(nodes, np.int32),
        np.empty(nodes, np.int32),
        np.zeros(len(market.load), np.int32),
    )
    work.cost[NONE], work.detour[NONE], work.flow[NONE] = 0.0, NONE, 0.0
    cost, excess, first = 0.0, 0.0, wide(0)
    for block in range(len(group.first_member) - 1):
        begin, end = group.first_member[block], group.first_member[block + 1]
        last = stems_end(old, begin, end)
        forget_tree(builder, search(graph, group, begin, end, market.price, tree))
        _find_detours(graph, group, old, first, last, tree, market.price, work)
        for member in range(begin, end):
            distance = tree.distance[group.target[member]]
            for path in range(old.first_path[member], old.first_path[member + 1]):
                flow, tip = old.flow[path], old.tip[path]
                cost, excess = cost + flow * work.cost[tip], excess + flow * (work.cost[tip] - distance)
                work.flow[work.detour[tip]] += flow
        work.flow[NONE] = 0.0
        for stem in range(first, last):
            if work.flow[stem] > 0:
                work.flow[stem] = _leave_detour(graph, old, stem, tree, market, work)
        _share_out(group, old, begin, end, copy_stems(builder, old, first, last), tree, work, builder, before)
        first = last
    new = built(builder)
    return Sweep(new, before[: len(new.flow)], cost, max(excess, 0.0))


@inner
def _find_detours(
    graph: Graph, group: Group, old: Routing, first: int, last: int, tree: Tree, price: Floats, work: Detours
) -> None:
    free = not group.fixed and not group.max_hops
    for stem in range(first, last):
        parent, link = old.parent[stem], np.uint32(old.link[stem])
        work.cost[stem], work.flow[stem] = work.cost[parent] + price[link], 0.0
        on_tree = free and tree.link[np.uint32(graph.head[link])] == link
        work.detour[stem] = work.detour[parent] if on_tree else stem


@inner
def _leave_detour(graph: Graph, old: Routing, stem: int, tree: Tree, market: Market, work: Detours) -> float:
    """Shift flow from a stem to the cheapest path to the same node. Returns infinity if all of it goes."""
    node, available = graph.head[old.link[stem]], work.flow[stem]
    if tree.distance[node] >= work.cost[stem] * (1 - TIE):
        return 0.0
    dear, cheap, label = 0, 0, tree.best[node]
    while stem != NONE:
        work.dear[dear], stem, dear = old.link[stem], old.parent[stem], dear + 1
    while tree.link[label] != NONE:
        work.cheap[cheap], label, cheap = tree.link[label], tree.parent[label], cheap + 1
    while dear and cheap and work.dear[dear - 1] == work.cheap[cheap - 1]:
        dear, cheap = dear - 1, cheap - 1
    moved = shift_flow(work.dear[:dear], work.cheap[:cheap], available, market, work.marks)
    return np.inf if moved >= available else moved


@inner
def _share_out(
    group: Group,
    old: Routing,
    begin: int,
    end: int,
    shift: int,
    tree: Tree,
    work: Detours,
    builder: Builder,
    before: Floats,
) -> None:
    """Take what left each detour from its paths, emptying one after another so that few members split."""
    new = builder.routing
    paths = new.first_path[begin]
    for member in range(begin, end):
        moving = 0.0
        for path in range(old.first_path[member], old.first_path[member + 1]):
            flow, detour = old.flow[path], work.detour[old.tip[path]]
            taken = min(flow, work.flow[detour])
            work.flow[detour] -= taken
            new.tip[paths], new.flow[paths], before[paths] = old.tip[path] + shift, flow - taken, flow
            moving, paths = moving + taken, paths + 1
        if moving > 0:
            tip, path = graft(builder, tree, wide(group.target[member])), new.first_path[member]
            while path < paths and new.tip[path] != tip:
                path += 1
            if path == paths:
                new.tip[path], new.flow[path], before[path], paths = tip, 0.0, 0.0, paths + 1
            new.flow[path] += moving
        new.first_path[member + 1] = paths
