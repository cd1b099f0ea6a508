"""Steep prices, demand that only just misses, and results that must not look better than they are."""

import io
import json

import numpy as np
import pytest
from scipy.optimize import brentq

import evenflow
from benchmarks import hard_numbers
from flowmodel.flows.pricing import add_load, link_state_at, travel
from tests.support.bench import Bench
from tests.support.commands import cli, cli_json
from tests.support.instances import ROOT, TOWNS, towns
from tests.support.runs import on_threads
from tests.support.waiting import until


def case(name):
    return ROOT / "tests" / "cases" / name / "links.csv", ROOT / "tests" / "cases" / name / "demands.csv"


def problem_of(links, demands):
    return evenflow.read(io.StringIO(links), io.StringIO(f"source,target,demand\n{demands}\n"))


def verified(problem, objective, status="converged", **options):
    result = evenflow.solve(problem, objective, **options)
    assert result.status == status
    assert evenflow.verify(problem, result).problems == []
    return result


@pytest.mark.parametrize("objective", hard_numbers.OBJECTIVES)
def test_numbers_from_a_thousandth_to_a_billion_agree_with_the_judge(objective):
    cases = {seed: hard_numbers.case(seed) for seed in range(120)}
    seeds = [seed for seed, drawn in cases.items() if (drawn.objective, drawn.actors) == (objective, None)]
    assert {seed: hard_numbers.run(seed).fault for seed in seeds} == dict.fromkeys(seeds, "") != {}


@pytest.mark.parametrize("seed", [115, 151, 194, 324, 344, 409, 547, 577, 793, 842, 872, 3756])
def test_narrow_links_beside_huge_demands_and_demand_that_misses_by_a_hair(seed):
    assert hard_numbers.run(seed).fault == ""


@pytest.mark.parametrize("actors", [None, 3])
def test_a_priority_takes_no_needless_detour_through_the_room_of_the_next(actors):
    result = verified(evenflow.read(*case("needless-detour")), "throughput", actors=actors)
    assert result.value == pytest.approx(30, rel=2e-3)


def test_nor_one_round_a_longer_ring():
    links = "source,target,capacity,weight\nA,B,4,2\nA,C,4,3\nC,D,4,3\nD,B,4,3\n"
    demands = "source,target,demand,priority\nA,B,3.9,1\nA,C,4,2\nC,D,4,3\nD,B,4,3\n"
    problem = evenflow.read(io.StringIO(links), io.StringIO(demands))
    assert verified(problem, "throughput").value == pytest.approx(15.9, rel=2e-3)


def test_three_nodes_with_far_apart_capacities_take_few_rounds():
    bench = Bench(evenflow.read(*case("wide-capacities-slow"), undirected=True)._model, 1)
    value, bound = bench.settle(rounds=100)
    assert bound <= 1.14e7 / (2.79e7 + 15100 + 17100) * (1 + 1e-9) <= value * (1 + 1e-9) <= bound * 1.001


@pytest.mark.parametrize("actors", [None, 3])
def test_a_priority_that_fills_a_cut_leaves_nothing_to_the_next(actors):
    problem = evenflow.read(*case("priorities-stall"), undirected=True)
    first, last = verified(problem, "throughput", actors=actors).summary["priorities"]
    assert first["value"] == pytest.approx(367.005, rel=1e-3)
    assert last["value"] <= 367.005 - first["value"] + 1e-3


def test_a_narrow_link_gets_its_share():
    result = verified(evenflow.read(*case("narrow-link-never-used")), "equilibrium", gap=1e-10)
    assert result.table("links")["flow"][0] == pytest.approx(0.3226, abs=1e-4)


@pytest.mark.parametrize(("capacity", "power"), [(1e-3, 4), (0.1, 12), (1e-4, 1.5)])
def test_however_steep_its_time(capacity, power):
    links = f"source,target,capacity,free_flow_time,b,power\nA,B,{capacity},2,0.15,{power}\nA,B,1e6,30,0,4\n"
    result = verified(problem_of(links, "A,B,1e6"), "equilibrium", gap=1e-6)
    balanced = brentq(lambda used: 2 * (1 + 0.15 * used**power) - 30, 0, 100)
    assert result.table("links")["utilization"][0] == pytest.approx(balanced, rel=1e-3)


@pytest.mark.parametrize("latency", ["bpr", "bpr2", "conical", "mm1"])
def test_a_sliver_of_flow_on_a_large_preload_is_worked_out_exactly(latency):
    result = verified(evenflow.read(*case("verify-cancellation"), latency=latency), "equilibrium")
    assert result.value == pytest.approx(0.001 * result.table("links")["time"][0], rel=1e-6)
    assert latency != "bpr" or result.value == pytest.approx(0.00109841502187, rel=1e-11)


@pytest.mark.parametrize("gain", [1.0, 5.0])
def test_no_price_falls_under_zero_as_a_link_without_free_flow_time_empties(gain):
    """A cycle of negative prices would keep a search going until it overran its heap."""
    links = "source,target,capacity,free_flow_time,length,latency_function,tau\nA,B,10,0,3,akcelik,6\n"
    network, load = evenflow.solve(problem_of(links, "A,B,1"), "equilibrium")._outcome.problem.network, 0.01
    curves = travel(network)._replace(anchor=np.array([load]), gain=np.array([gain]))
    state = link_state_at(curves, np.array([load]))
    add_load(state, 0, -load)
    assert state.price[0] == 0


@pytest.mark.parametrize("actors", [1, 2])
@pytest.mark.parametrize("scale", [1.0, 20.00002 / 20.002])
def test_demand_that_only_just_misses_is_proved_infeasible(scale, actors):
    links, demands = case("barely-infeasible")
    problem = evenflow.read(links, {("A", "B"): 20.002 * scale, ("A", "C"): 1e-9})
    result = verified(problem, "cost", "infeasible", actors=actors)
    assert 1 < result.summary["needed_utilization"] <= 1.0001 * scale + 1e-9
    assert cli_json("solve", links, demands, "--objective", "cost", code=3)["status"] == "infeasible"


def test_a_preload_that_is_over_the_limit_is_named_first():
    shown = cli("solve", *case("unrelated-preload"), "--objective", "cost", "--max-utilization", 0.8, code=3)
    assert shown.stdout.startswith("The preload alone is over the limit on C-D")


@pytest.mark.parametrize("objective", ["congestion", "equilibrium", "throughput", "cost", "fair", "delivery"])
def test_a_run_that_routes_nothing_fails_and_any_unrouted_share_comes_first(objective, tmp_path):
    (tmp_path / "links.csv").write_text("source,target,capacity,free_flow_time\nA,B,10,1\n")
    files, options = (tmp_path / "links.csv", tmp_path / "demands.csv"), ("--objective", objective)
    for rows, code, opening in (
        ("B,A,1", 3, "Nothing was routed: no path leads from B to A"),
        ("A,B,0", 3, "Nothing was routed: there is no demand"),
        ("A,B,4.99\nB,A,0.01", 0, "0.2% of the demand was not routed"),
    ):
        files[1].write_text(f"source,target,demand\n{rows}\n")
        assert cli("solve", *files, *options, "--out", tmp_path / "out", code=code).stdout.startswith(opening)
        assert (evenflow.load(tmp_path / "out").status == "infeasible") == (rows == "B,A,1")
        cli("verify", *files, "--result", tmp_path / "out")


def test_a_live_run_that_no_longer_fits_says_so_with_the_figures_of_its_result():
    with on_threads(towns(), "cost", actors=1) as run:
        run.inflict("demand", scale=3)
        status = until(lambda: (found := run.status())["state"] == "infeasible" and found)
        assert status["routed_share"] < 0.9
        until(lambda: run._session.state == "infeasible")

        def agree():
            summary, status = run.wait(60).summary, run.status()
            shown = status["value"], status["routed_share"]
            return shown == pytest.approx((summary["value"], summary["routed"] / summary["offered"]))

        until(agree)
        run.inflict("demand", scale=1 / 3)
        assert (run.wait(60).status, run.status()["routed_share"]) == ("converged", 1)


@pytest.mark.parametrize(
    ("objective", "file", "old", "new"),
    [
        ("congestion", "nodes.csv", "Harbour,", "Harbor,"),
        ("congestion", "faults.csv", "\nlink,", "\nwipe,"),
        ("congestion", "faults.csv", "mill-bridge,90.0", "mill-bridge,9.0"),
        ("fair", "links.csv", None, None),
    ],
)
def test_verify_refuses_edits_to_the_other_tables(objective, file, old, new, tmp_path):
    faults = [{"kind": "link", "link": "mill-bridge", "capacity": 90}]
    evenflow.solve(towns(), objective, faults=faults).save(tmp_path)
    assert "metrics.csv" in evenflow.verify(towns(), tmp_path).unchecked
    text = (tmp_path / file).read_text()
    if old is None:
        old = text.splitlines()[1]
        new = ",".join([*old.split(",")[:7], "5", *old.split(",")[8:]])
    (tmp_path / file).write_text(text.replace(old, new, 1))
    assert file in evenflow.verify(towns(), tmp_path).problems[0]


def test_a_study_records_its_limit_and_its_table_of_nodes(tmp_path):
    names = towns()._model.network.nodes
    (nodes := tmp_path / "nodes.csv").write_text(
        "node,x,y\n" + "".join(f"{n},{at},1\n" for at, n in enumerate(names))
    )
    options = "--max-utilization", 0.9, "--nodes", nodes, "--out", tmp_path / "out"
    settings = cli_json("failures", *TOWNS, *options)["settings"]
    assert (settings["max_utilization"], settings["nodes"]) == (0.9, str(nodes))
    assert "coordinates" not in cli("verify", *TOWNS, "--result", tmp_path / "out").stdout
    nodes.unlink()
    assert "the coordinates of nodes.csv" in cli("verify", *TOWNS, "--result", tmp_path / "out").stdout


def test_inspect_adds_up_no_rows_that_solve_refuses_to():
    rows = "source,target,demand,time\nHarbour,Mill,5,0\nHarbour,Mill,7,1\n"
    problem = evenflow.read(TOWNS[0], io.StringIO(rows))
    with pytest.raises(evenflow.InputError) as refusal:
        evenflow.solve(problem)
    facts = evenflow.inspect(problem)
    assert (facts["offered"], facts["ecmp_congestion"]) == (None, None)
    assert str(refusal.value) in facts["warnings"][0]


def test_a_fault_that_was_open_at_the_end_is_recovered_from_after_a_resume(tmp_path):
    with on_threads(towns(), out=tmp_path, actors=1) as run:
        run.wait(60)
        run.pause(0, 1000)
        run._session.keeper.conclude(run.stop()._outcome, finished=False)
        run._session.keeper.checkpoint.close = lambda: None
    assert json.loads((tmp_path / "checkpoint" / "run.json").read_text())["ended"]
    with on_threads(towns(), out=tmp_path, resume=True) as run:
        (fault,) = run.wait(60).summary["faults"]
    assert fault["recovery"] > 0
