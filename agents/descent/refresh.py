"""Finds a source's cheapest paths starting from its current paths, most of which are still cheapest.

The old prefixes give each node a first distance, and an order in which it comes after the nodes before it.
One scan in that order corrects most distances with no heap; a node that improves later is rescanned.
"""

import numpy as np

from flowmodel.arrays import Flags, Floats, Ints
from flowmodel.compiled import inner
from flowmodel.graph.search import Graph, Tree, plant

MOST_SCANS = 4
"""Average scans per node before falling back to Dijkstra's algorithm, which is then quicker and has no bad
cases."""


@inner
def refresh_tree(
    graph: Graph, source: int, links: Ints, cost: Floats, price: Floats, tree: Tree, queued: Flags
) -> bool:
    """Fill the tree as `dijkstra` would, or give up and return False.

    `links` holds the last link of each of the source's prefixes, and `cost` what the prefix costs.
    """
    plant(tree, source, source)
    distance, queue, room = tree.distance, tree.queue_node, np.uint64(len(tree.queue_node))
    for each in range(len(queued)):
        queued[each] = not graph.relay[each]
    queue[0], queued[source], back = source, True, np.uint64(1)
    for prefix in range(len(links)):
        link = np.uint32(links[prefix])
        head = np.uint32(graph.head[link])
        if cost[prefix] < distance[head]:
            distance[head] = cost[prefix]
            tree.best[head], tree.parent[head], tree.link[head] = head, graph.tail[link], link
            queue[back], back, queued[head] = head, back + np.uint64(not queued[head]), True
    front = np.uint64(0)
    for _ in range(MOST_SCANS * len(queued)):
        if front == back:
            return True
        node, front = np.uint32(queue[front]), _next(front, room)
        queued[node] = False
        for at in range(np.uint32(graph.first_out[node]), np.uint32(graph.first_out[node + 1])):
            link, head = np.uint32(graph.out_link[at]), np.uint32(graph.out_head[at])
            reached = distance[node] + price[link]
            if reached < distance[head]:
                distance[head] = reached
                tree.best[head], tree.parent[head], tree.link[head] = head, node, link
                if not queued[head]:
                    queue[back], back, queued[head] = head, _next(back, room), True
    return False


@inner
def _next(place: np.uint64, room: np.uint64) -> np.uint64:
    return place + np.uint64(1) if place + np.uint64(1) < room else np.uint64(0)
