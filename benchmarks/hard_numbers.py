"""Small networks whose capacities and demands span twelve orders of magnitude, under each objective.

HiGHS judges by an LP on all simple paths. Each path's flow is a share of the most that it could carry, and
each row is divided by its limit, so the solver's tolerances mean the same on the widest and narrowest link.
"""

import io
import itertools
import multiprocessing
import random
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.optimize import linprog

import evenflow
from benchmarks.common import row, table
from benchmarks.families import FIRST_REPORTED_SEED
from flowmodel.arrays import Floats
from flowmodel.model.network import LEAST_ROOM
from flowmodel.parallel import cores

CASES, SECONDS, TIME_LIMIT, TOLERANCE = 5000, 2.0, 60.0, 1e-6
OBJECTIVES = ("congestion", "throughput", "cost", "fair", "equilibrium", "system-optimum")
MARGINS = (1e-2, 1e-3, 1e-4, -1e-4)
"""Half of the cases have their demands scaled to one of these shares under the most that fits."""
FINE = {"dual_feasibility_tolerance": 1e-10, "primal_feasibility_tolerance": 1e-9}


class Link(NamedTuple):
    source: int
    target: int
    capacity: float
    preload: float
    weight: int


class Demand(NamedTuple):
    source: int
    target: int
    demand: float
    priority: int


class Case(NamedTuple):
    objective: str
    actors: int | None
    links: list[Link]
    demands: list[Demand]

    def problem(self) -> evenflow.Problem:
        links = "".join(f"n{a},n{b},{c!r},{p!r},{w},{w + 1}\n" for a, b, c, p, w in self.links)
        demands = "".join(f"n{a},n{b},{d!r},{p}\n" for a, b, d, p in self.demands)
        return evenflow.read(
            io.StringIO(f"source,target,capacity,preload,weight,free_flow_time\n{links}"),
            io.StringIO(f"source,target,demand,priority\n{demands}"),
        )


class Run(NamedTuple):
    seed: int
    objective: str
    fault: str
    """What is wrong with the result, or "" if nothing is."""
    seconds: float


class PathLP:
    """The LPs of some demands on all their simple paths."""

    def __init__(self, links: list[Link], demands: list[Demand]) -> None:
        graph = nx.MultiDiGraph([(link.source, link.target, at, {}) for at, link in enumerate(links)])
        paths = [
            (owner, [key for *_, key in path])
            for owner, demand in enumerate(demands)
            for path in nx.all_simple_edge_paths(graph, demand.source, demand.target)
        ]
        self.uses = np.array([[at in path for _, path in paths] for at in range(len(links))], float)
        self.serves = np.array([[at == owner for owner, _ in paths] for at in range(len(demands))], float)
        self.capacity, self.preload, self.weight = np.array([link[2:] for link in links], float).T
        self.demand = np.array([demand.demand for demand in demands])

    def _scaled(self, room: Floats, demand: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the most that each path carries, and the rows of the links and of the demands."""
        most = np.minimum(np.where(self.uses > 0, room[:, None], np.inf).min(axis=0), demand @ self.serves)
        by_link = self.uses * most / np.where(room > 0, room, 1.0)[:, None]
        return most, by_link, self.serves * most / demand[:, None]

    def throughput(self, room: Floats) -> float:
        most, by_link, by_demand = self._scaled(np.maximum(room, 0.0), self.demand)
        rows, unit = np.vstack([by_link, by_demand]), most.max() or 1.0
        return float(-unit * linprog(-most / unit, rows, np.ones(len(rows))).fun)

    def cost(self) -> float | None:
        most, by_link, by_demand = self._scaled(self.capacity - self.preload, self.demand)
        cost = self.weight @ self.uses * most
        unit = cost.max()
        found = linprog(
            cost / unit, by_link, np.ones(len(by_link)), by_demand, np.ones(len(by_demand)), options=FINE
        )
        return float(unit * found.fun) if found.success else None

    def share_that_fits(self, limit: float = 1.0) -> float:
        """Return the largest factor by which all demands together fit under a limit on utilization."""
        room = limit * self.capacity - self.preload
        widest = np.where(self.uses > 0, room[:, None], np.inf).min(axis=0)
        unit = (self.serves @ widest / self.demand).min()
        if unit <= 0:
            return 0.0
        _, by_link, by_demand = self._scaled(room, unit * self.demand)
        rows = np.block([[by_link, np.zeros((len(by_link), 1))], [-by_demand, np.ones((len(by_demand), 1))]])
        limits = np.append(np.ones(len(by_link)), np.zeros(len(by_demand)))
        return float(-unit * linprog(-np.eye(rows.shape[1])[-1], rows, limits).fun)

    def relative_gap(self, flow: Floats, marginal: bool) -> float:
        """Return the relative gap of link flows under the usual BPR times, or under their marginal costs."""
        used = (flow + self.preload) / self.capacity
        times = (self.weight + 1) * (1 + 0.15 * used**4 + marginal * 0.6 * used**3 * flow / self.capacity)
        least = np.where(self.serves > 0, times @ self.uses, np.inf).min(axis=1)
        return float(1 - least @ self.demand / (times @ flow))


def case(seed: int) -> Case:
    """Return a ring of 3 to 6 nodes, in both directions, with chords and parallel links."""
    draw = random.Random(seed)
    objective, nodes = OBJECTIVES[seed % len(OBJECTIVES)], draw.randint(3, 6)
    ring = [(node, (node + step) % nodes) for node in range(nodes) for step in (1, -1)]
    ends = ring + [(*draw.sample(range(nodes), 2),) for _ in range(draw.randint(0, nodes))]
    shares = draw.choice([[0.0], [0.0, 0.0, 0.5, 0.999]])
    links = [
        Link(a, b, capacity := 10 ** draw.uniform(-3, 9), capacity * draw.choice(shares), draw.randint(1, 9))
        for a, b in ends
    ]
    pairs = draw.sample(list(itertools.permutations(range(nodes), 2)), draw.randint(1, 6))
    tiers = draw.choice([1, 3]) if objective in ("throughput", "fair") else 1
    demands = [Demand(a, b, 10 ** draw.uniform(-3, 9), draw.randint(1, tiers)) for a, b in pairs]
    if draw.random() < 0.5:
        scale = PathLP(links, demands).share_that_fits() * (1 - draw.choice(MARGINS))
        demands = [demand._replace(demand=demand.demand * scale) for demand in demands]
    return Case(objective, draw.choice([None, None, 3]), links, demands)


def _priorities(drawn: Case, result: evenflow.Result) -> Iterator[tuple[list[int], Floats, Floats]]:
    """Yield each priority's commodities, the room that it is left, and each commodity's loads."""
    paths, loads = result.table("paths"), np.zeros((len(drawn.demands), len(drawn.links)))
    for owner, flow, links in zip(paths["commodity"], paths["flow"], paths["links"], strict=True):
        loads[owner, [int(link) for link in links.split()]] += flow
    capacity, preload = np.array([(link.capacity, link.preload) for link in drawn.links]).T
    room = capacity - preload
    for priority in sorted({demand.priority for demand in drawn.demands}):
        ours = [at for at, demand in enumerate(drawn.demands) if demand.priority == priority]
        yield ours, np.where(room < LEAST_ROOM * (capacity - preload), 0.0, room), loads
        room = room - loads[ours].sum(axis=0)


def _carries_the_most(drawn: Case, result: evenflow.Result) -> Iterator[bool]:
    tiers = result.summary.get("priorities", [result.summary])
    for tier, (ours, room, _) in zip(tiers, _priorities(drawn, result), strict=True):
        most = PathLP(drawn.links, [drawn.demands[at] for at in ours]).throughput(room)
        yield tier["value"] * (1 - TOLERANCE) <= most <= tier["bound"] * (1 + TOLERANCE)


def _is_upward_fair(drawn: Case, result: evenflow.Result) -> bool:
    """Whether each tunnel of a commodity that lacks something has a link that no larger ones fill."""
    rate, slack = np.array(result.table("commodities")["routed"]), 2 * result.summary["settings"]["gap"]
    tunnels = result._outcome.problem.tunnels
    assert tunnels is not None
    for ours, room, loads in _priorities(drawn, result):
        for owner, first, end in zip(tunnels.commodity, tunnels.start, tunnels.start[1:], strict=False):
            if owner in ours and rate[owner] < drawn.demands[owner].demand * (1 - slack):
                filled = loads[[at for at in ours if rate[at] <= rate[owner] * (1 + slack)]].sum(axis=0)
                if not (filled >= room * (1 - slack))[tunnels.links[first:end]].any():
                    return False
    return True


def fault_of(drawn: Case, result: evenflow.Result) -> str:
    """Return what is wrong with a result, or "" if nothing is."""
    lp = PathLP(drawn.links, drawn.demands)
    if result.status == "infeasible" and drawn.objective == "cost":
        return "" if lp.share_that_fits() < 1 else "infeasible, though the demand fits"
    if result.status != "converged":
        return result.status
    low, high = sorted((result.value, result.bound or 0.0))
    low, high = low * (1 - TOLERANCE), high * (1 + TOLERANCE)
    if drawn.objective == "congestion":
        floor = (lp.preload / lp.capacity).max()
        right = (low <= floor or lp.share_that_fits(low) <= 1 + TOLERANCE) and lp.share_that_fits(
            high
        ) >= 1 - TOLERANCE
    elif drawn.objective == "cost":
        right = (least := lp.cost()) is not None and low <= least <= high
    elif drawn.objective == "throughput":
        right = all(_carries_the_most(drawn, result))
    elif drawn.objective == "fair":
        right = _is_upward_fair(drawn, result)
    else:
        gap = lp.relative_gap(np.array(result.table("links")["flow"]), drawn.objective != "equilibrium")
        right = gap <= result.summary["settings"]["gap"] + TOLERANCE
    return "" if right else "disagrees with the judge"


def run(seed: int, time_limit: float = TIME_LIMIT) -> Run:
    drawn = case(seed)
    problem, began = drawn.problem(), time.process_time()
    result = evenflow.solve(problem, drawn.objective, actors=drawn.actors, time_limit=time_limit)
    seconds = time.process_time() - began
    fault = fault_of(drawn, result) or "; ".join(evenflow.verify(problem, result).problems)
    return Run(seed, drawn.objective, fault, seconds)


def main() -> None:
    with ProcessPoolExecutor(cores(), multiprocessing.get_context("spawn")) as pool:
        runs = list(pool.map(run, range(FIRST_REPORTED_SEED, FIRST_REPORTED_SEED + CASES), chunksize=20))
    table("Objective", "Cases", "Right", f"Within {SECONDS:g} s", "Slowest")
    for objective in OBJECTIVES:
        own = [each for each in runs if each.objective == objective]
        right, quick = sum(not each.fault for each in own), sum(each.seconds <= SECONDS for each in own)
        row(f"`{objective}`", len(own), right, quick, f"{max(each.seconds for each in own):.2g} s")
    for each in runs:
        if each.fault:
            print(f"seed {each.seed}, {each.objective}: {each.fault}")
