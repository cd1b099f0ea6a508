"""By default `solve` gives the same routing in every run, on any number of cores."""

import numpy as np
import pytest

import evenflow
from benchmarks.families import FIRST_REPORTED_SEED, instance
from flowmodel.flows.lp import least_congestion
from flowmodel.graph.parts import parts_of
from flowmodel.graph.search import group_of
from tests.support.checker import check
from tests.support.roads import city

TABLES = ("links.csv", "commodities.csv", "paths.csv")


def with_priorities(tmp_path):
    links, demands = tmp_path / "links.csv", tmp_path / "demands.csv"
    steps = [(node, (node + step) % 12) for node in range(12) for step in (1, 3, 11)]
    links.write_text("source,target,capacity\n" + "".join(f"{a},{b},{5 + a % 4}\n" for a, b in steps))
    pairs = [(a, b) for a in range(12) for b in range(12) if a != b]
    rows = "".join(f"{a},{b},{1 + a * b % 3},{(a + b) % 3}\n" for a, b in pairs)
    demands.write_text("source,target,demand,priority\n" + rows)
    return evenflow.read(links, demands)


@pytest.fixture
def many_parts(monkeypatch):
    monkeypatch.setattr("flowmodel.graph.parts.HALVED_FROM", 1)
    monkeypatch.setattr("flowmodel.graph.parts.PART_VISITS", 300)


@pytest.mark.parametrize("objective", ["congestion", "throughput", "equilibrium", "priorities"])
def test_every_run_writes_the_same_tables(objective, many_parts, monkeypatch, tmp_path):
    problem = (
        city("SiouxFalls") if objective == "equilibrium" else instance("planned", 40, FIRST_REPORTED_SEED)
    )
    if objective == "priorities":
        objective, problem = "throughput", with_priorities(tmp_path)
    tables = set()
    for cores in (1, 2, 2, 5):
        monkeypatch.setattr("flowmodel.parallel.cores", lambda cores=cores: cores)
        monkeypatch.setattr("coordinator.monitoring.solo.GLANCE_SECONDS", cores - 1)
        result = evenflow.solve(problem, objective)
        assert result.status == "converged"
        assert evenflow.verify(problem, result)
        result.save(out := tmp_path / f"run {len(list(tmp_path.iterdir()))}")
        tables.add(tuple((out / name).read_bytes() for name in TABLES))
    assert len(tables) == 1


def test_a_study_gives_the_same_figures_in_every_run(many_parts):
    problem = instance("planned", 14, FIRST_REPORTED_SEED)
    first, second = ([row["congestion"] for row in evenflow.failures(problem).rows] for _ in range(2))
    assert first == second
    assert len(set(first)) > 1


@pytest.mark.parametrize("options", [{}, {"k_paths": 3}, {"max_hops": 5}])
def test_an_actor_in_parts_finds_the_optimum(options, many_parts):
    problem = instance("jellyfish_all_pairs", 20, FIRST_REPORTED_SEED)
    model = problem._model
    assert len(parts_of(group_of(model, np.arange(len(model.demands))), len(model.network.ids))) > 2
    result = evenflow.solve(problem, **options)
    assert result.summary["actors"] == 1
    assert evenflow.verify(problem, result)
    if not options:
        check(result, least_congestion(model).value)


@pytest.mark.parametrize(
    "options", [{"actors": 2}, {"rule": "greedy", "time_limit": 0.1}, {"chaos": 1, "time_limit": 0.1}]
)
def test_other_runs_keep_several_actors(options):
    problem = instance("jellyfish", 12, FIRST_REPORTED_SEED)
    assert evenflow.solve(problem, **options).summary["actors"] > 1
