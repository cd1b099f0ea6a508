import itertools
import math
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import evenflow
from flowmodel.distances import distances
from flowmodel.ecmp import ecmp_loads
from flowmodel.k_paths import k_shortest
from flowmodel.search import graph_of, group_of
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


@given(seeds, st.sampled_from([None, 2, 3]), st.sampled_from([1, 2, 5, 200]))
def test_k_shortest_paths_are_the_first_k_of_all(seed, max_hops, k):
    problem = replace(random_problem(seed, nodes=7, chords=6)._model, max_hops=max_hops)
    found, weight = (
        list(rows(k_shortest(problem, np.arange(len(problem.demands)), k))),
        problem.network.weight,
    )
    for commodity in range(len(problem.demands)):
        ours, every = (
            [links for owner, _, links in found if owner == commodity],
            simple_paths(problem, commodity),
        )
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
