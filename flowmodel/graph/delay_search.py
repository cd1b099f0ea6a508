"""The cheapest paths that keep to limits on delay.

A node has a label for each path to it that no cheaper path beats on delay, and on hops if those are limited
too. That is exact, but the labels may be many, so they are kept in lists that grow, and only the paths that
win are copied into the tree.
"""

import heapq
from typing import TYPE_CHECKING

import numpy as np

from flowmodel.arrays import Floats
from flowmodel.compiled import allocating, kernel, wide

if TYPE_CHECKING:
    from flowmodel.graph.search import Graph, Group, Tree

_NONE = -1
ROUNDING = 1e-11
"""A sum of delays that is taken in another order may differ by this share."""


@allocating
def search_within_delay(
    graph: "Graph", group: "Group", begin: int, end: int, price: Floats, tree: "Tree"
) -> int:
    """Fill in the tree for the targets of members `begin:end`, and return how many labels it holds."""
    nodes, source, max_hops = len(graph.relay), wide(group.source[begin]), group.hop_limit[begin]
    limit, last = np.full(nodes, -1.0), np.full(nodes, _NONE)
    tree.best[:], tree.distance[:] = _NONE, np.inf
    for member in range(begin, end):
        limit[group.target[member]] = group.delay_limit[member]
    latest, waiting = _latest_arrivals(graph, group.delay, limit), end - begin
    # A label is a path's delay, its hops, the label before it, its last link, and its node's previous label.
    labels = [(0.0, 0, _NONE, _NONE, _NONE)]
    queue = [(0.0, 0.0, 0, _NONE, _NONE)]
    while len(queue) and waiting:
        cost, delay, hops, parent, link = heapq.heappop(queue)
        node = source if link == _NONE else wide(graph.head[link])
        rival = last[node]
        while rival != _NONE and (labels[rival][0] > delay or labels[rival][1] > hops):
            rival = labels[rival][4] if max_hops else _NONE
        if rival != _NONE:
            continue
        labels.append((delay, hops, parent, link, last[node]))
        last[node] = label = len(labels) - 1
        if delay <= limit[node] and tree.best[node] == _NONE:
            tree.best[node], tree.distance[node], waiting = label, cost, waiting - 1
        if (link != _NONE and not graph.relay[node]) or 0 < max_hops == hops:
            continue
        for at in range(graph.first_out[node], graph.first_out[node + 1]):
            onward, head = wide(graph.out_link[at]), graph.out_head[at]
            later, paid = delay + group.delay[onward], cost + price[onward]
            beaten = not max_hops and last[head] != _NONE and labels[last[head]][0] <= later
            if later <= latest[head] and paid < np.inf and not beaten:
                heapq.heappush(queue, (paid, later, hops + 1 if max_hops else 0, label, onward))
    place, size = np.full(len(labels), _NONE), 0
    for member in range(begin, end):
        label = wide(tree.best[group.target[member]])
        while label != _NONE and place[label] == _NONE:
            place[label], label = 0, labels[label][2]
    for label in range(len(labels)):
        if place[label] != _NONE:
            parent, place[label] = labels[label][2], size
            tree.parent[size] = _NONE if parent == _NONE else place[parent]
            tree.link[size], size = labels[label][3], size + 1
    for member in range(begin, end):
        if tree.best[group.target[member]] != _NONE:
            tree.best[group.target[member]] = place[tree.best[group.target[member]]]
    return size


@kernel
def _latest_arrivals(graph: "Graph", delay: Floats, limit: Floats) -> Floats:
    """Return the most delay with which a path may reach each node, and still meet some target's limit."""
    last_in, earlier_in = np.full(len(limit), _NONE), np.empty(len(delay), np.int64)
    for link in graph.out_link:
        earlier_in[link], last_in[graph.head[link]] = last_in[graph.head[link]], link
    latest = limit * (1 + ROUNDING)
    queue = [(-latest[node], node) for node in range(len(limit)) if limit[node] >= 0]
    heapq.heapify(queue)
    while len(queue):
        key, node = heapq.heappop(queue)
        link = last_in[node] if -key == latest[node] else _NONE
        while link != _NONE:
            tail = wide(graph.tail[link])
            if latest[node] - delay[link] > latest[tail] and latest[node] >= delay[link]:
                latest[tail] = latest[node] - delay[link]
                heapq.heappush(queue, (-latest[tail], tail))
            link = earlier_in[link]
    return latest
