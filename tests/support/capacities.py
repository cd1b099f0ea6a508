"""Problems with preloads and priorities, and a judge of throughput and cost that uses HiGHS."""

import random
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import evenflow
from benchmarks import capacity_lp
from tests.support.checker import rows


def backbone(seed, load=1.0, priorities=0, preloaded=False, nodes=9):
    """An undirected ring with chords. With priorities, some pairs have several."""
    draw, graph = random.Random(seed), nx.cycle_graph(nodes)
    graph.add_edges_from(draw.sample(range(nodes), 2) for _ in range(nodes // 2))
    for *_, link in graph.edges(data=True):
        link |= {"capacity": draw.choice([4, 10, 40]), "weight": draw.randint(0, 4)}
        if preloaded:
            link["preload"] = link["capacity"] * draw.choice([0, 0, 0.1, 0.45])
    demands = pd.DataFrame(
        [(*draw.sample(range(nodes), 2), load * draw.uniform(0.1, 1)) for _ in range(3 * nodes)],
        columns=["source", "target", "demand"],
    )
    if priorities:
        demands["priority"] = [10 * (1 + row % priorities) for row in range(len(demands))]
    return graph, demands


def problem_of(*arguments, **options):
    return evenflow.Problem.from_networkx(*backbone(*arguments, **options))


def utilizations(problem, paths):
    """In plain Python, with preloads and shared capacities."""
    network = problem.network
    loads = list(network.columns.get("preload", np.zeros(len(network.ids))))
    for _, flow, links in rows(paths):
        for link in links:
            loads[link] += flow
    twins = [-1] * len(loads) if network.twin is None else network.twin
    return [
        (loads[link] + (loads[twin] if twin >= 0 else 0)) / capacity
        for link, (twin, capacity) in enumerate(zip(twins, network.capacity, strict=True))
        if capacity
    ]


def judge(result):
    """Assert that a result for throughput or cost fits, and that each priority is within the gap of HiGHS."""
    outcome, summary = result._outcome, result.summary
    problem, paths, limit = outcome.problem, outcome.paths, summary["settings"]["max_utilization"]
    assert max(utilizations(problem, paths)) <= limit * (1 + 1e-9)
    if summary["objective"] == "cost":
        optimum = capacity_lp.least_cost(problem, outcome.by_link["cost"], limit).value
        assert result.status == ("infeasible" if optimum is None else "converged")
        if optimum is None:
            needed = capacity_lp.least_congestion(problem).value
            assert max(needed / 1.001, limit) <= summary["needed_utilization"] <= needed * (1 + 1e-6)
        else:
            encloses(result.bound, optimum, result.value, summary)
        return
    assert result.status == "converged"
    priority = outcome.by_commodity.get("priority", np.zeros(len(problem.demands)))
    for tier in summary.get("priorities", [{"priority": 0, **summary}]):
        above = paths.take(priority[paths.commodity] < tier["priority"]).loads(len(outcome.price))
        network = replace(problem.network, columns={"preload": problem.network.preload + above})
        demands = replace(problem.demands, amount=problem.demands.amount * (priority == tier["priority"]))
        optimum = capacity_lp.most_throughput(replace(problem, network=network, demands=demands), limit).value
        assert tier["value"] == pytest.approx(paths.flow[priority[paths.commodity] == tier["priority"]].sum())
        encloses(tier["value"], optimum, tier["bound"] + 1e-5 * network.capacity.max(), None)
        assert tier["bound"] <= tier["value"] * (1 + summary["settings"]["gap"])


def encloses(low, optimum, high, summary):
    assert low * (1 - 1e-6) - 1e-6 <= optimum <= high * (1 + 1e-6) + 1e-9
    assert summary is None or high <= low * (1 + summary["settings"]["gap"] + 1e-9)
