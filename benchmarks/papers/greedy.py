"""The rounds of `greedy` at its published speed, and the staleness that each higher speed can bear."""

import itertools
import math
from dataclasses import replace

import networkx as nx
import numpy as np

import evenflow
from agents.greedy.rule import Greedy
from agents.job import Start
from benchmarks.common import repetita, row, table
from benchmarks.papers.lockstep import Lockstep
from flowmodel.model.demands import Demands
from flowmodel.model.paths import paths_from

WIDTH, LOOK = 4, 20
CASES = ((1.0, 1, 1), (0.5, 1, 1), (0.25, 1, 1), (0.5, 2, 1), (0.5, 4, 1), (0.5, 1, 8), (0.5, 1, 64))
"""Each has ε, the hop limit and the number of commodities."""
SPEEDS, STALENESS, ROUNDS = (1e3, 1e4, 3e4, 1e5, 3e5), (0, 2, 5, 10, 20, 100), 800


def chain(hops: int, commodities: int) -> tuple[evenflow.Problem, Start]:
    """Return stages of WIDTH equal links, whose least congestion is 1, and a start on a single path."""
    graph = nx.MultiDiGraph([(hop, hop + 1, {"capacity": 1.0}) for hop in range(hops) for _ in range(WIDTH)])
    model, amount = evenflow.Problem.from_networkx(graph, {(0, hops): 1.0})._model, WIDTH / commodities
    source, target = (np.repeat(each, commodities) for each in (model.demands.source, model.demands.target))
    demands = Demands(source, target, np.full(commodities, amount))
    paths = paths_from([(at, amount, list(range(0, hops * WIDTH, WIDTH))) for at in range(commodities)])
    return evenflow.Problem(replace(model, demands=demands)), Start(paths, {})


def main() -> None:
    table("ε", "Hop limit H", "Commodities k", "Links m", "Rounds to 1 + 2ε", "The paper's τ†", "Rises of Φ")
    for epsilon, hops, commodities in CASES:
        problem, start = chain(hops, commodities)
        run = Lockstep(problem, "congestion", start, rule="greedy", epsilon=epsilon, max_hops=hops)
        limits, trail = Greedy(run.job).limits(WIDTH * epsilon / 2), [run.play(LOOK)]
        while trail[-1].value > 1 + 2 * epsilon:
            trail.append(run.play(LOOK))
        rises = sum(
            after.shared == before.shared and after.figures["potential"] > before.figures["potential"]
            for before, after in itertools.pairwise(trail)
        )
        phase = 8 * hops * math.log(1 / limits.offset.max()) / math.log1p(limits.rise)
        row(
            epsilon,
            hops,
            commodities,
            hops * WIDTH,
            f"{LOOK * len(trail):,}",
            f"{round(phase, -3):,.0f}",
            rises,
        )

    problem = evenflow.read(*repetita("Abilene"))
    best = evenflow.solve(problem, gap=1e-6)
    table("`--speed`", *(f"Staleness {each}" for each in STALENESS))
    for speed in SPEEDS:
        cells = []
        for staleness in STALENESS:
            options = {"rule": "greedy", "speed": speed, "staleness": staleness, "warm_start": best}
            run = Lockstep(problem, "congestion", None, actors=4, **options)
            run.play(ROUNDS // 2)
            worst = max(run.play(1).value for _ in range(ROUNDS // 2)) / best.value
            cells.append(f"**{worst:.2f}**" if worst > 1 + run.job.tuning.gap else f"{worst:.2f}")
        row(f"{speed:,.0f}", *cells)
