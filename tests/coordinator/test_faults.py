"""Scenarios and chaos, on threads, where they are quick."""

import numpy as np
import pytest

import evenflow
from coordinator.monitoring.history import MOST_ROWS, History
from tests.support.checker import check
from tests.support.instances import EVERY_KIND, EXAMPLES, TOWNS_OPTIMUM, towns


def solve(tmp_path, scenario, **options):
    (tmp_path / "faults.toml").write_text(scenario)
    return evenflow.solve(towns(), faults=tmp_path / "faults.toml", actors=3, **options)


def test_a_scenario_runs_to_its_end_and_each_recovery_is_timed(tmp_path):
    result = solve(tmp_path, EVERY_KIND)
    check(result, 2 * TOWNS_OPTIMUM)
    assert len(result.summary["faults"]) == 17
    assert all(fault["recovery"] > 0 for fault in result.summary["faults"])
    assert result.summary["seconds"]["solve"] > 1.1


def test_a_thread_paused_past_its_lease_is_replaced(tmp_path):
    scenario = 'fault = [{kind = "pause", actor = 1, seconds = 9}, {kind = "erase", actor = 1, at = 0.5}]'
    paused, erased = solve(tmp_path, scenario).summary["faults"]
    assert erased["at"] + erased["recovery"] < paused["at"] + 9 <= paused["at"] + paused["recovery"]


def test_the_example_scenario():
    check(evenflow.solve(towns(), faults=EXAMPLES / "faults.toml"), TOWNS_OPTIMUM)


def test_chaos_ends_on_the_problem_that_was_given(tmp_path):
    """Chaos ceases at the first convergence, so this run is made to take a while."""
    (tmp_path / "slow").write_text('fault = [{kind = "delay", share = 1, lag = 0.3, seconds = 1.5}]')
    problem = evenflow.read("topohub:sndlib/germany50", capacity=200)
    result = evenflow.solve(problem, gap=1e-5, actors=4, faults=tmp_path / "slow", chaos=5, seed=4)
    check(result, 129.5 / 200)  # Duesseldorf sends 259 over two links.
    assert result._outcome.problem.network.capacity.tolist() == [200] * 176
    assert len(result.summary["faults"]) > 2
    assert all(fault["recovery"] is not None for fault in result.summary["faults"])


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ('kind = "kil"', 'line 2: kind "kil" is no fault; did you mean "kill"'),
        ('kind = "kill"\nactor = 7', "line 2: there is no actor 7; write 0 to 2"),
        ('kind = "kill"\nat = -1', 'line 2: at "-1" is negative'),
        ('kind = "wipe"\nshare = 1', 'has no field "share"'),
        ('kind = "link"\nlink = "nowhere"\ncapacity = 0', 'line 2: no link has the id "nowhere"'),
        ('kind = "demand"\nsource = "Mill"', "give a source, a target and an amount"),
        ("kind = kill", r"is not TOML.*line 3"),
    ],
)
def test_a_bad_scenario_is_refused_before_the_run(tmp_path, fields, message):
    with pytest.raises(evenflow.InputError, match=message):
        solve(tmp_path, f"\n[[fault]]\n{fields}\n")


def test_the_history_stays_bounded_and_spans_the_run():
    history, copy = History(), History()
    for second in range(20 * MOST_ROWS):
        history.append({"seconds": second, "value": 2.0})
    copy.merge(history.sealed())
    copy.merge(b"garbage")
    seconds = copy.columns()["seconds"]
    assert MOST_ROWS / 2 < len(seconds) <= MOST_ROWS
    assert (seconds[0], seconds[-1]) == (0, 20 * MOST_ROWS - 1)
    assert np.diff(seconds).max() < seconds[-1] / 100
