"""A short run of the deterministic simulation."""

import pytest

from benchmarks.simulation import RULES, episode
from coordinator.monitoring.progress import ProgressTracker
from tests.support.commands import python
from tests.support.instances import ROOT


@pytest.mark.parametrize("seed", sorted({rule: seed for seed, rule in enumerate(RULES)}.values()))
def test_every_fault_heals_and_every_figure_is_true(seed):
    found = episode(seed, faults=10)
    assert found.failure == ""
    assert found.inflicted == 10
    assert found.figures > 0


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(1044, id="a router's commit spans a wipe"),
        pytest.param(1060, id="an idle admission agent has lost its entry"),
        pytest.param(2488, id="all routers wait for a damaged posting"),
    ],
)
def test_rare_orders_of_events(seed):
    assert episode(seed).failure == ""


def test_a_seed_replays_exactly_in_another_process():
    code = "from benchmarks.simulation import episode; print(episode(3, faults=10))"
    assert python(code, cwd=ROOT).strip() == str(episode(3, faults=10))


def test_the_simulation_notices_a_stale_figure(monkeypatch):
    monkeypatch.setattr(ProgressTracker, "withdraw", lambda *_: None)
    assert "is of no snapshot since the last fault" in episode(3).failure
