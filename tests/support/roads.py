"""Road networks, and a check of travel results in plain Python and networkx."""

import random

import networkx as nx
import numpy as np
import pytest

import evenflow
from benchmarks.common import tntp
from tests.support.checker import rows
from tests.support.instances import data, random_graph

# Beckmann objectives of the best-known flows of TransportationNetworks.
PUBLISHED = {
    "SiouxFalls": 4231335.287107,
    "Anaheim": 1286032.171096,
    "Barcelona": 1265654.922032,
    "Winnipeg": 827911.494630,
    "ChicagoSketch": 17313018.738748,
}


def city(name):
    data()
    weights = {"toll_factor": 0.02, "distance_factor": 0.04} if name == "ChicagoSketch" else {}
    return evenflow.read(*tntp(name), **weights)


def flow_error(name, result):
    """The largest difference from the published flows, on links whose time rises, over the mean flow."""
    published = np.loadtxt(data("tntp", f"{name}_flow.tntp"), skiprows=1)[:, 2]
    roads = result._outcome.problem.network.roads
    rising = roads.free_flow_time * roads.b * roads.power > 0
    return np.abs(result._outcome.paths.loads(len(published)) - published)[rising].max() / published.mean()


def braess():
    graph = nx.DiGraph()
    for ends, terms in {"sa": "0 10", "bt": "0 10", "sb": "50 1", "at": "50 1", "ab": "10 1"}.items():
        graph.add_edge(*ends, coefficients=terms, capacity=1)
    return evenflow.Problem.from_networkx(graph, {("s", "t"): 6})


def random_roads(seed, kinds="bbpm", **sizes):
    """Latencies of the `kinds` with those initials, and tolls. Each link has its `time` as a function."""
    (graph, demands), draw = random_graph(seed, **sizes), random.Random(seed)
    for *_, link in graph.edges(data=True):
        kind, free, capacity = draw.choice(kinds), draw.choice([0, 1, 2.5]), link["capacity"]
        link["toll"] = draw.choice([0, 0, 3])
        if kind == "b":
            b, power = draw.choice([0, 0.15, 2]), draw.choice([0, 0.5, 1, 2.7, 4])
            link |= {"free_flow_time": free, "b": b, "power": power}
            link["time"] = lambda x, t=free, b=b, p=power, c=capacity: t * (1 + b * (x / c) ** p)
        elif kind == "2":
            link |= {"latency_function": "bpr2", "free_flow_time": free, "b": 0.5, "power": 2}
            link["time"] = lambda x, t=free, c=capacity: t * (1 + 0.5 * (x / c) ** (2 if x <= c else 4))
        elif kind == "c":
            a = draw.choice([1.5, 4, 12])
            b = (2 * a - 1) / (2 * a - 2)
            link |= {"latency_function": "conical", "free_flow_time": free, "b": a}
            link["time"] = lambda x, t=free, a=a, c=capacity, b=b: (
                t * (2 + np.hypot(a * (1 - x / c), b) - a * (1 - x / c) - b)
            )
        elif kind == "a":
            tau = draw.choice([0.01, 0.8, 6])
            link |= {"latency_function": "akcelik", "free_flow_time": free, "length": 3, "tau": tau}
            link["time"] = lambda x, t=free, tau=tau, c=capacity: (
                t + 0.75 * (x / c - 1 + np.sqrt((x / c - 1) ** 2 + tau * x / c**2))
            )
        elif kind == "p":
            link["coefficients"] = terms = [draw.choice([0, 0.1, 1]) for _ in range(draw.randint(1, 4))]
            link["time"] = lambda x, terms=terms: sum(term * x**k for k, term in enumerate(terms))
        else:
            link |= {"latency_function": "mm1", "capacity": 40}
            link["time"] = lambda x: 1 / (40 - x)
    return graph, demands, evenflow.Problem.from_networkx(graph, demands, toll_factor=0.5)


def relative_gap(graph, demands, paths, marginal=False):
    """Of paths on a graph of `random_roads`. Asserts that they carry the demands."""
    links = list(graph.edges(keys=True))
    loads, carried = dict.fromkeys(links, 0.0), dict.fromkeys(demands, 0.0)
    for _, flow, route in rows(paths):
        assert flow >= 0
        assert [links[link][1] for link in route[:-1]] == [links[link][0] for link in route[1:]]
        carried[links[route[0]][0], links[route[-1]][1]] += flow
        for link in route:
            loads[links[link]] += flow
    assert carried == pytest.approx(demands, rel=1e-9)
    for link, load in loads.items():
        time = graph.edges[link]["time"]
        hindrance = (time(load * (1 + 1e-6)) - time(load * (1 - 1e-6))) / 2e-6
        graph.edges[link]["price"] = time(load) + marginal * hindrance + 0.5 * graph.edges[link]["toll"]
    paid = sum(load * graph.edges[link]["price"] for link, load in loads.items())
    least = sum(amount * nx.dijkstra_path_length(graph, *pair, "price") for pair, amount in demands.items())
    return 1 - least / paid if paid else 0.0
