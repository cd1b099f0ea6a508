"""Each commodity's flow as link flows on a directed acyclic graph, which may hold exponentially many paths.

A member is a commodity of a `Group`. Its links are in topological order of their tails, and those that leave
one node are adjacent. So one pass forwards or backwards gives any sum over all its paths. These are the paths
of the *implicit decomposition*, which splits the flow at each node in proportion to its outgoing link flows.
"""

from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Flags, Floats, Ints, Longs, starts_of
from flowmodel.compiled import inner, kernel, wide
from flowmodel.graph.search import NONE, Graph, Group, grow
from flowmodel.model.paths import Paths


class Dags(NamedTuple):
    """Member `i` has `flow[first[i]:first[i + 1]]` on the links `link[first[i]:first[i + 1]]`."""

    first: Longs
    link: Ints
    flow: Floats


class _Walk(NamedTuple):
    """The state of a depth-first search. `flow` has one entry per link, the other arrays one per node."""

    flow: Floats
    seen: Longs
    """The number of the search that last visited each node."""
    open: Flags
    next_out: Ints
    stack: Ints
    finished: Ints
    leaving: Floats
    """The flow on each node's outgoing links that lead on to the target."""
    entering: Floats


@kernel
def tidy(graph: Graph, group: Group, rough: Dags, dust: float) -> Dags:
    """Return valid acyclic flows, made from arbitrary amounts on arbitrary links, which may repeat.

    Cycles are cancelled, links are dropped that are closed, lead nowhere or carry under the share `dust`,
    and the demand is split at each node in proportion to what is left. A member with no path gets no links.
    """
    nodes = len(graph.relay)
    walk = _Walk(
        np.zeros(len(graph.tail)),
        np.zeros(nodes, np.int64),
        np.zeros(nodes, np.bool_),
        np.empty(nodes, np.int32),
        np.empty(nodes, np.int32),
        np.empty(nodes, np.int32),
        np.empty(nodes),
        np.empty(nodes),
    )
    tidy = Dags(np.zeros_like(rough.first), np.empty_like(rough.link), np.empty_like(rough.flow))
    searches = wide(0)
    for member in range(len(group.demand)):
        source, target, demand = wide(group.source[member]), wide(group.target[member]), group.demand[member]
        for at in range(rough.first[member], rough.first[member + 1]):
            if dust * demand < rough.flow[at] < 1e200:
                walk.flow[rough.link[at]] += rough.flow[at]
        count = wide(NONE)
        while count == NONE:
            searches += 1
            count = _sort(graph, walk, source, target, searches)
        size, walk.entering[source] = tidy.first[member], demand
        for place in range(count - 1, -1, -1):
            node = walk.finished[place]
            for out in range(graph.first_out[node], graph.first_out[node + 1] * (node != target)):
                link, head = graph.out_link[out], graph.out_head[out]
                if walk.flow[link] > 0 and walk.entering[node] > 0:
                    tidy.link[size] = link
                    tidy.flow[size] = walk.entering[node] * (walk.flow[link] / walk.leaving[node])
                    walk.entering[head] += tidy.flow[size]
                    size += 1
        tidy.first[member + 1] = size
        for at in range(rough.first[member], rough.first[member + 1]):
            walk.flow[rough.link[at]] = 0.0
    return Dags(tidy.first, tidy.link[: tidy.first[-1]], tidy.flow[: tidy.first[-1]])


@inner
def _sort(graph: Graph, walk: _Walk, source: int, target: int, search: int) -> int:
    """List the nodes with flow in reverse topological order, and return their count.

    If the search meets a cycle, cancel it and return NONE instead.
    """
    depth, count, entered = 0, 0, source
    while entered != NONE or depth:
        if entered != NONE:
            walk.seen[entered], walk.open[entered], walk.stack[depth] = search, True, entered
            onward = entered != target and (entered == source or graph.relay[entered])
            walk.next_out[entered] = graph.first_out[entered + (not onward)]
            walk.leaving[entered], walk.entering[entered] = entered == target, 0.0
            depth, entered = depth + 1, NONE
        node = walk.stack[depth - 1]
        out = walk.next_out[node]
        if out == graph.first_out[node + 1]:
            walk.open[node], walk.finished[count] = False, node
            depth, count = depth - 1, count + 1
            continue
        link, head = graph.out_link[out], graph.out_head[out]
        if walk.flow[link] > 0 and walk.seen[head] != search:
            entered = head
        elif walk.flow[link] > 0 and walk.open[head]:
            _cancel(graph, walk, wide(depth), wide(head))
            return NONE
        else:
            if walk.flow[link] > 0 and walk.leaving[head] == 0:
                walk.flow[link] = 0.0
            walk.leaving[node] += walk.flow[link]
            walk.next_out[node] += 1
    return count


@inner
def _cancel(graph: Graph, walk: _Walk, depth: int, start: int) -> None:
    first, least = depth, np.inf
    while first == depth or walk.stack[first] != start:
        first -= 1
        least = min(least, walk.flow[graph.out_link[walk.next_out[walk.stack[first]]]])
    for place in range(first, depth):
        walk.flow[graph.out_link[walk.next_out[walk.stack[place]]]] -= least


def by_member(members: int, member: Ints, link: Ints, flow: Floats) -> Dags:
    """Group amounts in any order by member, as input for `tidy`. Those whose member is NONE are left out."""
    order = np.argsort(member, kind="stable")[np.count_nonzero(member == NONE) :]
    return Dags(starts_of(np.bincount(member[order], minlength=members)), link[order], flow[order])


def peel_paths(graph: Graph, group: Group, dags: Dags) -> Paths:
    """Decompose the link flows into paths. A member gets at most as many paths as it has links."""
    member, flow, hops, links = peel(graph, group, dags)
    return Paths(group.commodity[member], flow, starts_of(hops), links)


@kernel
def peel(graph: Graph, group: Group, dags: Dags) -> tuple[Ints, Floats, Ints, Ints]:
    """Decompose the flows, and return each path's member, flow and hop count, and all paths' links."""
    left, nodes, most = dags.flow.copy(), len(graph.relay), len(dags.link)
    owner, flow, hops = np.empty(most, np.int32), np.empty(most), np.empty(most, np.int32)
    first_out, trail, links = np.empty(nodes, np.int64), np.empty(nodes, np.int64), np.empty(0, np.int32)
    paths, size = wide(0), wide(0)
    for member in range(len(group.demand)):
        end = dags.first[member + 1]
        for at in range(end - 1, dags.first[member] - 1, -1):
            first_out[graph.tail[dags.link[at]]] = at
        while True:
            node, length, amount = group.source[member], 0, np.inf
            while node != group.target[member] and amount > 0:
                widest = at = first_out[node]
                while at < end and graph.tail[dags.link[at]] == node:
                    widest, at = at if left[at] > left[widest] else widest, at + 1
                trail[length], length, amount = widest, length + 1, min(amount, left[widest])
                node = graph.head[dags.link[widest]]
            if amount <= 0:
                break
            links = grow(links, size + length)
            for hop in range(length):
                left[trail[hop]] -= amount
                links[size + hop] = dags.link[trail[hop]]
            owner[paths], flow[paths], hops[paths] = member, amount, length
            paths, size = paths + 1, size + length
    return owner[:paths], flow[:paths], hops[:paths], links[:size]
