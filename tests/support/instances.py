import random
from pathlib import Path

import networkx as nx
import pytest

import evenflow
from benchmarks.common import DATA
from benchmarks.common import repetita as repetita_files
from flowmodel.flows.changes import apply_change
from flowmodel.flows.lp import least_congestion

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = ROOT / "examples"
TOWNS = (EXAMPLES / "links.csv", EXAMPLES / "demands.csv", "--undirected")
TOWNS_OPTIMUM = 125 / 200  # Harbour and Mill to the far side: 70 + 35 + 20 over two links of 100.

# From HiGHS on the source-aggregated LP, to about seven digits.
OPTIMA = {
    "Abilene": 0.8999992465,
    "Geant2012": 0.8999944136,
    "Ntt": 0.8999992908,
    "Interoute": 0.8996725,
    "Deltacom": 0.899624,
    "Cogentco": 0.898492,
    "rf3257_real_hard": 0.4411215,
    "rf6461_real_hard": 0.6982039286,
    "rf1239_real_hard": 0.7680491,
    "synth50_opt_hard": 0.68712,
    "synth100_opt_hard": 0.5721727652,
}


def data(*parts):
    if not DATA.is_dir():
        pytest.skip("the public data sets are absent; set EVENFLOW_DATA")
    return DATA.joinpath(*parts)


def repetita(name):
    data()
    return repetita_files(name)


def towns():
    return evenflow.read(*TOWNS[:2], undirected=True)


def random_graph(seed, nodes=8, chords=10, commodities=10):
    """A two-way ring with one-way chords, some of them parallel, and demands on it."""
    draw, graph = random.Random(seed), nx.MultiDiGraph()
    ring = [(node, (node + step) % nodes) for node in range(nodes) for step in (1, -1)]
    for tail, head in ring + [draw.sample(range(nodes), 2) for _ in range(chords)]:
        graph.add_edge(tail, head, capacity=draw.choice([1, 2.5, 10, 40]), weight=draw.randint(1, 4))
    pairs = draw.sample([(s, t) for s in range(nodes) for t in range(nodes) if s != t], commodities)
    return graph, {pair: draw.uniform(0.1, 3) for pair in pairs}


def random_problem(seed, **sizes):
    return evenflow.Problem.from_networkx(*random_graph(seed, **sizes))


def loaded(problem, load):
    """The problem with its demands scaled so that the least congestion is `load`."""
    model = problem._model
    return evenflow.Problem(apply_change(model, {"scale": load / least_congestion(model).value}))


# A scenario for the towns, with three actors. It ends with twice the demand.
EVERY_KIND = """
fault = [
    {kind = "kill", actor = 0},
    {kind = "kill", share = 1, at = 0.1},
    {kind = "kill", actor = "monitor", at = 0.1},
    {kind = "pause", seconds = 0.2, at = 0.2},
    {kind = "slow", share = 0.5, factor = 100, seconds = 0.3, at = 0.2},
    {kind = "delay", share = 1, lag = 0.01, seconds = 0.3, at = 0.2},
    {kind = "corrupt", share = 1, at = 0.3},
    {kind = "erase", at = 0.4},
    {kind = "corrupt-shared", at = 0.5},
    {kind = "erase-shared", at = 0.6},
    {kind = "link", link = "mill-bridge", capacity = 0, seconds = 0.3, at = 0.6},
    {kind = "wipe", at = 0.7},
    {kind = "kill-server", at = 0.8},
    {kind = "demand", source = "Mill", target = "Summit", amount = 50, seconds = 0.1, at = 0.9},
    {kind = "demand", scale = 2, at = 1.1},
]
"""
