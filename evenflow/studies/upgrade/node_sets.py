"""Sets of nodes, out of which all traffic must fit on the links that leave them."""

from collections.abc import Iterator

import numpy as np

from flowmodel.arrays import Flags, Floats, Longs
from flowmodel.compiled import kernel
from flowmodel.draws import below, seeded
from flowmodel.model.network import Network

WORK, MOST_STARTS = 500_000, 200


def grown_sets(network: Network, count: int) -> Iterator[Flags]:
    """Yield each node, and then sets that grow from a random node, by neighbours that they hold well."""
    random, near = np.random.default_rng(0), np.zeros((len(network.nodes), len(network.nodes)))
    near[network.tail[network.usable], network.head[network.usable]] = 1.0
    near = np.maximum(near, near.T)
    degree, singles = near.sum(axis=1), np.eye(len(near), dtype=np.bool_)
    yield from singles[:count]
    for _ in range(min(2 * count, 2 ** min(len(near) + 1, 20)) // max(len(near) // 2, 1)):
        inside, held = singles[start := random.integers(len(near))].copy(), near[start].copy()
        for _ in range(len(near) // 2 - 1):
            score = (held / (1 + degree)) * random.random(len(near)) * ~inside
            inside[node := score.argmax()] = True
            held += near[node]
            yield inside.copy()


def overfull_sets(excess: Floats, seed: int) -> Flags:
    """Return some sets from which the sum to all other nodes is positive, given it for each pair."""
    starts = min(1 + WORK // excess.size, MOST_STARTS, 4 * len(excess))
    found = _tabu_search(excess + excess.T, excess.sum(axis=1), starts, seeded(seed))
    return np.unique(found[found.any(axis=1)], axis=0)


@kernel
def _tabu_search(both_ways: Floats, leaving: Floats, starts: int, random: Longs) -> Flags:
    """From each start, the node that gains most changes sides, and then rests for some steps."""
    nodes = len(leaving)
    found = np.zeros((starts, nodes), np.bool_)
    for start in range(starts):
        inside, gain, rests_until = np.zeros(nodes, np.bool_), leaving.copy(), np.zeros(nodes, np.int64)
        chosen, total, best, count, wanted = below(random, nodes), 0.0, 0.0, 0, below(random, nodes)
        for step in range(3 * nodes):
            sign = -1 if inside[chosen] else 1
            total, count, inside[chosen] = total + sign * gain[chosen], count + sign, sign > 0
            rests_until[chosen] = step + 2 + below(random, 2 + nodes // 4)
            if total > best and 0 < count < nodes:
                best = total
                found[start] = inside
            moved, most = chosen, -np.inf
            for node in range(nodes):
                gain[node] -= sign * both_ways[moved, node]
                change = -gain[node] if inside[node] else gain[node]
                if change > most and rests_until[node] <= step and not (inside[node] and step < wanted):
                    chosen, most = node, change
    return found
