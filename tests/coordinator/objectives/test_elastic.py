"""Demand that answers cost, and what a comparison says of trips, tolls and surplus."""

import io
import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import evenflow
from benchmarks.common import tntp
from tests.coordinator.objectives.test_turns import generated, with_turns
from tests.support.files import said, table_rows
from tests.support.roads import city, random_roads
from tests.support.runs import on_threads


def two_links(toll=0, trips="a,b,30\n"):
    """They take 10 + x and 20 + y, so 30 trips split as 20 and 10, and take 30."""
    links = f"id,from,to,coefficients,toll,length\np,a,b,10 1,{toll},2\nq,a,b,20 1,{toll},3\nr,b,a,1 1,0,1\n"
    return evenflow.read(io.StringIO(links), io.StringIO("from,to,trips\n" + trips), toll_factor=2)


def solve(problem, gap=1e-10, **options):
    result = evenflow.solve(problem, "equilibrium", gap=gap, **options)
    assert result.summary["status"] == "converged"
    assert evenflow.verify(problem, result).problems == []
    return result


def flows(result):
    return np.array([row["flow"] for row in table_rows(result, "links")])


def totals(a, b):
    return {row["figure"]: row["change"] for row in evenflow.compare(a, b).summary["totals"]}


@pytest.mark.quick
def test_two_links_match_the_solution_by_hand():
    """With a toll worth 20, d trips cost 35 + d / 2. At an elasticity of 1, d × cost stays 900: d is 20."""
    base = solve(two_links())
    tolled = solve(two_links(10), elasticity=1, base=base)
    assert flows(tolled) == pytest.approx([15, 5, 0])
    expected = {"offered": 30, "routed": 20, "toll_revenue": 200, "vehicle_time": 500, "vehicle_distance": 45}
    assert {name: tolled.summary[name] for name in expected} == pytest.approx(expected)
    assert table_rows(tolled, "commodities")[0]["routed"] == pytest.approx(20)
    surplus, change = -900 * math.log(45 / 30), totals(base, tolled)
    expected = {
        "routed": -10,
        "surplus": surplus,
        "toll_cost": 400,
        "welfare": surplus + 400,
        "vehicle_time": -400,
    }
    assert {name: change[name] for name in expected} == pytest.approx(expected)


def test_a_toll_that_changes_no_choice_is_only_a_transfer():
    change = totals(solve(two_links()), solve(two_links(10)))
    assert (change["total_cost"], change["surplus"], change["toll_revenue"]) == pytest.approx(
        (600, -600, 300)
    )
    assert (change["welfare"], change["vehicle_time"], change["cost_without_tolls"]) == pytest.approx(
        (0, 0, 0), abs=1e-6
    )
    other = evenflow.compare(solve(two_links()), solve(two_links(trips="a,b,31\n"))).summary
    assert "surplus" not in {row["figure"] for row in other["totals"]}
    assert any("demands differ" in warning for warning in other["warnings"])


@pytest.mark.parametrize("elasticity", [1e-6, 0.01, 0.3, 1, 2.5, 10])
@pytest.mark.parametrize(("before", "after"), [(0, 10), (10, 0), (0, 100)])
def test_trips_follow_the_demand_function(elasticity, before, after):
    result = solve(two_links(after), 1e-6, elasticity=elasticity, base=solve(two_links(before)))

    def cost(trips):
        return 2 * after + min(10 + trips, 15 + trips / 2)

    made = optimize.brentq(
        lambda d: d - 30 * (cost(d) / (30 + 2 * before)) ** -elasticity, 0, 1e4, xtol=1e-20
    )
    assert result.summary["routed"] == pytest.approx(made, rel=1e-5)


def test_sioux_falls_matches_a_convex_solver():
    """The peer minimizes the objective over path flows, and adds cheapest paths until it finds none."""
    problem, elasticity = city("SiouxFalls"), 0.6
    base, model = solve(problem), problem._model
    closed = evenflow.read(*tntp("SiouxFalls"), down="10-15")
    result, network, roads = (
        solve(closed, elasticity=elasticity, base=base),
        closed._model.network,
        model.network.roads,
    )
    demand, base_cost = (
        model.demands.amount,
        np.array([row["cost"] for row in table_rows(base, "commodities")]),
    )
    capacity, power = model.network.capacity, 1 - 1 / elasticity
    graph = nx.DiGraph((*ends, {"link": at}) for at, ends in enumerate(network.ends()) if network.usable[at])
    paths, flow, loads = {}, np.empty(0), np.zeros(len(capacity))

    def time(loads):
        return roads.free_flow_time * (1 + 0.15 * (loads / capacity) ** 4)

    def objective(flow):
        loads, share = uses @ flow, np.bincount(owner, flow) / demand + 1e-9
        value = roads.free_flow_time @ (loads + 0.03 * capacity * (loads / capacity) ** 5)
        slope = uses.T @ time(loads) - (base_cost * share ** (-1 / elasticity))[owner]
        return value - (demand * base_cost) @ (share**power - 1) / power, slope

    while True:
        known, now = len(paths), time(loads)
        trees = dict(nx.all_pairs_dijkstra_path(graph, weight=lambda a, b, edge, now=now: now[edge["link"]]))
        for at, (a, b) in enumerate(model.demands.pairs()):
            paths.setdefault((at, *(graph.edges[e]["link"] for e in nx.utils.pairwise(trees[a][b]))))
        if len(paths) == known:
            break
        owner, uses = np.array([path[0] for path in paths]), np.zeros((len(capacity), len(paths)))
        for at, path in enumerate(paths):
            uses[list(path[1:]), at] = 1
        start = np.pad(flow, (0, len(paths) - known)) if known else demand
        options = {"ftol": 1e-15, "gtol": 1e-8, "maxiter": 3000}
        found = optimize.minimize(
            objective, start, jac=True, bounds=optimize.Bounds(0), method="L-BFGS-B", options=options
        )
        flow, loads = found.x, uses @ found.x
    assert result.summary["value"] == pytest.approx(found.fun, rel=1e-8)
    assert flows(result) == pytest.approx(loads, rel=1e-3)
    assert [row["routed"] for row in table_rows(result, "commodities")] == pytest.approx(
        np.bincount(owner, flow), rel=1e-3
    )
    coarse = solve(closed, 1e-2, elasticity=elasticity, base=base).summary
    assert coarse["bound"] <= found.fun <= coarse["value"]

    fixed = flows(solve(closed))
    errors = [
        np.abs(flows(solve(closed, 1e-9, elasticity=e, base=base)) - fixed).max()
        for e in (1e-2, 1e-4, 1e-6, 0)
    ]
    assert errors[0] > 50 * errors[1] > 1000 * errors[2] < 100
    assert errors[3] < 0.01


@pytest.mark.parametrize("seed", range(6))
def test_classes_turns_and_actors_go_with_elastic_demand(seed):
    links, trips, turns, zones = generated(seed)
    base = solve(with_turns(links, trips, {}, zones))
    result = solve(
        with_turns(links, trips, turns, zones), 1e-7, elasticity=0.7, base=base, actors=1 + seed % 2
    )
    rows = pd.DataFrame(table_rows(result, "commodities")).dropna()
    assert rows.routed.to_numpy() == pytest.approx(
        rows.demand * (rows.cost / rows.base_cost) ** -0.7, rel=1e-4
    )


@pytest.mark.parametrize("seed", range(8))
def test_the_base_is_its_own_elastic_equilibrium(seed):
    problem = random_roads(seed, "b2capm")[2]
    base = solve(problem)
    for start in (None, base):
        result = solve(problem, 1e-7, elasticity=0.2 + seed / 4, base=base, warm_start=start)
        assert result.summary["routed"] == pytest.approx(base.summary["routed"], rel=1e-4)


def test_a_live_run_answers_a_closure_and_a_new_pair_stays_fixed():
    with on_threads(
        problem := two_links(), "equilibrium", elasticity=1, base=solve(problem), gap=1e-9
    ) as run:
        run.set_capacity("q", 0)
        run.set_demand("b", "a", 4)
        result = run.wait()
    assert flows(result) == pytest.approx([math.sqrt(925) - 5, 0, 4])
    assert evenflow.verify(problem, result)


def test_verify_finds_trips_that_miss_the_demand_function(tmp_path):
    solve(two_links(10), elasticity=1, base=solve(two_links())).save(tmp_path)
    summary = tmp_path / "summary.json"
    summary.write_text(summary.read_text().replace('"elasticity": 1.0', '"elasticity": 0.9'))
    assert not evenflow.verify(two_links(10), tmp_path)


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"elasticity": 1}, "name its folder with --base"),
        ({"base": "x"}, "add --elasticity"),
        ({"elasticity": -0.5, "base": "x"}, "drop the sign"),
        ({"elasticity": 1, "base": "x", "k_paths": 2}, "every path"),
        ({"elasticity": 1, "base": "x", "rule": "sampling"}, "add --rule descent"),
        ({"elasticity": 1, "base": "x"}, "x is not a result"),
    ],
)
def test_bad_options_are_refused(options, says):
    with pytest.raises(evenflow.InputError, match=says):
        evenflow.solve(two_links(), "equilibrium", **options)


def test_a_base_that_does_not_fit_is_named():
    with pytest.raises(evenflow.InputError, match="name an equilibrium"):
        solve(two_links(), elasticity=1, base=evenflow.solve(two_links(), "system-optimum"))
    result = solve(two_links(trips="a,b,40\nb,a,1\n"), elasticity=1, base=solve(two_links()))
    assert said(result, "no cost for 1 commodity, whose demand stays fixed: b > a")
    assert said(result, "has other trips than these demands")
