"""The speed of `waterfill` beside `exact`."""

import statistics
import time

import numpy as np

from agents.fair.waterfill import iterate
from benchmarks.common import repetita, row, table, timed
from flowmodel.arrays import Floats
from flowmodel.flows.fair_lp import RISING, Rounds
from flowmodel.flows.sharing import Sharing, first_splits, sharing_of
from flowmodel.formats.read import ReadOptions, read_problem
from flowmodel.formats.restrictions import restrict_paths
from flowmodel.graph.search import group_of
from flowmodel.model.problem import Problem


def shared(problem: Problem, unlimited: bool = False) -> Sharing:
    problem = restrict_paths(problem, 4, None, None)
    return sharing_of(problem, group_of(problem, np.arange(len(problem.demands))), unlimited)


def exact(sharing: Sharing) -> Floats:
    rounds = Rounds(sharing, np.full(len(sharing.weight), RISING))
    while True:
        flow = rounds.advance()
        if RISING not in rounds.fixed:
            return flow


def waterfill(sharing: Sharing, iterations: int = 10, splits: str = "decay") -> Floats:
    return iterate(sharing, first_splits(sharing, splits, 0), iterations)


def main() -> None:
    table("Network", "Commodities", "10 iterations", "`exact`", "Ratio")
    for name in ("Geant2012", "Cogentco"):
        sharing, times = shared(read_problem(*repetita(name), ReadOptions(scale=3))), []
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
