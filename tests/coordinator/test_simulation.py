"""A short run of the deterministic simulation."""

import pytest

from benchmarks.simulation import PAPERS, RULES, episode
from coordinator.objectives import OBJECTIVES
from coordinator.running.progress import ProgressTracker
from tests.support.commands import python
from tests.support.instances import ROOT

CONGESTION, DELIVERY, STRICT = ("congestion", "descent"), ("delivery", "momentum"), ("admission", "strict")


@pytest.mark.parametrize("seed", sorted({rule: seed for seed, rule in enumerate(RULES)}.values()))
def test_every_fault_heals_and_every_figure_is_true(seed):
    found = episode(seed, faults=6)
    assert found.failure == ""
    assert found.inflicted == 6
    assert found.figures > 0


@pytest.mark.parametrize("of", PAPERS, ids=str)
def test_the_papers_rules_heal_too(of):
    found = episode(1, faults=4, of=of)
    assert (found.failure, found.inflicted) == ("", 4)


@pytest.mark.parametrize(
    ("seed", "most_actors", "of"),
    [
        pytest.param(1044, 5, DELIVERY, id="a router's commit spans a wipe"),
        pytest.param(1060, 5, STRICT, id="an idle admission agent has lost its entry"),
        pytest.param(2488, 5, DELIVERY, id="all routers wait for a damaged posting", marks=pytest.mark.large),
        pytest.param(
            1144,
            8,
            CONGESTION,
            id="a change of demand restarts a round of certifying among many actors",
            marks=pytest.mark.large,
        ),
        pytest.param(1335, 8, CONGESTION, id="idle actors have yet to notice an erased plan"),
    ],
)
def test_rare_orders_of_events(seed, most_actors, of):
    assert episode(seed, most_actors=most_actors, of=of).failure == ""


def test_every_objective_is_simulated_with_its_default_rule():
    assert {(name, objective.default_rule) for name, objective in OBJECTIVES.items()} <= set(RULES)


def test_a_seed_replays_exactly_in_another_process():
    code = "from benchmarks.simulation import episode; print(episode(3, faults=10))"
    assert python(code, cwd=ROOT).strip() == str(episode(3, faults=10))


def test_the_simulation_notices_a_stale_figure(monkeypatch):
    monkeypatch.setattr(ProgressTracker, "withdraw", lambda *_: None)
    assert "is of no snapshot since the last fault" in episode(3).failure
