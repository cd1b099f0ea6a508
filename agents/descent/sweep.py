"""A sweep makes one search per source, and shifts flow towards the paths that it finds.

A path that is not the cheapest rejoins the tree of cheapest paths for the last time at the end of some
prefix, its *detour*. All paths with one detour differ from their cheapest paths by the same links, so they
make one choice, and their flow is shifted together. Under limits or tunnels the end of one allowed path
need not fit the start of another, so there each path is its own detour.
"""

from typing import NamedTuple

import numpy as np

from agents.descent.refresh import refresh_tree
from agents.descent.shift import TIE, Runs, shift_flow
from flowmodel.arrays import Flags, Floats, Ints
from flowmodel.compiled import inlined, inner, kernel, wide
from flowmodel.flows.pricing import LinkState
from flowmodel.flows.routing import (
    Builder,
    Routing,
    copy_prefixes,
    finish_routing,
    forget_tree,
    graft,
    new_builder,
    prefixes_bound,
    prefixes_end,
)
from flowmodel.graph.search import NONE, Graph, Group, Tree, add_surcharges, new_tree, search_at


class Sweep(NamedTuple):
    routing: Routing
    """The old paths with their flows, and the new ones with none."""
    flow: Floats
    """The flows that the sweep proposes for those paths."""
    excess: float
    """How much less the group would have paid on cheapest paths."""


class _Choices(NamedTuple):
    """The choices of one source. The flow `moved` off a detour lies between `least` and `most`."""

    detour: Ints
    least: Floats
    most: Floats
    moved: Floats


class _Ties(NamedTuple):
    """Ties one source's paths to its choices. Each array has one element per path that is in a choice."""

    path: Ints
    choice: Ints
    cheapest: Ints
    """The cheapest path of the same member. Flow moves back from it only to the member's first tied path."""


class _Work(NamedTuple):
    """Scratch arrays for one source.

    `cost`, `detour` and `choice` have one element per old prefix, counted from 0, and a last one for NONE.
    """

    cost: Floats
    detour: Ints
    choice: Ints
    queued: Flags
    marks: Ints
    links: Ints
    counts: Ints
    """The numbers of choices and of ties."""
    least_saving: float


@kernel
def sweep(graph: Graph, group: Group, old: Routing, state: LinkState, least_saving: float) -> Sweep:
    """Search from each source, and shift flow towards the cheapest paths.

    The links' prices are updated after each shift. Each source costs one search and a few passes over its
    prefixes.

    A detour stays as it is if the cheapest path saves no more than `least_saving` per unit of flow.
    """
    tree, nodes = new_tree(graph, group), len(graph.relay)
    prefixes, paths = len(old.link), len(old.tip)
    builder = new_builder(
        graph, group, paths + len(group.demand), prefixes + prefixes_bound(group, tree), len(tree.link)
    )
    # Only the beginnings of these arrays are touched, so the rest takes no memory.
    choices = _Choices(np.empty(paths, np.int32), np.empty(paths), np.empty(paths), np.empty(paths))
    ties = _Ties(np.empty(paths, np.int32), np.empty(paths, np.int32), np.empty(paths, np.int32))
    work = _Work(
        np.empty(prefixes + 1),
        np.empty(prefixes + 1, np.int32),
        np.empty(prefixes + 1, np.int32),
        np.empty(nodes, np.bool_),
        np.zeros(len(state.load), np.int32),
        np.empty(2 * nodes, np.int32),
        np.empty(2, np.int32),
        least_saving,
    )
    new, flow, excess, first = builder.routing, np.empty(len(builder.routing.flow)), 0.0, wide(0)
    price = tree.price if len(group.vehicle) else state.price
    for block in range(len(group.first_member) - 1):
        begin, end = group.first_member[block], group.first_member[block + 1]
        last, work.counts[0], work.counts[1] = prefixes_end(old, begin, end), 0, 0
        if len(group.vehicle):
            add_surcharges(group, begin, state.price, tree.price)
        _price_prefixes(old, first, last, price, work.cost)
        forget_tree(builder, _search(graph, group, begin, end, old.link[first:last], price, tree, work))
        _find_detours(graph, group, old, first, last, tree, work)
        shift = copy_prefixes(builder, old, first, last)
        excess += _tie_paths(graph, group, old, begin, end, first, shift, tree, work, builder, choices, ties)
        for choice in range(work.counts[0]):
            runs = _spell_out(graph, old, tree, wide(choices.detour[choice]), work)
            if len(group.vehicle):
                runs = _with_surcharge(group, begin, work.links, runs)
            choices.moved[choice] = shift_flow(
                state, work.links, runs, choices.least[choice], choices.most[choice]
            )[0]
        for path in range(new.first_path[begin], new.first_path[end]):
            flow[path] = new.flow[path]
        _share_out(new.flow, choices, ties, wide(work.counts[1]), flow)
        first = last
    return Sweep(finish_routing(builder), flow[: new.first_path[-1]], max(excess, 0.0))


@inner
def _price_prefixes(old: Routing, first: int, last: int, price: Floats, cost: Floats) -> None:
    cost[NONE] = 0.0
    for prefix in range(last - first):
        cost[prefix] = (
            cost[max(old.parent[first + prefix] - first, NONE)] + price[np.uint32(old.link[first + prefix])]
        )


@inner
def _search(
    graph: Graph, group: Group, begin: int, end: int, links: Ints, price: Floats, tree: Tree, work: _Work
) -> int:
    """Search as `search_at` does, but start from the old prefixes if they span much of the network.

    `links` holds the last link of each old prefix.
    """
    warm = not (group.fixed or group.hop_limit[begin] or len(group.delay)) and 4 * len(links) > len(tree.best)
    if warm and refresh_tree(graph, wide(group.source[begin]), links, work.cost, price, tree, work.queued):
        return len(tree.best)
    return search_at(graph, group, begin, end, price, tree)


@inner
def _find_detours(
    graph: Graph, group: Group, old: Routing, first: int, last: int, tree: Tree, work: _Work
) -> None:
    free = not (group.fixed or group.max_hops or len(group.delay))
    work.detour[NONE] = NONE
    for prefix in range(last - first):
        parent, link = max(old.parent[first + prefix] - first, NONE), np.uint32(old.link[first + prefix])
        work.choice[prefix] = NONE
        on_tree = free and tree.link[np.uint32(graph.head[link])] == link
        work.detour[prefix] = work.detour[parent] if on_tree else prefix


@inner
def _tie_paths(
    graph: Graph,
    group: Group,
    old: Routing,
    begin: int,
    end: int,
    first: int,
    shift: int,
    tree: Tree,
    work: _Work,
    builder: Builder,
    choices: _Choices,
    ties: _Ties,
) -> float:
    """Copy the members' paths, add the cheapest path where one costs more, and return their excess."""
    new, excess = builder.routing, 0.0
    paths = new.first_path[begin]
    for member in range(begin, end):
        distance, tied = tree.distance[group.target[member]], work.counts[1]
        for path in range(old.first_path[member], old.first_path[member + 1]):
            tip, flow = old.tip[path] - first, old.flow[path]
            new.tip[paths], new.flow[paths], detour = old.tip[path] + shift, flow, work.detour[tip]
            excess, paths = excess + flow * (work.cost[tip] - distance), paths + 1
            if detour == NONE:
                continue
            if work.choice[detour] == NONE:
                saving = work.cost[detour] - tree.distance[graph.head[old.link[first + detour]]]
                if saving <= work.least_saving + TIE * work.cost[detour]:
                    continue
                choice = work.choice[detour] = work.counts[0]
                choices.least[choice] = choices.most[choice] = 0.0
                choices.detour[choice], work.counts[0] = first + detour, choice + 1
            ties.path[work.counts[1]], ties.choice[work.counts[1]] = paths - 1, work.choice[detour]
            choices.most[work.choice[detour]] += flow
            work.counts[1] += 1
        if work.counts[1] > tied:
            tip, cheapest = graft(builder, tree, wide(group.target[member])), new.first_path[member]
            while cheapest < paths and new.tip[cheapest] != tip:
                cheapest += 1
            if cheapest == paths:
                new.tip[paths], new.flow[paths], paths = tip, 0.0, paths + 1
            choices.least[ties.choice[tied]] -= new.flow[cheapest]
            for tie in range(tied, work.counts[1]):
                ties.cheapest[tie] = cheapest
        new.first_path[member + 1] = paths
    return excess


@inlined
def _spell_out(graph: Graph, old: Routing, tree: Tree, detour: int, work: _Work) -> Runs:
    """Return the links of a detour and of the cheapest path to the same node, less those that they share."""
    links, marks, prefix, size = work.links, work.marks, detour, 0
    while prefix != NONE:
        links[size], marks[old.link[prefix]] = old.link[prefix], 1
        prefix, size = old.parent[prefix], size + 1
    label, old_size = tree.best[graph.head[old.link[detour]]], size
    while tree.link[label] != NONE:
        links[size], marks[tree.link[label]] = tree.link[label], marks[tree.link[label]] - 1
        label, size = tree.parent[label], size + 1
    middle, kept = 0, 0
    for at in range(size):
        link = links[at]
        if marks[link]:
            links[kept], marks[link], kept, middle = link, 0, kept + 1, middle + (at < old_size)
    return Runs(0, middle, kept, 0.0)


@inlined
def _with_surcharge(group: Group, member: int, links: Ints, runs: Runs) -> Runs:
    vehicle, surcharge = group.vehicle[member], 0.0
    for at in range(runs.begin, runs.end):
        surcharge += group.surcharges[vehicle, links[at]] * (1.0 if at < runs.middle else -1.0)
    return Runs(runs.begin, runs.middle, runs.end, surcharge)


@inner
def _share_out(before: Floats, choices: _Choices, ties: _Ties, count: int, flow: Floats) -> None:
    """Apply each choice's shift to its paths, emptying one after another so that few members split."""
    for tie in range(count):
        path, choice, cheapest = ties.path[tie], ties.choice[tie], ties.cheapest[tie]
        left, taken = choices.moved[choice], 0.0
        if left > 0:
            taken = min(before[path], left)
        elif tie == 0 or ties.cheapest[tie - 1] != cheapest:
            taken = max(-before[cheapest], left)
        flow[path], flow[cheapest], choices.moved[choice] = (
            flow[path] - taken,
            flow[cheapest] + taken,
            left - taken,
        )
