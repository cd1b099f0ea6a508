"""Builds and extends DAGs. The published rules take them as given, and never find an unused path."""

import numpy as np

from flowmodel.arrays import Flags, Floats
from flowmodel.compiled import kernel, wide
from flowmodel.graph.dags import Dags
from flowmodel.graph.search import NONE, Graph, Group, grow, new_tree, reach_all, search

SPREAD, FAINTEST = 0.1, 1e-3
"""In a first DAG, a link's weight falls by a factor of e for each SPREAD of the shortest distance that it
adds to a path, down to FAINTEST."""
ESTABLISHED = 0.05
"""Flow is moved onto a cheapest path until each of its links carries this share of the commodity."""
LARGEST_SEED = 1e-3


@kernel
def first_dags(graph: Graph, group: Group, price: Floats) -> Dags:
    """Return untidied flows on every link that leads away from the source and no further than the target."""
    tree, first = new_tree(graph, group), np.zeros(len(group.demand) + 1, np.int64)
    links, flow, size = np.empty(0, np.int32), np.empty(0), wide(0)
    for block in range(len(group.first_member) - 1):
        reach_all(graph, wide(group.source[group.first_member[block]]), price, tree)
        for member in range(group.first_member[block], group.first_member[block + 1]):
            links, flow = grow(links, size + len(price)), grow(flow, size + len(price))
            distance = tree.distance[group.target[member]]
            for link in graph.out_link:
                here, there = tree.distance[graph.tail[link]], tree.distance[graph.head[link]]
                if there <= distance and (here < there or tree.link[graph.head[link]] == link):
                    wasted = here + price[link] - there
                    weight = np.exp(-wasted / (SPREAD * distance)) if wasted > 0 else 1.0
                    links[size], flow[size] = link, max(weight, FAINTEST) * group.demand[member]
                    size += 1
            first[member + 1] = size
    return Dags(first, links[:size], flow[:size])


@kernel
def seed_cheapest_paths(
    graph: Graph, group: Group, dags: Dags, price: Floats, steepest: Floats, total: float, active: Flags
) -> tuple[Dags, float]:
    """Move a little flow to each new cheapest path. Return the untidied flows and the least total cost.

    A share σ gains σ × (mean cost − cheapest). Even if all the `total` demand does likewise, the rise of
    prices takes back at most σ² × total × (the slopes of the cheapest path + the mean slopes of the others).
    """
    tree, first = new_tree(graph, group), np.zeros(len(group.demand) + 1, np.int64)
    links, flow, own = np.empty(0, np.int32), np.empty(0), np.zeros(len(price))
    size, least = wide(0), 0.0
    for block in range(len(group.first_member) - 1):
        search(graph, group, group.first_member[block], group.first_member[block + 1], price, tree)
        for member in range(group.first_member[block], group.first_member[block + 1]):
            begin, end, demand = dags.first[member], dags.first[member + 1], group.demand[member]
            room = size + end - begin + len(tree.best)
            links, flow = grow(links, room), grow(flow, room)
            gain, slope, thinnest = -tree.distance[group.target[member]], 0.0, np.inf
            least -= gain * demand
            for at in range(begin, end):
                link = dags.link[at]
                own[link] = dags.flow[at] / demand
                gain, slope = gain + own[link] * price[link], slope + own[link] * steepest[link]
            label, start = tree.best[group.target[member]], size
            while tree.link[label] != NONE:
                link, label = tree.link[label], tree.parent[label]
                slope, thinnest = slope + steepest[link], min(thinnest, own[link])
                links[size], size = link, size + 1
            seeds = active[member] and gain > 0 and thinnest < ESTABLISHED
            share = min(gain / (total * slope), LARGEST_SEED) if seeds else 0.0
            for at in range(start, size):
                flow[at] = share * demand
            for at in range(begin, end):
                links[size], flow[size], own[dags.link[at]] = dags.link[at], (1 - share) * dags.flow[at], 0.0
                size += 1
            first[member + 1] = size
    return Dags(first, links[:size], flow[:size]), least
