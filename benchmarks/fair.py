"""Section 5 of the paper on Waxman graphs, and the speed of `waterfill` beside `exact`."""

import random
import statistics
import time

import networkx as nx
import numpy as np

import evenflow
from agents.fair.waterfill import iterated
from benchmarks.common import repetita, row, table, timed
from flowmodel.arrays import Floats
from flowmodel.changes import restricted
from flowmodel.exact_fair import RISING, Rounds
from flowmodel.formats.read import Shaping, read_problem
from flowmodel.problem import Problem
from flowmodel.search import group_of
from flowmodel.sharing import SPLITS, Sharing, first_splits, rates_of, sharing_of, splits_of

SIZES, GRAPHS, NUDGE = (20, 30, 40, 50, 60, 70), 20, 0.05


def waxman(nodes: int, draw: random.Random) -> Sharing:
    """Two-connected, with unit capacities, and unlimited demand from a third of the nodes to another."""
    while not nx.is_biconnected(graph := nx.waxman_graph(nodes, 0.55, 0.55, seed=draw)):
        pass
    order, third = draw.sample(range(nodes), nodes), nodes // 3
    pairs = {(source, target): 1.0 for source in order[:third] for target in order[third : 2 * third]}
    return shared(evenflow.Problem.from_networkx(graph, pairs)._model, unlimited=True)


def shared(problem: Problem, unlimited: bool = False) -> Sharing:
    problem = restricted(problem, 4, None, None)
    return sharing_of(problem, group_of(problem, np.arange(len(problem.demands))), unlimited)


def exact(sharing: Sharing) -> Floats:
    rounds = Rounds(sharing, np.full(len(sharing.weight), RISING))
    while True:
        flow = rounds.advance()
        if RISING not in rounds.fixed:
            return flow


def waterfill(sharing: Sharing, iterations: int = 10, splits: str = "decay") -> Floats:
    return iterated(sharing, first_splits(sharing, splits, 0), iterations)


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
    table("Network", "Commodities", "10 iterations", "`exact`", "Ratio")
    for name in ("Geant2012", "Cogentco"):
        sharing, times = shared(read_problem(*repetita(name), Shaping(scale=3))), []
        for _ in range(5):
            began = time.perf_counter()
            waterfill(sharing)
            times.append(time.perf_counter() - began)
        ours, peer = statistics.median(times), ["Not run", ""]
        if name == "Geant2012":
            began = time.perf_counter()
            exact(sharing)
            peer = [f"{(took := time.perf_counter() - began):.2f} s", f"{took / ours:.0f}"]
        row(name, f"{len(sharing.weight):,}", f"{ours:.4f} s", *peer)
    table("Geant2012 to a gap of 1e-4", "`solve`", "`run`", "Throughput")
    for rule in ("waterfill", "upward", "exact"):
        options = (*repetita("Geant2012"), "--scale", 3, "--objective", "fair", "--rule", rule)
        summaries = [timed(command, *options) for command in ("solve", "run")]
        row(
            f"`{rule}`",
            *(f"{s['seconds']['solve']:.2f} s" for s in summaries),
            f"{summaries[0]['value']:.5g}",
        )
