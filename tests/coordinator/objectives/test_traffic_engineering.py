"""Throughput, cost, priorities, preloads and shared capacities, as users meet them."""

import io
import json
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evenflow
from benchmarks import capacity_lp
from benchmarks.families import FAMILIES, FIRST_REPORTED_SEED, instance
from tests.flowmodel.test_cases import read, solved
from tests.support.capacities import backbone, judge, problem_of, utilizations
from tests.support.commands import cli
from tests.support.instances import EVERY_KIND, TOWNS, loaded, repetita, towns
from tests.support.runs import on_threads
from tests.support.sizes import large_but

seeds = st.integers(0, 10**6)
LOADS = {"throughput": 3.0, "cost": 1 / 1.05}
FAIR_RULES = ("waterfill", "upward", "exact")


def from_text(links, demands, **options):
    return evenflow.read(io.StringIO(links), io.StringIO(demands), **options)


def totals(result):
    return [tier["value"] for tier in result.summary["priorities"]]


def test_short_demands_go_before_a_long_one():
    result = solved(read("max-total-flow", "links.csv", "demands.csv"), "throughput")
    assert result.value == pytest.approx(20, rel=1e-3)
    assert result.table("commodities")["routed"] == pytest.approx([10, 10, 0], abs=0.02)


@pytest.mark.parametrize(
    ("objective", "rule"), [("throughput", "descent"), *(("fair", r) for r in FAIR_RULES)]
)
def test_the_more_important_demand_is_served_first(objective, rule):
    result = solved(read("priority-ignored", "links.csv", "demands.csv"), objective, rule=rule)
    assert result.table("commodities")["routed"] == pytest.approx([8, 2], rel=1e-3)
    assert list(result.table("commodities")["priority"]) == [1, 7]
    assert totals(pickle.loads(pickle.dumps(result))) == pytest.approx([8, 2], rel=1e-3)


@pytest.mark.parametrize("family", large_but(FAMILIES, *list(FAMILIES)[::3]))
@pytest.mark.parametrize("objective", LOADS)
def test_every_family_agrees_with_highs(objective, family):
    problem = loaded(instance(family, 16, FIRST_REPORTED_SEED), LOADS[objective])
    for actors in (1, 2, 8):
        judge(solved(problem, objective, actors=actors))


@settings(max_examples=80)
@given(
    seeds,
    st.sampled_from([("throughput", 6, 0), ("throughput", 12, 3), ("cost", 0.6, 0), ("cost", 1.3, 0)]),
    st.booleans(),
    st.booleans(),
    st.sampled_from([1, 0.9]),
    st.sampled_from([None, 2]),
)
def test_any_mix_of_options_agrees_with_highs(seed, kind, preloaded, shared, limit, k_paths):
    problem = problem_of(seed, *kind[1:], preloaded)
    result = evenflow.solve(
        problem, kind[0], actors=2, shared_capacity=shared, max_utilization=limit, k_paths=k_paths
    )
    judge(result)
    assert evenflow.verify(problem, result).problems == []


@pytest.mark.parametrize(("hops", "carried"), [(1, 10), (2, 14), (3, 15)])
def test_a_hop_limit_bounds_what_is_carried(hops, carried):
    links = "source,target,capacity\na,b,10\na,c,4\nc,b,4\na,d,1\nd,e,1\ne,b,1\n"
    result = solved(from_text(links, "source,target,demand\na,b,99\n"), "throughput", max_hops=hops)
    assert result.value == pytest.approx(carried, rel=1e-3)


@settings(max_examples=30)
@given(seeds, st.booleans(), st.booleans())
def test_congestion_counts_preloads_and_shared_capacities(seed, preloaded, shared):
    result = solved(problem_of(seed, 2, preloaded=preloaded), actors=2, shared_capacity=shared)
    outcome = result._outcome
    assert result.value == pytest.approx(max(utilizations(outcome.problem, outcome.paths)))
    assert (
        result.bound * (1 - 1e-6)
        <= capacity_lp.least_congestion(outcome.problem).value
        <= result.value * (1 + 1e-6)
    )


@pytest.mark.parametrize("options", [{}, {"rule": "greedy", "speed": 1000}, {"max_paths": 1}])
def test_both_directions_and_the_preload_fill_one_capacity(options, tmp_path):
    problem = from_text(
        "source,target,capacity,preload\na,b,10,1\n", "source,target,demand\na,b,3\nb,a,4\n", undirected=True
    )
    assert solved(problem, **options).value == pytest.approx(0.5)
    solved(problem, shared_capacity=True, **options).save(tmp_path)
    links = evenflow.load(tmp_path).table("links")
    assert (list(links["flow"]), list(links["utilization"])) == ([3, 4], pytest.approx([0.8, 0.8]))
    assert list(links)[-3:] == ["ecmp_flow", "preload", "shares_with"]


def test_the_terminal_lists_all_that_uses_a_capacity(tmp_path):
    (links := tmp_path / "links.csv").write_text("source,target,capacity,preload\na,b,10,1\n")
    (demands := tmp_path / "demands.csv").write_text("source,target,demand\na,b,3\nb,a,4\n")
    assert "50.00%  4 + 1 preload of 10" in cli("solve", links, demands, "--undirected").stdout
    shared = cli("solve", links, demands, "--undirected", "--shared-capacity")
    assert "80.00%  4 + 3 opposite + 1 preload of 10" in shared.stdout


def test_sharing_needs_links_that_run_both_ways_with_one_capacity():
    demands = "source,target,demand\na,b,3\nb,a,4\n"
    listed = solved(from_text("source,target,capacity\na,b,10\nb,a,10\n", demands), shared_capacity=True)
    assert listed.value == pytest.approx(0.7)
    assert "1 pair of opposite links" in listed.summary["warnings"][0]
    for links, message in (
        ("source,target,capacity\na,b,10\nb,a,20\n", "pass --undirected"),
        ("source,target,capacity_ab,capacity_ba\na,b,10,20\n", "has the capacities 10 and 20"),
    ):
        with pytest.raises(evenflow.InputError, match=message):
            evenflow.solve(from_text(links, demands), shared_capacity=True)


@pytest.mark.parametrize(
    ("objective", "options", "flow"),
    [
        ("throughput", {"max_utilization": 0.9}, 5),
        ("fair", {"max_utilization": 0.9}, 5),
        ("admission", {"rule": "strict"}, 3),
    ],
)
def test_only_the_room_beside_the_preload_is_used(objective, options, flow):
    links = "source,target,capacity (Gbps),preload (Mbps)\na,b,10,4000\na,c,5,5000\nc,b,5,\n"
    problem = from_text(links, "source,target,demand\na,b,3\na,b,3.5\n")
    result = solved(problem, objective, **options)
    table = result.table("links")
    assert list(table["capacity"]) == [10, 5, 5]
    assert table["flow"] == pytest.approx([flow, 0, 0], rel=1e-3)
    assert table["utilization"] == pytest.approx([(flow + 4) / 10, 1, 0], rel=1e-3)
    assert any("no room on 1 link: a-c" in warning for warning in result.summary["warnings"])


def test_routers_deliver_beside_the_preload():
    problem = from_text(
        "source,target,capacity,preload\na,b,10,8\na,c,10,\nc,b,10,\n", "source,target,demand\na,b,8\n"
    )
    assert solved(problem, "delivery").table("links")["flow"][0] <= 2 + 1e-9


def test_the_system_optimum_counts_only_the_routed_traffic():
    """The marginal costs are 14 + x / 50 and 10 + (1000 - x) / 50."""
    result = solved(read("preload-ignored", "links.csv", "trips.csv"), "system-optimum", gap=1e-10)
    assert result.table("links")["flow"] == pytest.approx([400, 600])
    assert result.value == pytest.approx(400 * 18 + 600 * 16)


def test_a_live_change_is_of_the_whole_capacity_and_of_both_directions():
    problem = from_text(
        "id,source,target,capacity,preload\nx,a,b,10,2\ny,b,a,10,1\n", "source,target,demand\na,b,30\n"
    )
    with on_threads(problem, "throughput", shared_capacity=True, max_utilization=0.5) as run:
        found = [run.wait(120).value]
        for capacity in (20, 0, None):
            run.set_capacity("y", capacity)
            found.append((result := run.wait(120)).value)
            assert evenflow.verify(problem, result).problems == []
    assert found == pytest.approx([2, 7, 0, 2], rel=1e-3)


@pytest.mark.parametrize(("objective", "sign"), [("throughput", 1), ("cost", -1)])
def test_a_price_is_what_a_unit_of_capacity_is_worth(objective, sign):
    graph, demands = backbone(3, 7 if objective == "throughput" else 1.5)
    graph = nx.DiGraph(graph)
    result = solved(evenflow.Problem.from_networkx(graph, demands), objective, gap=1e-7, max_utilization=0.8)
    prices = result.table("links")["price"]
    assert prices.max() > 0.1

    def optimum(link, change):
        other = graph.copy()
        other.edges[link]["capacity"] += change
        model = evenflow.Problem.from_networkx(other, demands)._model
        if objective == "cost":
            return -capacity_lp.least_cost(model, model.network.metric, 0.8).value
        return capacity_lp.most_throughput(model, 0.8).value

    for link, price in zip(graph.edges, prices, strict=True):
        gain, loss = ((optimum(link, step) - sign * result.value) / step for step in (0.01, -0.01))
        assert gain - 0.01 <= price <= loss + 0.01


def test_a_cut_that_is_exactly_full_fits():
    links = "source,target,capacity,weight\na,b,10,1\na,c,3,1\nc,b,7,1\na,d,9,4\nd,b,2,1\n"
    result = solved(from_text(links, "source,target,demand\na,b,15\n"), "cost")
    assert result.value == pytest.approx(10 + 3 * 2 + 2 * 5)


def test_what_a_link_costs():
    links = "source,target,capacity,weight,delay,length\na,b,9,5,1,9\na,c,9,1,3,1\nc,b,9,1,4,2\n"
    problem = from_text(links, demands := "source,target,demand\na,b,2\n")
    found = {by: solved(problem, "cost", cost_by=by).value for by in (None, "hops", "delay", "length")}
    assert found == pytest.approx({None: 4, "hops": 2, "delay": 2, "length": 6}, rel=1e-3)
    for other, message in (
        ("source,target,capacity\na,b,9\n", "no link has a delay"),
        ("source,target,capacity,delay\na,b,9,1\nb,a,9,\n", r"no delay on 1 link \(b-a\)"),
        ("source,target,capacity,delay\na,b,9,-1\n", "line 2: delay .* is negative"),
    ):
        with pytest.raises(evenflow.InputError, match=message):
            evenflow.solve(from_text(other, demands), "cost", cost_by="delay")


def test_an_infeasible_problem_says_what_it_would_need(tmp_path):
    done = cli("solve", *TOWNS, "--objective", "cost", "--max-utilization", 0.5, "--out", tmp_path, code=3)
    assert "Infeasible" in done.stdout
    result = evenflow.load(tmp_path)
    assert (result.status, result.bound) == ("infeasible", None)
    assert result.summary["needed_utilization"] == pytest.approx(0.625, rel=1e-3)
    assert result.table("links")["utilization"].max() <= 0.5 + 1e-9
    assert "infeasible" in cli("verify", *TOWNS, "--result", tmp_path).stdout.lower()
    summary = result.summary
    for altered in (
        {"needed_utilization": 0.7},
        {"status": "converged"},
        {"settings": summary["settings"] | {"max_utilization": 0.7}},
    ):
        (tmp_path / "summary.json").write_text(json.dumps(summary | altered))
        assert not evenflow.verify(towns(), tmp_path)


def test_a_preload_over_the_limit_is_infeasible():
    problem = from_text(
        "source,target,capacity,preload\na,b,10,0\nb,a,10,12\n", "source,target,demand\na,b,1\n"
    )
    result = evenflow.solve(problem, "cost")
    assert (result.status, result.summary["needed_utilization"]) == ("infeasible", pytest.approx(1.2))
    assert evenflow.verify(problem, result).problems == []


@pytest.mark.parametrize(
    ("objective", "priorities"), [("throughput", 0), ("throughput", 3), ("cost", 0), ("fair", 3)]
)
def test_verify_rejects_tampered_results(objective, priorities, tmp_path):
    problem = problem_of(3, 1.2 if objective == "cost" else 8, priorities, preloaded=True)
    result = solved(problem, objective, max_utilization=0.9)
    columns = [("links", name) for name in list(result.table("links"))[4:]]
    columns += [
        ("paths", "flow"),
        ("commodities", "routed"),
        *[("commodities", "priority")] * bool(priorities),
    ]
    for table, column in (each for each in columns if (objective, each[1]) != ("fair", "price")):
        result.save(tmp_path)
        frame = pd.read_csv(tmp_path / f"{table}.csv", dtype=str)
        row = frame[column].astype(float).idxmax()
        frame.loc[row, column] = str(float(frame[column][row]) * 1.1 + 0.1)
        frame.to_csv(tmp_path / f"{table}.csv", index=False)
        assert not evenflow.verify(problem, tmp_path), column
    result.save(tmp_path)
    summary = result.summary
    alterations = [{"settings": summary["settings"] | {"max_utilization": 0.8}}]
    for key in ("value", "bound", "gap", "offered") if priorities else ():
        tiers = result.summary["priorities"]
        tiers[1][key] = (tiers[1][key] or 0) + 0.5
        alterations.append({"priorities": tiers})
    for altered in alterations:
        (tmp_path / "summary.json").write_text(json.dumps(summary | altered))
        assert not evenflow.verify(problem, tmp_path), altered


@pytest.mark.parametrize(
    ("objective", "rule"), [("throughput", "descent"), *(("fair", r) for r in FAIR_RULES)]
)
@pytest.mark.parametrize("seed", range(3))
def test_the_least_important_demand_does_not_touch_the_others(objective, rule, seed):
    graph, demands = backbone(seed, 6, 3, nodes=12)
    doubled = demands.assign(demand=demands["demand"] * np.where(demands["priority"] == 30, 2, 1))
    first, second = (evenflow.Problem.from_networkx(graph, each) for each in (demands, doubled))
    with on_threads(first, objective, rule=rule) as run:
        before = run.wait(120)
        run.set_demands(doubled)
        live = run.wait(120)
    assert evenflow.verify(first, live).problems == []
    assert live.summary["priorities"][2]["offered"] == pytest.approx(
        2 * before.summary["priorities"][2]["offered"]
    )
    afresh = solved(second, objective, rule=rule, **({"actors": 1} if rule == "upward" else {}))
    gap = before.summary["settings"]["gap"]
    assert totals(live)[:2] == pytest.approx(totals(before)[:2], rel=gap)
    if rule == "upward":  # There are many upward fair flows, and the order of the actors' steps picks one.
        before = solved(first, objective, rule=rule, actors=1)
    assert totals(afresh)[:2] == pytest.approx(totals(before)[:2], rel=gap)


@settings(max_examples=25)
@given(seeds, st.sampled_from(FAIR_RULES), st.sampled_from([3, 10, 30]))
def test_fair_shares_by_priority_are_certified(seed, rule, load):
    graph, demands = backbone(seed, load, 3, preloaded=True)
    result = solved(
        evenflow.Problem.from_networkx(graph, demands), "fair", rule=rule, actors=3, max_utilization=0.9
    )
    assert max(utilizations(result._outcome.problem, result._outcome.paths)) <= 0.9 + 1e-9
    if rule == "exact":
        alone = evenflow.Problem.from_networkx(graph, demands[demands["priority"] == 10])
        assert totals(result)[0] == pytest.approx(
            solved(alone, "fair", rule=rule, max_utilization=0.9).value, rel=1e-4
        )


def test_a_live_change_names_the_priority_where_a_pair_has_several():
    problem = from_text(
        "source,target,capacity\na,b,10\nb,c,10\n",
        "source,target,demand,priority\na,b,4,1\na,b,9,2\nb,c,1,\n",
    )
    with on_threads(problem, "throughput") as run:
        assert 'rows with no priority were given "2"' in run.wait(120).summary["warnings"][0]
        with pytest.raises(evenflow.InputError, match="name one with --class"):
            run.set_demand("a", "b", 1)
        with pytest.raises(evenflow.InputError, match='no class or priority "5"'):
            run.set_demand("a", "b", 1, 5)
        run.set_demand("a", "b", 7, 1)
        run.set_demand("a", "c", 2, 1)
        run.set_demand("b", "c", 20)
        run.inflict("demand", source="a", target="b", amount=0, seconds=0.05, **{"class": 1})
        result = run.wait(120)
    assert totals(result) == pytest.approx([9, 9], rel=2e-3)
    assert evenflow.verify(problem, result).problems == []


def test_a_priority_must_be_a_whole_number():
    problem = from_text("source,target,capacity\na,b,10\n", "source,target,demand,priority\na,b,4,gold\n")
    with pytest.raises(evenflow.InputError, match='line 2: priority "gold" is not a whole number'):
        evenflow.solve(problem, "throughput")


@pytest.mark.parametrize(("objective", "scale"), [("throughput", 2), ("cost", 0.5)])
def test_every_kind_of_fault_heals(objective, scale, tmp_path):
    (tmp_path / "faults.toml").write_text(EVERY_KIND)
    problem = evenflow.read(*TOWNS[:2], undirected=True, scale=scale)
    result = solved(problem, objective, actors=3, faults=tmp_path / "faults.toml")
    judge(result)
    assert all(recovery is not None for recovery in result.table("faults")["recovery"])
    warm = solved(evenflow.read(*TOWNS[:2], undirected=True, scale=2 * scale), objective, warm_start=result)
    assert warm.value == pytest.approx(result.value, rel=2e-3)


@pytest.mark.usefixtures("ray")
@pytest.mark.parametrize("objective", LOADS)
def test_on_ray_with_kills(objective):
    problem = loaded(evenflow.read(*repetita("Geant2012")), LOADS[objective])
    with evenflow.launch(problem, objective, actors=5, faults=[{"kind": "kill", "share": 0.5}]) as run:
        judge(run.wait(120))
        run.inflict("kill", share=0.5)
        run.inflict("demand", scale=0.97)
        result = run.wait(120)
    judge(result)
    assert evenflow.verify(problem, result).problems == []


@pytest.mark.usefixtures("ray")
def test_priorities_on_ray():
    graph, demands = backbone(7, 6, 3, preloaded=True, nodes=12)
    with evenflow.launch(evenflow.Problem.from_networkx(graph, demands), "throughput", actors=5) as run:
        before = run.wait(120)
        run.inflict("kill", share=1)
        run.set_demands(demands.assign(demand=demands["demand"] * np.where(demands["priority"] == 30, 2, 1)))
        after = run.wait(120)
    judge(after)
    assert totals(after)[:2] == pytest.approx(totals(before)[:2], rel=1e-3)
