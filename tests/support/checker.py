"""A check of flows and prices in plain Python and networkx, apart from all of evenflow's own checks."""

import math
from collections import defaultdict

import networkx as nx
import pytest


def check_routing(problem, paths, price):
    """Assert that the paths carry all demand that has an allowed path. Returns (value, bound)."""
    network, demands = problem.network, problem.demands
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(range(len(network.nodes)))
    for link, capacity in enumerate(network.capacity):
        if capacity > 0:
            graph.add_edge(int(network.tail[link]), int(network.head[link]), link, price=price[link])
    tunnels = defaultdict(list)
    for owner, _, links in rows(problem.tunnels) if problem.tunnels is not None else ():
        if all(network.capacity[link] > 0 for link in links):
            tunnels[owner].append(links)
    loads, routed = defaultdict(float), defaultdict(float)
    for owner, flow, links in rows(paths):
        visited = [demands.source[owner], *network.head[links]]
        assert list(network.tail[links]) == visited[:-1]
        assert visited[-1] == demands.target[owner]
        assert len(set(visited)) == len(visited) <= (problem.max_hops or math.inf) + 1
        assert flow == 0 or (flow > 0 and (problem.tunnels is None or links in tunnels[owner]))
        routed[owner] += flow
        for link in links if flow else ():
            loads[link] += flow
    least, lengths = 0.0, {}
    for owner, (source, target) in enumerate(
        zip(demands.source.tolist(), demands.target.tolist(), strict=True)
    ):
        if problem.tunnels is not None:
            distance = min((sum(price[links]) for links in tunnels[owner]), default=None)
        elif problem.max_hops:
            routes = nx.all_simple_edge_paths(graph, source, target, cutoff=problem.max_hops)
            distance = min((sum(price[link] for *_, link in route) for route in routes), default=None)
        else:
            if source not in lengths:
                lengths[source] = nx.single_source_dijkstra_path_length(graph, source, weight="price")
            distance = lengths[source].get(target)
        assert routed[owner] == pytest.approx(
            0 if distance is None else demands.amount[owner], rel=1e-9, abs=0
        )
        least += demands.amount[owner] * (distance or 0)
    assert min(price) >= 0
    value = max((load / network.capacity[link] for link, load in loads.items()), default=0.0)
    return value, least and least / sum(price * network.capacity)


def check(result, optimum=None):
    """Assert that a result converged, that its figures are true, and that they enclose the optimum."""
    outcome = result._outcome
    value, bound = check_routing(outcome.problem, outcome.paths, outcome.price)
    assert result.status == "converged"
    assert (result.value, result.bound) == pytest.approx((value, bound), rel=1e-9)
    assert value <= bound * (1 + result.summary["settings"]["gap"] + 1e-9)
    if optimum is not None:
        assert bound * (1 - 1e-6) <= optimum <= value * (1 + 1e-6)


def rows(paths):
    for path, (owner, flow) in enumerate(zip(paths.commodity.tolist(), paths.flow.tolist(), strict=True)):
        yield owner, flow, paths.links_of(path).tolist()
