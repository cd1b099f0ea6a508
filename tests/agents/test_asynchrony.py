"""Staleness, activity, drift, lead and sleep, and the record that the monitor keeps of them."""

import itertools
import math
import statistics

import networkx as nx
import numpy as np
import pytest

import evenflow
from agents.pacing import slownesses
from benchmarks.papers.balancing import drift_until
from benchmarks.papers.lockstep import Lockstep
from billboard.memory import MemoryBoard
from coordinator.objectives import OBJECTIVES
from tests.support.commands import cli, cli_json
from tests.support.instances import EXAMPLES, TOWNS, data, towns
from tests.support.roads import braess
from tests.support.runs import on_threads
from tests.support.waiting import until


@pytest.fixture(params=["threads", pytest.param("ray", marks=pytest.mark.processes)])
def launch(request):
    if request.param == "threads":
        return on_threads
    request.getfixturevalue("ray")
    return evenflow.launch


def funnel(demands, links=2):
    """Sources that reach one target through a hub, and from there over equal links."""
    graph = nx.MultiDiGraph([("hub", "end", {"capacity": 10}) for _ in range(links)])
    graph.add_edges_from((f"s{at}", "hub", {"capacity": 1000}) for at in range(len(demands)))
    return evenflow.Problem.from_networkx(graph, {(f"s{at}", "end"): each for at, each in enumerate(demands)})


def record(run):
    run._session.observer.back_up()
    return {name: np.array(column) for name, column in run._session.observer.history.columns().items()}


def test_a_linear_rule_converges_on_fresh_totals_and_oscillates_on_stale_ones(launch):
    def linear(view):
        first, second = (view.loads[path[-1]] for path in view.paths)
        moved = np.clip(0.03 * (first - second), -view.flows[1], view.flows[0])
        return view.flows + np.array([-moved, moved])

    # A few actors can come to rest by chance, once all but two have their whole flow on one link.
    problem, options = funnel([1.5] * 9), {"rule": linear, "actors": 9, "pace": 50, "gap": 1e-9}
    with launch(problem, **options) as run:
        fresh = run.wait(120)
    assert (fresh.status, fresh.value) == ("converged", pytest.approx(13.5 / 20))

    def swings():
        late = (rows := record(run))["gap"][rows["steps"] > 9 * 100] if record(run) else np.empty(0)
        return np.count_nonzero(np.diff(late > 0.2)) >= 4

    with launch(problem, staleness=20, **options) as run:
        until(swings, 120)
        stale = run.stop().summary["staleness"]
    assert fresh.summary["staleness"]["median"] < 20 <= stale["median"] <= stale["most"]


@pytest.mark.parametrize(("actors", "staleness"), [(3, 0), (3, 4), (7, 0), (7, 4)])
def test_the_summary_counts_the_commits_that_a_step_had_not_seen(actors, staleness, monkeypatch):
    """Each commodity counts its steps on a link of its own, so a view tells which steps it holds."""
    unit, seen, commits, counted = 2.0**-20, {}, [], []
    graph = nx.MultiDiGraph((at, -1 - at, {"capacity": c}) for at in range(actors) for c in (9, 0.01))

    def counting(view):
        own = max(path[0] for path in view.paths)
        steps = np.rint(view.loads[1::2] / unit)
        seen[own // 2, steps[own // 2]] = steps.sum() - steps[own // 2]
        return view.flows + unit * np.array([1 if path[0] == own else -1 for path in view.paths])

    class Watched(MemoryBoard):
        def commit(self, slot, incarnation, write, epoch):
            with self._atomic:
                commits.append(slot)
                return super().commit(slot, incarnation, write, epoch)

        def rows(self, table):
            with self._atomic:
                counted[:] = commits if table == "staleness" else counted
                return super().rows(table)

    monkeypatch.setattr("coordinator.engines.threads.MemoryBoard", Watched)
    problem = evenflow.Problem.from_networkx(graph, {(at, -1 - at): 1 for at in range(actors)})
    with on_threads(problem, rule=counting, actors=actors, staleness=staleness, gap=1e-9, pace=200) as run:
        until(lambda: max(record(run).get("rounds", ()), default=0) > 20)
        summary, owner = run.stop().summary, run._session.publisher.job.owner.tolist()
    steps, unseen, rounds, waiting = [-1] * actors, [], 0, set(range(actors))
    for slot in counted:
        if steps[slot] >= 0:  # An actor's first commit only puts its flow on a path.
            unseen.append(sum(steps) - steps[slot] - seen[owner.index(slot), steps[slot]])
        steps[slot] += 1
        if not (waiting := waiting - {slot}):
            rounds, waiting = rounds + 1, set(range(actors))
    assert summary["staleness"] == {"median": statistics.median_low(unseen), "most": max(unseen)}
    assert summary["staleness"]["most"] >= staleness
    assert 20 < summary["rounds"] <= rounds
    assert summary["rounds"] * actors <= summary["steps"] <= len(counted)


@pytest.mark.quick
@pytest.mark.parametrize("staleness", [0, 1, 6])
def test_an_actor_sees_its_own_flow_now_and_the_others_some_steps_ago(staleness):
    views = []

    def creep(view):
        views.append((view.demand, view.flows.copy(), view.loads[[path[-1] for path in view.paths]]))
        return view.flows * 0.9 + view.demand * 0.05

    Lockstep(funnel([4, 2]), "congestion", rule=creep, actors=2, staleness=staleness).play(20)
    ours, theirs = ([view for view in views if view[0] == demand] for demand in (4, 2))
    for step, (_, flows, loads) in enumerate(ours):
        assert loads == pytest.approx(flows + theirs[max(step - staleness, 0)][1])
    assert len(ours) == 20


@pytest.mark.quick
@pytest.mark.parametrize(
    ("objective", "rule", "options"),
    [
        ("congestion", "greedy", {"speed": 10}),
        ("congestion", lambda view: view.flows * 0.99 + view.demand * 0.005, {}),
        ("equilibrium", "replication", {"gap": 1e-12, "speed": 0.01}),
    ],
)
def test_each_agent_of_an_actor_takes_part_by_itself(objective, rule, options):
    graph = nx.MultiDiGraph()
    for at, time in itertools.product(range(20), (1, 3)):
        graph.add_edge(at, -1 - at, capacity=1, free_flow_time=time)
    problem = evenflow.Problem.from_networkx(graph, {(at, -1 - at): 3 for at in range(20)})
    run = Lockstep(problem, objective, rule=rule, activity=0.3, **options)
    loads = [run.certifier.paths(run.play(1)).loads(40)[::2] for _ in range(51)]
    moving = np.count_nonzero(np.abs(np.diff(loads, axis=0)) > 1e-12, axis=1)
    assert moving.mean() == pytest.approx(0.3 * 20, rel=0.15)
    assert moving.max() < 16


@pytest.mark.parametrize(
    ("objective", "options"),
    [
        ("congestion", {}),
        ("congestion", {"rule": "greedy", "speed": 1e4}),
        ("congestion", {"rule": f"{EXAMPLES / 'rules.py'}:drift"}),
        ("throughput", {}),
        ("cost", {}),
        ("fair", {"rule": "upward", "unlimited": True}),
        ("equilibrium", {}),
        ("system-optimum", {"rule": "replication"}),
        ("equilibrium", {"rule": "sampling", "speed": 16, "gap": 0.2}),
    ],
)
def test_every_rule_of_commodities_bears_all_three(objective, options):
    roads = objective in ("equilibrium", "system-optimum")
    problem = evenflow.read("topohub:sndlib/abilene", capacity=3e5) if roads else towns()
    result = evenflow.solve(problem, objective, actors=5, staleness=2, activity=0.5, drift=3, **options)
    assert (result.status, evenflow.verify(problem, result).problems) == ("converged", [])


def test_descent_converges_on_a_backbone_with_many_stale_actors_of_uneven_speed():
    problem = evenflow.read(data("repetita/Geant2012.graph"), data("repetita/Geant2012.0000.demands"))
    result = evenflow.solve(problem, actors=16, staleness=5, drift=10)
    assert (result.status, result.value) == ("converged", pytest.approx(0.9, rel=1e-3))


@pytest.mark.processes
@pytest.mark.usefixtures("ray")
@pytest.mark.large
@pytest.mark.parametrize("gap", [2.7, None])
def test_the_potential_of_greedy_never_rises_within_a_phase_at_its_published_speed(gap):
    problem, kills = funnel([4, 3, 3], links=4), [{"kind": "kill", "at": at} for at in (0.2, 0.6)]
    options = {"epsilon": 1, "gap": gap, "max_hops": 2, "warm_start": evenflow.solve(problem, k_paths=1)}
    with evenflow.launch(
        problem, rule="greedy", actors="each", activity=0.5, drift=10, faults=kills, **options
    ) as run:
        result = run.wait(600)
    rows = {name: np.array(column) for name, column in result.table("metrics").items()}
    within = np.diff(rows["phase"]) == 0
    assert (result.status, rows["value"][0]) == ("converged", pytest.approx(1, rel=0.05))
    assert np.diff(rows["log_potential"])[within].max() <= 1e-12
    assert rows["log_potential"][-1] < rows["log_potential"][np.argmax(within)]
    loads = np.array(result.table("links")["utilization"])
    assert rows["log_potential"][-1] == pytest.approx(math.log((7 ** (loads / rows["mu"][-1])).sum()))


@pytest.mark.quick
def test_drift_spreads_the_speeds_by_the_seed():
    assert sorted(slownesses(8.0, 1, 4)) == pytest.approx([1, 2, 4, 8])
    assert len({tuple(slownesses(8.0, seed, 4)) for seed in range(9)}) > 3
    with on_threads(funnel([1, 2]), rule=lambda view: view.flows[::-1], actors=2, pace=200, drift=50) as run:
        slow = int(np.argmax(slownesses(50.0, 0, 2)))
        until(lambda: run.status()["actors"][1 - slow]["steps"] > 100)
        assert run.status()["actors"][slow]["steps"] <= 2 + 4 * run._session.seconds()


@pytest.mark.quick
@pytest.mark.parametrize(("lead", "least", "most"), [(1, 0, 1), (7, 7, 7), ("any", 100, 200)])
def test_a_router_leads_its_neighbour_by_no_more_than_it_may(lead, least, most):
    graph = nx.DiGraph([(0, 1, {"capacity": 2})])
    problem = evenflow.Problem.from_networkx(graph, {(0, 1): 1})
    run = Lockstep(problem, "delivery", actors=2, lead=lead)
    found = drift_until(run, 100)
    first, second = (ledger.clock.tick for ledger in run.certifier._ledgers(found.entries))
    assert least - 1 <= abs(first - second) <= most
    warnings = " ".join(run.certifier.result_parts(found).warnings)
    assert ("different clocks" in warnings) == (lead == "any")


@pytest.mark.processes
@pytest.mark.usefixtures("ray")
def test_a_sleeping_actor_keeps_its_lease_and_takes_no_steps():
    with evenflow.launch(funnel([1, 2]), rule=lambda view: view.flows[::-1], actors=2, pace=20) as run:

        def actors():
            return run.status()["actors"]

        until(lambda: actors()[0]["steps"] > 3)
        run.inflict("sleep", actor=0, seconds=600)
        until(lambda: actors()[0]["step_age"] > 1)
        before = actors()
        until(lambda: actors()[0]["step_age"] > 8 and actors()[1]["steps"] > before[1]["steps"])
        assert [actors()[0][key] for key in ("alive", "restarts", "steps")] == [True, 0, before[0]["steps"]]


def test_a_sleep_ends_by_itself():
    result = evenflow.solve(towns(), actors=3, faults=[{"kind": "sleep", "share": 1, "seconds": 0.3}])
    assert (result.status, result.summary["faults"][0]["recovery"] >= 0.3) == ("converged", True)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_every_objective_records_rounds_steps_and_congestion_after_its_old_columns(objective):
    requests = evenflow.read(TOWNS[0], EXAMPLES / "requests.csv", undirected=True)
    result = evenflow.solve(requests if objective == "admission" else towns(), objective)
    rows, summary = result.table("metrics"), result.summary
    assert list(rows)[list(rows).index("routed_share") + 1 :][:2] == ["rounds", "steps"]
    assert (rows["rounds"][-1], rows["steps"][-1]) == (summary["rounds"], summary["steps"])
    assert 0 <= summary["rounds"] <= summary["steps"] > 0
    busiest = max(result.table("links")["utilization"])
    if objective == "delivery":  # Its links also carry what only fills queues.
        assert busiest <= rows["congestion"][-1] <= 1 + 1e-9
    else:
        assert rows["congestion"][-1] == pytest.approx(busiest)


def test_the_counts_go_on_after_a_wipe_and_after_a_resume(tmp_path):
    options = {"rule": f"{EXAMPLES / 'rules.py'}:stampede", "actors": 2, "pace": 200, "out": tmp_path}
    with on_threads(towns(), **options) as run:
        until(lambda: run._session.injector.steps.total > 100)
        run.inflict("wipe")
        before = run._session.injector.steps.total
        until(lambda: run._session.injector.steps.total > before + 10)
        result = run.stop()
        run._session.keeper.conclude(result._outcome, finished=False)
        run._session.keeper.checkpoint.close = lambda: None
    assert result.summary["steps"] > before + 10
    with on_threads(towns(), resume=True, **options) as run:
        until(lambda: run._session.injector.steps.total > 10)
        resumed = run.stop()
    assert resumed.summary["steps"] > result.summary["steps"] + 10
    assert np.diff(resumed.table("metrics")["rounds"]).min() >= 0


def test_rounds_outside_an_equilibrium_stop_once_it_is_reached():
    problem = evenflow.read(data("tntp/SiouxFalls_net.tntp"), data("tntp/SiouxFalls_trips.tntp"))
    rows = evenflow.solve(problem, "equilibrium", rule="replication", actors=1, gap=1e-3).table("metrics")
    exact = Lockstep(problem, "equilibrium", rule="replication", gap=1e-3)
    outside = sum(exact.play(1).figures["expensive_in_dags"] > 0.1 for _ in range(100))
    first_inside = np.flatnonzero(np.array(rows["expensive_in_dags"]) <= 0.1)[0]
    assert 0 < outside <= rows["rounds_outside"][-1] == rows["rounds"][first_inside]


@pytest.mark.quick
@pytest.mark.parametrize(("rule", "queues"), [("exponential", 1 + math.log(30)), ("static", math.log(400))])
def test_the_backlog_stands_beside_the_papers_bound(rule, queues):
    problem = evenflow.Problem.from_networkx(nx.DiGraph([(0, 1, {"capacity": 9})]), {(0, 1): 3})
    rows = evenflow.solve(problem, "delivery", rule=rule, actors=1).table("metrics")
    assert max(rows["backlog"]) < rows["backlog_bound"][-1] == pytest.approx(2 * 2 * queues * 8 * 2 * 3 / 0.1)


@pytest.mark.parametrize("objective", ["equilibrium", "system-optimum"])
def test_a_rule_of_ones_own_finds_the_equilibrium_from_the_links_times(objective):
    def follow(view):
        assert np.array_equal(view.times, view.costs) == (objective == "equilibrium")
        costs = np.array([view.costs[path].sum() for path in view.paths])
        flows = view.flows * (1 - 0.2 * (1 - costs.min() / costs))
        flows[costs.argmin()] += view.demand - flows.sum()
        return flows

    result = evenflow.solve(braess(), objective, rule=follow, gap=1e-4)
    assert (result.status, evenflow.verify(braess(), result).problems) == ("converged", [])
    assert result.value == pytest.approx(evenflow.solve(braess(), objective, gap=1e-9).value, rel=2e-4)


def test_a_rule_that_would_not_visibly_move_says_so_at_once_and_its_remedy_works():
    shown = cli("solve", *TOWNS, "--rule", "greedy", "--time-limit", 0.1, code=3)
    advice = next(line for line in shown.stderr.splitlines() if "try --speed" in line)
    speed = advice.partition("try --speed ")[2].partition(",")[0]
    summary = cli_json("solve", *TOWNS, "--rule", "greedy", "--speed", speed)
    assert (summary["status"], any("--speed" in text for text in summary["warnings"])) == ("converged", False)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("objective", "options", "message"),
    [
        ("congestion", {"staleness": -1}, "--staleness"),
        ("congestion", {"activity": 0}, "--activity"),
        ("congestion", {"drift": 0.5}, "factor from 1 to 1,000"),
        ("congestion", {"lead": 3}, "choose delivery"),
        ("delivery", {"lead": 0}, 'if not "any"'),
        ("delivery", {"staleness": 3}, "not an option of --objective delivery"),
        ("fair", {"activity": 0.5}, "add --rule upward"),
    ],
)
def test_bad_values_are_refused(objective, options, message):
    with pytest.raises(evenflow.InputError, match=message):
        evenflow.solve(towns(), objective, **options)
