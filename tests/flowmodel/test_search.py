import itertools
import math
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import evenflow
from agents.descent.sweep import sweep
from coordinator.objectives.checks.distances import distances as by_scipy
from flowmodel.flows.pricing import Curves, link_state_at
from flowmodel.flows.routing import cheapest_routing, unfold
from flowmodel.graph.distances import distances, routable
from flowmodel.graph.ecmp import ecmp_loads
from flowmodel.graph.k_paths import k_shortest
from flowmodel.graph.search import graph_of, group_of
from tests.support.checker import rows
from tests.support.instances import random_problem

seeds = st.integers(0, 10**6)


def simple_paths(problem, commodity):
    network, graph = problem.network, nx.MultiDiGraph()
    graph.add_edges_from(zip(network.tail.tolist(), network.head.tolist(), itertools.count(), strict=False))
    ends = int(problem.demands.source[commodity]), int(problem.demands.target[commodity])
    return [[link for *_, link in path] for path in nx.all_simple_edge_paths(graph, *ends, problem.max_hops)]


@given(seeds, st.sampled_from([None, 1, 2, 4]))
def test_distances_are_those_of_the_cheapest_allowed_paths(seed, max_hops):
    problem = replace(random_problem(seed, nodes=7, chords=5)._model, max_hops=max_hops)
    price = np.random.default_rng(seed).choice([0, 0.1, 1, 30], len(problem.network.ids))
    group = group_of(problem, np.arange(len(problem.demands)))
    expected = [
        min((price[p].sum() for p in simple_paths(problem, c)), default=math.inf) for c in group.commodity
    ]
    assert distances(graph_of(problem.network), group, price) == pytest.approx(expected)


def sparse_problem(seed):
    """Any links at all, so with dead ends, one-way streets and zones; and a demand for every pair."""
    draw, graph = np.random.default_rng(seed), nx.MultiDiGraph()
    graph.add_edges_from(draw.integers(9, size=(9, 2)).tolist())
    graph.add_edges_from([(head, tail) for tail, head in graph.edges() if draw.random() < 0.8])
    demands = dict.fromkeys(itertools.permutations(graph, 2), 1)
    problem = evenflow.Problem.from_networkx(graph, demands)._model
    return replace(problem, network=replace(problem.network, zones=draw.random(len(graph)) < 0.2))


@given(seeds, st.sampled_from([0.3, 0.8, 1]))
def test_sources_share_a_search_only_if_they_are_equally_far_from_everywhere(seed, free):
    problem, draw = sparse_problem(seed), np.random.default_rng(seed)
    price = draw.random(len(problem.network.ids)) * (draw.random(len(problem.network.ids)) > free)
    group = group_of(problem, np.arange(len(problem.demands)))
    expected = by_scipy(problem, price)[group.commodity]
    assert distances(graph_of(problem.network), group, price) == pytest.approx(expected)


@given(seeds)
def test_a_search_from_stale_paths_finds_the_cheapest(seed):
    problem, draw = sparse_problem(seed), np.random.default_rng(seed)
    graph, group = graph_of(problem.network), group_of(problem, np.flatnonzero(routable(problem)))
    then, now = draw.choice([0, 0.1, 1, 30], (2, len(problem.network.ids)))
    old = cheapest_routing(graph, group, then)
    flat = Curves(now + 1e-9, np.full(len(now), 1e-30))
    swept = sweep(graph, group, old, link_state_at(flat, np.zeros(len(now))), 0.0)
    offered = unfold(swept.routing, group.commodity)
    least = np.full(len(problem.demands), np.inf)
    np.minimum.at(least, offered.commodity, offered.total(flat.scale))
    assert least == pytest.approx(by_scipy(problem, flat.scale))


@given(seeds, st.sampled_from([None, 2, 3]), st.sampled_from([1, 2, 5, 200]))
def test_k_shortest_paths_are_the_first_k_of_all(seed, max_hops, k):
    problem = replace(random_problem(seed, nodes=7, chords=6)._model, max_hops=max_hops)
    found = list(rows(k_shortest(problem, np.arange(len(problem.demands)), k)))
    weight = problem.network.weight
    for commodity in range(len(problem.demands)):
        ours = [links for owner, _, links in found if owner == commodity]
        every = simple_paths(problem, commodity)
        assert all(links in every for links in ours)
        assert len(set(map(tuple, ours))) == len(ours)
        assert [weight[links].sum() for links in ours] == sorted(weight[links].sum() for links in every)[:k]


def test_ecmp_splits_at_each_node_and_not_over_paths():
    graph = nx.DiGraph(["sa", "sb", "ax", "bc", "bd", "xt", "ct", "dt"])
    problem = evenflow.Problem.from_networkx(graph, {("s", "t"): 8})._model
    loads = dict(zip(problem.network.ids, ecmp_loads(problem), strict=True))
    assert loads == {"s-a": 4, "s-b": 4, "a-x": 4, "x-t": 4, "b-c": 2, "b-d": 2, "c-t": 2, "d-t": 2}


@given(seeds)
def test_ecmp_costs_what_shortest_paths_cost(seed):
    problem = random_problem(seed)._model
    weight, group = problem.network.weight, group_of(problem, np.arange(len(problem.demands)))
    least = group.demand @ distances(graph_of(problem.network), group, weight)
    assert ecmp_loads(problem) @ weight == pytest.approx(least)
