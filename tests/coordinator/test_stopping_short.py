"""When a run counts as stalled, and what a run that stops short hands over."""

import time

import numpy as np
import pytest

import evenflow
from benchmarks.families import FIRST_REPORTED_SEED, instance
from billboard.board import BoardUnavailable
from coordinator.engines.threads import ThreadEngine
from coordinator.objectives.validation import tuning_for
from coordinator.running import stalls
from coordinator.running.session import Session
from coordinator.running.stalls import LEAST_FRUITLESS, Outage, StallDetector, Work
from coordinator.settings import Settings
from flowmodel.flows.changes import apply_change
from flowmodel.model.travel_times import complete_travel_times
from tests.support.waiting import until

PLENTY = Work(*(10 * least for least in LEAST_FRUITLESS))


def hard_problem():
    return instance("jellyfish", 200, FIRST_REPORTED_SEED)


def after(work, *gaps):
    waiting = StallDetector()
    for gap in gaps:
        waiting.note(gap)
    waiting.count(work)
    return waiting


def test_work_with_no_progress_is_a_stall():
    assert after(PLENTY, 0.5).exhausted


@pytest.mark.parametrize("lacking", Work._fields)
def test_a_compilation_a_crowd_of_actors_or_a_missing_monitor_is_no_stall(lacking):
    assert not after(PLENTY._replace(**{lacking: 3}), 0.5).exhausted


def test_a_long_run_gets_as_long_again():
    waiting = after(PLENTY, 0.5)
    waiting.note(0.4)
    waiting.count(Work(*(1.9 * part for part in PLENTY)))
    waiting.note(0.45)
    assert not waiting.exhausted
    waiting.count(Work(*(2.1 * part for part in PLENTY)))
    assert waiting.exhausted


def test_a_suspension_is_neither_a_stall_nor_an_outage(monkeypatch):
    waiting, outage, later = after(Work(), 0.5), Outage(), time.monotonic() + 3600
    monkeypatch.setattr(stalls.time, "monotonic", lambda: later)
    outage.note(BoardUnavailable())
    assert not waiting.exhausted
    assert not outage.too_long
    for _ in range(31):
        later += 1
        outage.note(BoardUnavailable())
    assert outage.too_long
    assert not outage.hopeless


def test_agents_that_work_in_vain_end_a_run_as_stalled(monkeypatch):
    monkeypatch.setattr(stalls, "LEAST_FRUITLESS", Work(0.01, 5, 1))
    monkeypatch.setattr(stalls, "PROGRESS", 1.0)
    assert evenflow.solve(hard_problem(), gap=1e-12, actors=2).status == "stalled"


@pytest.mark.parametrize("objective", ["congestion", "equilibrium"])
@pytest.mark.parametrize("monitor_dies", [False, True])
def test_a_run_that_stops_short_gives_the_best_that_it_recorded(objective, monitor_dies):
    problem = instance("jellyfish", 500, FIRST_REPORTED_SEED)._model
    if objective == "equilibrium":
        problem = complete_travel_times(apply_change(problem, {"scale": 20}))
    session = Session(ThreadEngine(), problem, Settings(tuning_for(objective, gap=1e-12), 2), 0.0)
    observer = session.observer
    session.start(watch=True)
    try:
        until(lambda: observer._kept is not None and observer.history.columns())
        recorded = observer._kept[1].gap
        for actor in (0, 1):
            session.answer(
                {"command": "fault", "fault": {"kind": "slow", "actor": actor, "factor": 1000, "seconds": 60}}
            )
        if monitor_dies:
            session.answer({"command": "fault", "fault": {"kind": "kill", "actor": "monitor"}})
        session.answer({"command": "fault", "fault": {"kind": "erase", "share": 1}})
    finally:
        session.stop()
    outcome = session.ending.result()
    assert outcome.summary["status"] == "stopped"
    assert outcome.summary["gap"] <= (recorded if monitor_dies else np.nanmin(outcome.metrics["gap"])) * (
        1 + 1e-9
    )
