"""Studies under other objectives, and the capacities that a study of failures suggests."""

import csv

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import evenflow
from tests.support.commands import cli, cli_json
from tests.support.instances import TOWNS, repetita
from tests.support.runs import on_threads


def ecmp_by_networkx(graph, demands):
    """Return the load of each edge, when every node splits evenly among its next hops."""
    loads = dict.fromkeys(graph.edges(keys=True), 0.0)
    for target in graph:
        distance = nx.single_source_dijkstra_path_length(graph.reverse(copy=False), target)
        traffic = {node: demands.get((node, target), 0.0) for node in distance}
        for node in sorted(distance, key=distance.get, reverse=True)[:-1]:
            hops = [
                (node, head, key)
                for _, head, key, weight in graph.out_edges(node, keys=True, data="weight")
                if head in distance and distance[head] + weight == distance[node]
            ]
            for hop in hops:
                loads[hop] += traffic[node] / len(hops)
                traffic[hop[1]] += traffic[node] / len(hops)
    return loads


@pytest.mark.large
def test_the_worst_cases_of_geant_and_the_capacities_that_they_need(tmp_path):
    cli("failures", *repetita("Geant2012"), "--max-utilization", 0.8, "--out", tmp_path)
    worst, model = pd.read_csv(tmp_path / "worst.csv"), evenflow.read(*repetita("Geant2012"))._model
    network, demands = model.network, dict(zip(model.demands.pairs(), model.demands.amount, strict=True))
    graph = nx.MultiDiGraph()
    for link, ends in enumerate(network.ends()):
        graph.add_edge(*ends, link, weight=network.weight[link])

    def loads_without(cable):
        left = nx.restricted_view(
            graph, [], [(*ends, at) for at, ends in enumerate(network.ends()) if set(ends) == cable]
        )
        found = {link: load for (*_, link), load in ecmp_by_networkx(left, demands).items()}
        return [found.get(link, 0.0) for link in range(len(network.ids))]

    cables = [set(), *({frozenset(ends) for ends in network.ends()})]
    loads = np.array([loads_without(cable) for cable in cables])
    assert evenflow.load(tmp_path).table("links")["ecmp_flow"] == pytest.approx(loads[0])
    assert list(worst["ecmp_utilization"]) == pytest.approx(loads.max(axis=0) / network.capacity)
    names = ["", *("-".join(sorted(network.nodes[node] for node in cable)) for cable in cables[1:])]
    for link, failure in enumerate(worst["ecmp_failure"].fillna("")):
        case = names.index("-".join(sorted(failure.partition(" (")[0].split("-"))))
        assert loads[case, link] == pytest.approx(loads[:, link].max())
    assert (loads / worst["ecmp_needed_capacity"].to_numpy()).max() == pytest.approx(0.8)
    assert (worst["needed_capacity"] > worst["capacity"]).any()
    links = worst[["id", "source", "target"]].assign(capacity=worst["needed_capacity"], weight=network.weight)
    pairs = {model.pair(at): amount for at, amount in enumerate(model.demands.amount)}
    assert max(row["congestion"] for row in evenflow.failures(evenflow.read(links, pairs)).rows) <= 0.8


@pytest.mark.parametrize("objective", ["throughput", "cost", "fair", "equilibrium", "system-optimum"])
def test_studies_take_an_objective(objective, tmp_path):
    problem = evenflow.read(*TOWNS[:2], undirected=True, scale=1.2)
    study = evenflow.failures(problem, objective)
    study.save(tmp_path)
    assert evenflow.verify(problem, tmp_path).problems == []
    evenflow.load(tmp_path).save(tmp_path / "again")
    assert (tmp_path / "again" / "worst.csv").read_text() == (tmp_path / "worst.csv").read_text()
    for row in study.rows:
        with on_threads(problem, objective) as run:
            run.set_capacity(row["failure"], 0)
            alone = run.wait(120)
        assert row["status"] == alone.status
        if alone.status == "converged" and objective != "fair":
            assert row["value"] == pytest.approx(alone.value, rel=2e-3)
    ranked = [row.get("total_cost", row["value"]) or np.inf for row in study.rows]
    assert ranked == sorted(ranked, reverse=objective not in ("throughput", "fair"))
    assert max(row["utilization"] for row in study.worst) == pytest.approx(
        max(row["congestion"] for row in study.rows)
    )
    steps = evenflow.replay(problem, [TOWNS[1], TOWNS[1].with_name("evening.csv")], objective)
    steps.save(tmp_path / "day")
    assert steps.rows[0]["value"] == pytest.approx(evenflow.load(tmp_path).value, rel=2e-3)
    with (tmp_path / "day" / "replay.csv").open() as file:
        assert [row["status"] for row in csv.DictReader(file)] == ["converged"] * 2


def test_a_study_says_which_cases_cannot_fit_and_which_objectives_it_takes():
    found = cli_json("failures", *TOWNS, "--objective", "cost", "--scale", 1.2, code=3)
    assert found["failures"]["infeasible"] == sum(row["congestion"] > 1 for row in found["rows"]) > 0
    assert "choose from congestion" in cli("failures", *TOWNS, "--objective", "admission", code=2).stderr
