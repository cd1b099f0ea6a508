"""Limits on delay: generated cases against a path LP on HiGHS, and what a limit on stretch costs."""

import io
import random
from typing import Any, NamedTuple

import highspy
import networkx as nx
import numpy as np

import evenflow
from benchmarks.common import repetita, row, table, timed

CASES, OBJECTIVES = 210, ("congestion", "throughput", "cost")


class Case(NamedTuple):
    objective: str
    options: dict[str, Any]
    links: list[tuple[int, int, float, int, int]]
    """Each has a tail, a head, a capacity, a weight and a delay."""
    demands: list[tuple[int, int, float, float]]
    """Each has a source, a target, an amount and a limit. A pair may come twice, with different limits."""
    allowed: list[list[list[int]]]
    """Every path that each demand may take."""

    def read(self) -> evenflow.Problem:
        links = "source,target,capacity,weight,delay\n" + "".join(
            f"{a},{b},{c},{w},{d}\n" for a, b, c, w, d in self.links
        )
        rows = (
            f"{s},{t},{amount},{limit if limit < np.inf else ''}\n" for s, t, amount, limit in self.demands
        )
        return evenflow.read(
            io.StringIO(links), io.StringIO("source,target,demand,max_delay\n" + "".join(rows))
        )


def generate(seed: int) -> Case:
    draw, nodes = random.Random(seed), 5 + seed % 4
    ends = [(node, (node + step) % nodes) for node in range(nodes) for step in (1, -1)]
    ends += [(a, b) for a, b in (draw.sample(range(nodes), 2) for _ in range(nodes + 2))]
    links = [(a, b, draw.choice([4.0, 10.0, 40.0]), draw.randint(1, 9), draw.randint(0, 9)) for a, b in ends]
    graph = nx.MultiDiGraph([(a, b, at, {}) for at, (a, b) in enumerate(ends)])
    options: dict[str, Any] = {
        "max_stretch": draw.choice([None, None, 1, 1.3, 2]),
        "actors": draw.choice([1, 1, 3]),
    }
    options["max_hops"] = draw.choice([None, None, None, 4])
    pairs = draw.sample([(a, b) for a in range(nodes) for b in range(nodes) if a != b], 8)
    demands, allowed = list[tuple[int, int, float, float]](), []
    for source, target in (*pairs, *pairs[:3]):
        every = nx.all_simple_edge_paths(graph, source, target, options["max_hops"])
        delays = {tuple(at for *_, at in path): sum(links[at][4] for *_, at in path) for path in every}
        least = min(delays.values())
        limit = draw.choice([np.inf, least, least + draw.randint(1, 12), least + draw.randint(1, 12)])
        demands.append((source, target, round(draw.uniform(0.1, 8 if seed % 3 == 1 else 3), 3), limit))
        limit = min(limit, least * options["max_stretch"] * (1 + 1e-12)) if options["max_stretch"] else limit
        allowed.append([list(path) for path, delay in delays.items() if delay <= limit])
    return Case(OBJECTIVES[seed % 3], options, links, demands, allowed)


def optimum(case: Case) -> float | None:
    """Return the value of the LP over all allowed paths, or None if the demand cannot fit."""
    lp = highspy.Highs()
    lp.silent()
    level, flows = lp.addVariable(), [[lp.addVariable() for _ in own] for own in case.allowed]
    every = [pair for own in zip(case.allowed, flows, strict=True) for pair in zip(*own, strict=True)]
    for at, (_, _, capacity, _, _) in enumerate(case.links):
        lp.addConstr(lp.qsum(flow for path, flow in every if at in path) - capacity * level <= 0)
    for (_, _, amount, _), own in zip(case.demands, flows, strict=True):
        lp.addConstr(lp.qsum(own) <= amount if case.objective == "throughput" else lp.qsum(own) == amount)
    if case.objective == "congestion":
        lp.minimize(level)
    else:
        lp.addConstr(level <= 1)
        gain = case.objective == "throughput"
        lp.minimize(
            lp.qsum(flow * (-1 if gain else sum(case.links[at][3] for at in path)) for path, flow in every)
        )
    solved = lp.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return abs(float(lp.getObjectiveValue())) if solved else None


def flaws(seed: int) -> list[str]:
    """Solve a case, and return what is wrong with the result."""
    case = generate(seed)
    problem, best = case.read(), optimum(case)
    result = evenflow.solve(problem, case.objective, **case.options)
    found = list(evenflow.verify(problem, result).problems)
    if result.status != ("infeasible" if best is None else "converged"):
        found.append(f"the status is {result.status}")
    elif best is not None and abs(result.value - best) > (result.gap + 1e-7) * max(best, result.value):
        found.append(f"the value is {result.value}, and the LP's is {best}")
    for source, target in {demand[:2] for demand in case.demands}:
        own = [at for at, demand in enumerate(case.demands) if demand[:2] == (source, target)]
        routes = result.paths(source, target)
        # The paths that a tighter limit bars carry no more than the demands that have looser ones.
        for at in own:
            barred = sum(route.flow for route in routes if list(route.links) not in case.allowed[at])
            looser = [other for other in own if len(case.allowed[other]) > len(case.allowed[at])]
            if barred > sum(case.demands[other][2] for other in looser) * (1 + 1e-9):
                found.append(f"a path from {source} to {target} breaks its limit")
    return found


def main() -> None:
    table("Objective", "Cases", "Within the gap of the LP, on allowed paths, and verified")
    for at, objective in enumerate(OBJECTIVES):
        found = {seed: flaws(seed) for seed in range(1000 + (at - 1) % 3, 1000 + CASES, 3)}
        row(objective, len(found), sum(not each for each in found.values()))
        for seed in filter(found.get, found):
            print(f"seed {seed}: {found[seed]}")
    stretches = (None, 2, 1.2)
    table(
        "Least congestion, and its time",
        *(f"`--max-stretch {each}`" if each else "No limit" for each in stretches),
    )
    for name in ("Geant2012", "Cogentco"):
        runs = (
            timed("solve", *repetita(name), *(("--max-stretch", each) if each else ())) for each in stretches
        )
        row(name, *(f"{run['value']:.1%} in {run['seconds']['solve']:.2f} s" for run in runs))
