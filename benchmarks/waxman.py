"""Section 5 of the fairness paper: `waterfill` beside `exact` on Waxman graphs."""

import random

import networkx as nx
import numpy as np

import evenflow
from benchmarks.common import row, table
from benchmarks.fair import exact, shared, waterfill
from coordinator.objectives.fair import SPLITS
from flowmodel.arrays import Floats
from flowmodel.flows.sharing import Sharing, rates_of, splits_of

SIZES, GRAPHS, NUDGE = (20, 30, 40, 50, 60), 20, 0.05


def waxman(nodes: int, draw: random.Random) -> Sharing:
    """Two-connected, with unit capacities, and unlimited demand from a third of the nodes to another."""
    while not nx.is_biconnected(graph := nx.waxman_graph(nodes, 0.55, 0.55, seed=draw)):
        pass
    order, third = draw.sample(range(nodes), nodes), nodes // 3
    pairs = {(source, target): 1.0 for source in order[:third] for target in order[third : 2 * third]}
    return shared(evenflow.Problem.from_networkx(graph, pairs)._model, unlimited=True)


def moved(sharing: Sharing, before: Floats, after: Floats) -> float:
    """The share of a commodity's traffic that changes tunnel, as a mean over commodities."""
    change = np.abs(splits_of(sharing, before, before) - splits_of(sharing, after, after))
    return float(rates_of(sharing, change).mean() / 2)


def main() -> None:
    others = [name for name in SPLITS if name not in ("decay", "given")]
    table("Nodes", "2 iterations", "10 iterations", *others, "Splits moved, `waterfill`", "`exact`")
    draw = random.Random(1)
    for nodes in SIZES:
        figures = []
        for _ in range(GRAPHS):
            sharing = waxman(nodes, draw)
            best, ten = exact(sharing), waterfill(sharing)
            factors = [draw.uniform(1 - NUDGE, 1 + NUDGE) for _ in sharing.capacity]
            nudged = sharing._replace(capacity=sharing.capacity * np.array(factors))
            flows = [waterfill(sharing, 2), ten, *(waterfill(sharing, 10, name) for name in others)]
            steadiness = [moved(sharing, ten, waterfill(nudged)), moved(sharing, best, exact(nudged))]
            figures.append([flow.sum() / best.sum() for flow in flows] + steadiness)
        row(nodes, *(f"{figure:.1%}" for figure in np.mean(figures, axis=0)))
