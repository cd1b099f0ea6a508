"""`failures`, `replay`, and results that routers can hold."""

import itertools
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evenflow
from coordinator.objectives.checks.result import verify
from flowmodel.flows.churn import moved_share
from flowmodel.flows.lp import least_congestion
from flowmodel.model.paths import paths_from
from flowmodel.results.loading import Damaged
from tests.support.checker import check_routing
from tests.support.commands import cli, cli_json
from tests.support.instances import EXAMPLES, TOWNS, TOWNS_OPTIMUM, data, random_problem, repetita, towns


def without(model, down):
    return replace(
        model, network=replace(model.network, capacity=np.where(down, 0.0, model.network.capacity))
    )


def test_every_failure_of_geant_agrees_with_highs(tmp_path):
    model = evenflow.read(*repetita("Geant2012"))._model
    summary = cli_json("failures", *repetita("Geant2012"), "--out", tmp_path)
    assert len(summary["rows"]) == 61
    for row in summary["rows"]:
        down = np.isin(model.network.ids, row["failure"].rpartition("(")[2].rstrip(")").split(", "))
        assert sorted(model.network.tail[down]) == sorted(model.network.head[down]) != []
        assert (
            row["bound"] * (1 - 1e-6)
            <= least_congestion(without(model, down)).value
            <= row["congestion"] * (1 + 1e-6)
        )
        assert row["congestion"] <= row["bound"] * 1.001 <= row["ecmp"] * 1.001
        graph = nx.DiGraph(
            zip(model.network.tail[~down].tolist(), model.network.head[~down].tolist(), strict=True)
        )
        largest = max(nx.strongly_connected_components(graph), key=len)
        inside = np.isin(model.demands.source, list(largest)) & np.isin(model.demands.target, list(largest))
        assert row["stranded"] == pytest.approx(model.demands.amount[~inside].sum())
    ranks = [(row["stranded"], row["congestion"]) for row in summary["rows"]]
    assert ranks == sorted(ranks, reverse=True)
    assert verify(model, tmp_path).gap <= 1e-3
    assert len((tmp_path / "failures.csv").read_text().splitlines()) == 62
    cli("report", tmp_path)
    assert "Congestion after each failure" in (tmp_path / "report.html").read_text()


def test_nodes_and_groups_fail(tmp_path):
    model = towns()._model
    summary = cli_json("failures", *TOWNS, "--of", "nodes", "--groups", EXAMPLES / "groups.csv")
    rows = {row["failure"]: row for row in summary["rows"]}
    assert len(rows) == 6 + 3
    assert rows["Orchard"]["congestion"] == pytest.approx(rows["Orchard site"]["congestion"], rel=1e-3)
    assert rows["Orchard"]["stranded"] > rows["Orchard"]["cut_off"] == 0
    duct = without(model, np.isin(model.network.ids, ["mill-bridge", "mill-quarry"]))
    assert rows["north duct"]["congestion"] == pytest.approx(least_congestion(duct).value, rel=1e-3)
    (tmp_path / "groups.csv").write_text("srlg,link\nduct,mill-brige\n")
    assert (
        'line 2: no link has the id "mill-brige"; did you mean'
        in cli("failures", *TOWNS, "--groups", tmp_path / "groups.csv", code=2).stderr
    )


@pytest.mark.parametrize("steps", [24, pytest.param(288, marks=pytest.mark.large)])
def test_a_day_of_abilene(steps, tmp_path):
    files = (
        data("sndlib", "native", "abilene.txt"),
        *sorted(data("sndlib", "abilene-20040301").iterdir())[:steps],
    )
    warm, cold = cli_json("replay", *files, "--out", tmp_path), cli_json("replay", *files, "--cold")
    assert [row["gap"] <= 1e-3 for row in warm["rows"]] == [True] * steps
    for step, optimum in ((0, 0.0415058225), (144, 0.0478833435), (287, 0.0569847906))[: 1 + steps // 144]:
        assert (
            warm["rows"][step]["bound"] * (1 - 1e-7)
            <= optimum
            <= warm["rows"][step]["congestion"] * (1 + 1e-7)
        )
    assert warm["replay"]["mean_moved"] < cold["replay"]["mean_moved"]
    assert verify(evenflow.read(files[0], files[-1])._model, tmp_path).gap <= 1e-3
    assert "Traffic moved" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("live", [(), ("--live", "--actors", 1)], ids=["here", "on Ray"])
def test_a_series_whose_pairs_come_and_go(live, tmp_path, request):
    if live:
        request.getfixturevalue("ray")
    model = towns()._model
    matrix = np.zeros((6, 6))
    matrix[model.demands.source, model.demands.target] = model.demands.amount
    np.save(tmp_path / "day.npy", [matrix, 0 * matrix, matrix.T, 2 * matrix])
    options = ("--undirected", "--out", tmp_path / "out", *live)
    summary = cli_json("replay", TOWNS[0], TOWNS[1], tmp_path / "day.npy", *options)
    expected = [TOWNS_OPTIMUM * factor for factor in (1, 1, 0, 1, 2)]
    assert [row["congestion"] for row in summary["rows"]] == pytest.approx(expected, rel=1e-3)
    assert summary["rows"][1]["moved"] <= (0.05 if live else 1e-12)
    if live:
        assert "Valid" in cli("verify", *TOWNS, "--result", tmp_path / "out").stdout


def test_traffic_has_moved_only_if_its_splits_have():
    before = paths_from([(0, 1.0, [0]), (0, 1.0, [1, 2]), (1, 5.0, [3])])
    after = paths_from([(0, 6.0, [1, 2]), (0, 2.0, [0]), (1, 1.0, [3]), (2, 1.0, [4])])
    assert moved_share(before, after) == pytest.approx(2 / 10)


@given(st.integers(0, 10**6), st.sampled_from([None, 1, 2]), st.sampled_from([None, 1, 3, 16]))
@settings(max_examples=25)
def test_rounded_splits_keep_their_limits_and_their_cost_is_true(seed, most, units):
    problem = random_problem(seed)
    result = evenflow.solve(problem, max_paths=most, split_units=units, actors=1)
    value, bound = check_routing(problem._model, result._outcome.paths, result._outcome.price)
    assert (result.value, result.gap) == pytest.approx((value, value / bound - 1), abs=1e-9)
    assert result.summary.get("unrounded", value) <= bound * 1.001
    for row in result.commodities():
        splits = np.array([route.split for route in result.paths(row["source"], row["target"])])
        assert len(splits) <= (most or 100)
        assert units is None or splits * units == pytest.approx(np.round(splits * units))


def test_rounding_finds_the_best_single_paths_of_a_small_case_and_verify_checks_the_limits(tmp_path):
    graph = nx.MultiDiGraph([("m", "t", {"capacity": size}) for size in (3, 4, 5)])
    graph.add_edges_from(((source, "m") for source in "abcd"), capacity=100)
    amounts = dict(zip("abcd", (4, 3, 2.5, 1), strict=True))
    problem = evenflow.Problem.from_networkx(graph, {(source, "t"): size for source, size in amounts.items()})
    choices = itertools.product(range(3), repeat=4)
    best = min((np.bincount(choice, list(amounts.values()), 3) / (3, 4, 5)).max() for choice in choices)
    result = evenflow.solve(problem, max_paths=1, actors=1)
    assert (result.status, result.value) == ("converged", pytest.approx(best))
    assert evenflow.solve(problem, max_paths=1, gap=0.01).status == "stalled"
    for option, message in (("max_paths", "more paths than"), ("split_units", "not a multiple")):
        evenflow.solve(problem, **{option: 8}).save(tmp_path)
        assert verify(problem._model, tmp_path).value < best
        summary = tmp_path / "summary.json"
        summary.write_text(summary.read_text().replace(f'"{option}": 8', f'"{option}": 1'))
        with pytest.raises(Damaged, match=message):
            verify(problem._model, tmp_path)


def test_a_result_written_over_a_study_keeps_the_studys_table(tmp_path):
    evenflow.failures(towns()).save(tmp_path)
    table = (tmp_path / "failures.csv").read_text()
    assert "earlier-failures.csv" in cli("solve", *TOWNS, "--out", tmp_path).stderr
    evenflow.failures(towns()).save(tmp_path)
    with pytest.warns(UserWarning, match="earlier1-(failures|worst|cases).csv") as renamed:
        evenflow.solve(towns()).save(tmp_path)
    assert len(renamed) == 3
    assert (tmp_path / "earlier-failures.csv").read_text() == table
    assert evenflow.verify(towns(), tmp_path)
