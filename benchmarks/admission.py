"""Online admission beside first come, first served and the offline optimum, and decisions a second."""

import csv
import random
import statistics
import tempfile
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

import evenflow
from agents.admission.book import FIRST_COME, Book
from benchmarks.common import repetita, row, table, timed
from flowmodel.formats.read import ReadOptions, read_problem
from flowmodel.formats.request_rows import request_at
from flowmodel.model.problem import Problem
from flowmodel.model.requests import ACCEPTED

Rows = list[dict[str, Any]]
REQUESTS = 20_000


def stream(kind: str, seed: int, count: int = 30) -> tuple[Any, Rows]:
    """A small mesh of capacities 2 to 4, and requests of which a third ask for more than 4.

    `random` has benefits of any size. `rising` offers ever more for the same, which fills a network that is
    first come, first served with the worst. `hogs` begins with large cheap requests. `timed` has durations.
    """
    draw = random.Random(seed)
    graph = nx.random_regular_graph(4, 8, seed=seed)
    nx.set_edge_attributes(graph, {edge: draw.choice([2, 3, 4]) for edge in graph.edges}, "capacity")
    rows = []
    for at in range(count):
        (source, target) = draw.sample(range(8), 2)
        demand = draw.uniform(0.2, 2) if at % 3 else draw.uniform(4.1, 9)
        worth = {"rising": 1.2**at, "hogs": 1 if at < count // 3 else 50}.get(kind, draw.uniform(0.1, 10))
        span = {"start": at, "end": at + draw.randint(1, 30)} if kind == "timed" and at % 7 else {}
        rows.append({"source": source, "target": target, "demand": demand, "benefit": demand * worth, **span})
    return graph, rows


def offline(problem: Problem, count: int) -> float:
    """The most benefit from the first requests, with hindsight, by HiGHS."""
    network, requests = problem.network, [request_at(problem, number) for number in range(count)]
    nodes, links = len(network.nodes), len(network.ids)
    leaving = np.eye(nodes)[:, network.tail] - np.eye(nodes)[:, network.head]
    balance, usage = [], []
    for request in requests:
        supply = np.eye(nodes)[request.target] - np.eye(nodes)[request.source]
        balance.append(np.column_stack([leaving, supply]))
        listed = dict(request.machines)
        factors = [listed.get(link, 1e9 if listed else 1.0) for link in range(links)]
        usage.append(sparse.diags_array(np.array(factors) * request.demand, shape=(links, links + 1)))
    moments = sorted({request.start for request in requests})
    loads = sparse.vstack(
        [
            sparse.hstack([u * (r.start <= t < r.end) for u, r in zip(usage, requests, strict=True)])
            for t in moments
        ]
    )
    taken = np.tile(np.arange(links + 1) == links, count)
    largest = max(request.benefit for request in requests)
    found = milp(
        -np.repeat([request.benefit / largest for request in requests], links + 1) * taken,
        constraints=[
            LinearConstraint(sparse.block_diag(balance), 0, 0),
            LinearConstraint(loads, ub=np.tile(network.capacity, len(moments))),
        ],
        integrality=taken,
        bounds=(0, 1),
    )
    return float(-found.fun * largest)


def first_come(problem: Problem) -> float:
    """The benefit of accepting whatever fits, on the fewest hops."""
    assert problem.requests is not None
    verdict = Book(problem).decide(len(problem.demands), FIRST_COME).verdict
    return float(problem.requests.benefit[verdict == ACCEPTED].sum())


def main() -> None:
    table("Stream", "`primal-dual`", "Its worst", "Its overbooking", "β", "`strict`", "First come")
    for kind in ("random", "rising", "hogs", "timed"):
        figures = []
        for seed in range(5):
            graph, rows = stream(kind, seed)
            problem = evenflow.Problem.from_networkx(graph, requests=rows)
            loose, strict = (evenflow.solve(problem, "admission", rule=r) for r in ("primal-dual", "strict"))
            model = loose._outcome.problem
            shares = np.array([loose.value, strict.value, first_come(model)]) / offline(model, len(rows))
            figures.append([*shares, loose.summary["overbooking"], loose.summary["beta"]])
        mean, worst = np.mean(figures, axis=0), np.min(figures, axis=0)[0]
        row(
            kind,
            f"{mean[0]:.2f}",
            f"{worst:.2f}",
            f"{mean[3]:.1f}",
            f"{mean[4]:.0f}",
            *(f"{x:.2f}" for x in mean[1:3]),
        )
    table("Geant2012", "Rule", "Accepted", "Decisions a second", "With a log")
    network, draw = read_problem(*repetita("Geant2012"), ReadOptions()).network, random.Random(1)
    for timing in ("for ever", "durations"):
        with tempfile.TemporaryDirectory() as folder, Path(folder, "requests.csv").open("w") as file:
            writer = csv.writer(file)
            writer.writerow(["source", "target", "demand", "benefit", "start", "end"])
            for at in range(REQUESTS):
                demand = network.capacity.min() * 10 ** draw.uniform(-3, 0.5)
                span = (at, at + draw.randint(1, 500)) if timing == "durations" else ("", "")
                writer.writerow([*draw.sample(network.nodes, 2), demand, demand * draw.uniform(1, 10), *span])
            file.flush()
            for rule in ("primal-dual", "strict"):
                command = (
                    "solve",
                    repetita("Geant2012")[0],
                    file.name,
                    "--objective",
                    "admission",
                    "--rule",
                    rule,
                )
                plain = [timed(*command) for _ in range(3)]
                logged = timed(*command, "--log", Path(folder, rule))["seconds"]
                rate = REQUESTS / statistics.median(summary["seconds"]["solve"] for summary in plain)
                safe = REQUESTS / (logged["total"] - logged["read"] - logged["start"])
                row(timing, f"`{rule}`", f"{plain[0]['accepted']:,}", f"{rate:,.0f}", f"{safe:,.0f}")
