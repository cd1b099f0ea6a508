"""A run's checkpoint, and carrying on from it."""

import json
import shutil

import pytest

import evenflow
from benchmarks.resuming import chain
from flowmodel.results.checkpoint import read_checkpoint
from tests.support.checker import check
from tests.support.commands import cli, python
from tests.support.instances import EXAMPLES, ROOT, TOWNS, TOWNS_OPTIMUM, towns
from tests.support.runs import capacities, on_threads
from tests.support.waiting import until


@pytest.mark.large
@pytest.mark.parametrize("kills", [1, 2])
@pytest.mark.processes
def test_no_acknowledged_change_is_lost_to_sigkill(kills, tmp_path):
    assert all(kill.acknowledged for kill in chain(7, kills, tmp_path))


@pytest.mark.parametrize("objective", ["congestion", "equilibrium", "fair", "delivery"])
def test_a_resumed_run_has_the_changes_the_history_and_the_faults(objective, tmp_path):
    def saved():
        routing = read_checkpoint(tmp_path).routing
        return routing and len(routing.faults["records"]) == 2 and routing

    with on_threads(towns(), objective, tmp_path, actors=2, seed=5) as run:
        run.set_capacity("mill-bridge", 80)
        run.set_demand("Summit", "Quarry", 9)
        earlier = until(saved).metrics["seconds"]
    with on_threads(towns(), objective, tmp_path, resume=True) as run:
        result = run.wait(120)
        assert capacities(run, "mill-bridge") == [80, 80]
    assert (result.status, result.summary["settings"]["seed"]) == ("converged", 5)
    assert result.summary["actors"] == (1 if objective == "fair" else 2)  # `waterfill` is central.
    assert result.table("faults")["kind"] == ["link", "demand"]
    seconds = result.table("metrics")["seconds"].tolist()
    assert seconds[0] == pytest.approx(earlier[0], abs=1e-4)
    assert seconds == sorted(seconds)
    assert evenflow.verify(towns(), result).problems == []


@pytest.mark.quick
def test_a_timed_change_and_a_scenario_go_on_after_a_resume(tmp_path):
    faults = [
        {"kind": "demand", "scale": 2},
        {"kind": "link", "link": "mill-bridge", "capacity": 0, "seconds": 1000},
        {"kind": "demand", "scale": 0.25, "at": 1001},
    ]
    with on_threads(towns(), out=tmp_path, faults=faults) as run:
        until(lambda: capacities(run, "mill-bridge") == [0, 0])
    with on_threads(towns(), out=tmp_path, resume=True, faults=faults) as run:
        assert capacities(run, "mill-bridge") == [0, 0]
    path = tmp_path / "checkpoint" / "run.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"seconds": 2000.0}))
    with on_threads(towns(), out=tmp_path, resume=True, faults=faults) as run:
        check(run.wait(60), TOWNS_OPTIMUM / 2)


def test_an_admission_run_finds_its_log_again(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    problem = evenflow.read(EXAMPLES / "links.csv", undirected=True)
    with on_threads(problem, "admission", tmp_path / "out", rule="strict") as run:
        run.set_capacity("mill-bridge", 50)
        run.request("Mill", "Bridge", 30, id="first")
    with on_threads(problem, "admission", tmp_path / "out", resume=True) as run:
        result = run.wait(60)
    assert [row["id"] for row in result.commodities()] == ["first"]
    assert len(result.summary["changes"]) == 1
    assert evenflow.verify(problem, result)


@pytest.mark.quick
def test_a_checkpoint_is_never_overwritten_shared_or_misapplied(tmp_path):
    with on_threads(towns(), out=tmp_path) as run:
        run.set_capacity("mill-bridge", 80)
        with (
            pytest.raises(evenflow.InputError, match="in use by a live run"),
            on_threads(towns(), out=tmp_path),
        ):
            pass
    for arguments, message in (
        ((*TOWNS, "--scale", 2), "another network or other demands"),
        ((*TOWNS, "--objective", "fair"), "is of --objective congestion"),
    ):
        assert message in cli("run", *arguments, "--resume", tmp_path, code=2).stderr
    with on_threads(towns(), out=tmp_path) as run:
        assert capacities(run, "mill-bridge") == [100, 100]
    assert read_checkpoint(tmp_path / "earlier-checkpoint").run["changes"][0]["capacity"] == 80
    path = tmp_path / "checkpoint" / "run.json"
    whole = path.read_text()
    for text, message in (
        (whole[:50], "is damaged"),
        (whole.replace('"format": 1', '"format": 2'), "upgrade"),
    ):
        path.write_text(text)
        with pytest.raises(evenflow.InputError, match=message):
            read_checkpoint(tmp_path)
    assert "it has no checkpoint" in cli("run", *TOWNS, "--resume", tmp_path / "other", code=2).stderr


@pytest.mark.quick
@pytest.mark.parametrize("damaged", [False, True])
def test_a_stored_checkpoint_of_format_1_resumes(damaged, tmp_path):
    shutil.copytree(ROOT / "tests" / "stored" / "checkpoint-1", tmp_path / "checkpoint")
    if damaged:
        routing = tmp_path / "checkpoint" / "routing.npz"
        routing.write_bytes(routing.read_bytes()[:-100])
    with on_threads(towns(), out=tmp_path, resume=True) as run:
        until(lambda: run._session.state == "converged")
        result = run.stop()
    check(result, 2 * 125 / 150)
    assert any("routing.npz is damaged" in text for text in result.summary["warnings"]) == damaged
    assert len(result.summary["faults"]) == (0 if damaged else 2)


@pytest.mark.quick
def test_a_change_that_cannot_be_written_is_refused(tmp_path):
    code = """
        import pathlib, resource, sys, pytest, evenflow
        from tests.support.instances import towns
        from tests.support.runs import capacities, on_threads

        with on_threads(towns(), out=pathlib.Path(sys.argv[1])) as run:
            resource.setrlimit(resource.RLIMIT_FSIZE, (10, -1))
            with pytest.raises(evenflow.InputError, match="make room"):
                run.set_capacity("mill-bridge", 1)
            print(capacities(run, "mill-bridge"))
            resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
            run.set_capacity("mill-bridge", 2)
    """
    assert python(code, tmp_path, cwd=ROOT) == "[100.0, 100.0]\n"
    assert read_checkpoint(tmp_path).run["changes"] == [{"link": "mill-bridge", "capacity": 2}]
