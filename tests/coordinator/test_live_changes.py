"""Timed changes that overlap, the end of a run with faults, and the bounds on what a long run remembers."""

from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import evenflow
from agents.job import new_job
from billboard.memory import MemoryBoard
from coordinator.faults import log
from coordinator.faults.live_changes import LiveChanges, Made
from coordinator.objectives.publisher import Publisher
from coordinator.objectives.validation import tuning_for
from coordinator.running import session
from coordinator.running.convergence import UNSETTLED
from flowmodel.flows import changes
from flowmodel.flows.changes import apply_change
from tests.support.checker import check
from tests.support.instances import TOWNS_OPTIMUM, towns
from tests.support.runs import on_threads
from tests.support.waiting import until

pytestmark = pytest.mark.quick
PAIRS = [("Harbour", "Summit"), ("Summit", "Quarry"), ("Quarry", "Mill")]
CHANGES = st.one_of(
    st.fixed_dictionaries({"link": st.just("mill-bridge"), "capacity": st.sampled_from([0, 25, 50])}),
    st.fixed_dictionaries({"scale": st.sampled_from([0.3, 2, 7])}),
    st.builds(
        lambda pair, amount: {"source": pair[0], "target": pair[1], "amount": amount},
        st.sampled_from(PAIRS),
        st.sampled_from([0, 5, 40]),
    ),
)


def facts(problem):
    amounts = zip(problem.demands.pairs(), problem.demands.amount.tolist(), strict=True)
    return {pair: amount for pair, amount in amounts if amount} | dict(enumerate(problem.network.capacity))


def test_overlapping_faults_on_a_link_leave_it_as_it_was():
    faults = [
        {"kind": "link", "link": "mill-bridge", "capacity": 0, "seconds": 0.5},
        {"kind": "link", "link": "mill-bridge", "capacity": 50, "at": 0.2, "seconds": 0.6},
    ]
    result = evenflow.solve(towns(), faults=faults)
    check(result, TOWNS_OPTIMUM)
    assert facts(result._outcome.problem) == facts(towns()._model)
    assert evenflow.verify(towns(), result)


@given(st.lists(st.tuples(CHANGES, st.none() | st.integers(1, 6)), max_size=8), st.booleans())
def test_the_problem_is_always_that_of_the_changes_in_force(steps, condensing):
    first, kept, in_force = towns()._model, [], []
    publisher = Publisher(MemoryBoard(), new_job(first, tuning_for("congestion"), 2))
    live = LiveChanges(publisher, kept.append)
    with pytest.MonkeyPatch.context() as patch:
        if condensing:
            patch.setattr(changes, "MOST_CHANGES", 2 - len(first.network.ids))
        for now in range(len(steps) + 7):
            while made := live.due(now):
                live.end(made)
            for change, lasts in steps[now : now + 1]:
                in_force.append(Made(change, lasts and now + lasts))
                live.make(in_force[-1])
            wanted = [made.change for made in in_force if made.until is None or made.until > now]
            assert facts(publisher.job.problem) == pytest.approx(facts(reduce(apply_change, wanted, first)))
            assert facts(reduce(apply_change, publisher.changes, first)) == facts(publisher.job.problem)
            if kept:  # A run that is resumed at any moment goes on alike.
                live = LiveChanges(publisher, kept.append)
                live.restore(kept[-1])
    assert not live.pending


def test_a_long_run_lists_only_its_latest_faults_and_condenses_its_changes(monkeypatch):
    monkeypatch.setattr(log, "MOST_FAULTS", 5)
    monkeypatch.setattr(changes, "MOST_CHANGES", 5)
    with on_threads(towns()) as run:
        for step in range(60):
            run.set_capacity("mill-bridge", 40 + step)
            run.set_demand("Summit", "Quarry", step)
        result = run.wait(60)
    assert [fault.get("amount") for fault in result.summary["faults"]] == [57, None, 58, None, 59]
    assert "only the latest 5 of 120 faults are listed" in result.summary["warnings"]
    assert len(result.summary["changes"]) < 40
    assert evenflow.verify(towns(), result)


@pytest.mark.parametrize("limit", [None, 0.7])
def test_chaos_is_undone_and_healed_before_the_result(limit, monkeypatch):
    monkeypatch.setattr(session, "SETTLE_SECONDS", 120.0)
    monkeypatch.setattr("coordinator.faults.chaos.CHAOS_SECONDS", 1e4)
    with on_threads(towns(), chaos=200, time_limit=limit, actors=3) as run:
        until(lambda: run._session.ending.done() if limit else run._session.injector.changes.pending)
        result = run.stop()
    check(result, TOWNS_OPTIMUM)
    assert facts(result._outcome.problem) == facts(towns()._model)
    assert all(fault["recovery"] is not None for fault in result.summary["faults"])


def test_a_run_that_cannot_settle_says_so(monkeypatch):
    monkeypatch.setattr(session, "SETTLE_SECONDS", 0.0)
    faults = [{"kind": "pause", "share": 1, "seconds": 100}, {"kind": "demand", "scale": 2}]
    result = evenflow.solve(towns(), faults=faults, gap=1e-12, time_limit=1e-3)
    assert result.status == "time-limit"
    assert UNSETTLED in result.summary["warnings"]


def test_a_commodity_that_joins_gets_its_listed_tunnels(tmp_path):
    rows = ["source,target,nodes", "a,b,a > b", "b,c,b > c", "b,c,b > a > c"]
    (tmp_path / "tunnels.csv").write_text("\n".join(rows))
    (tmp_path / "links.csv").write_text("source,target,capacity\na,b,10\nb,c,10\na,c,10\n")
    problem = evenflow.read(tmp_path / "links.csv", {("a", "b"): 1}, undirected=True)
    with on_threads(problem, tunnels=tmp_path / "tunnels.csv") as run:
        run.set_demands({("b", "c"): 8})
        result = run.wait(60)
    check(result, 0.4)
    assert np.allclose([route.flow for route in result.paths("b", "c")], 4, rtol=1e-2)
