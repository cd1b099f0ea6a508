"""Signals, and what a run leaves of its host's settings."""

import json
import os
import signal

import pytest

import evenflow
from coordinator.engines.ray import memory
from tests.support.commands import Background, cli, python
from tests.support.instances import ROOT, TOWNS
from tests.support.pages import state_of
from tests.support.waiting import until

pytestmark = pytest.mark.processes
GEANT = ("topohub:topozoo/Geant2012", "--gravity", "1000", "--capacity", "100")


def line_with(process, text):
    return next(line for line in process.stderr if text in line)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_listing_paths_shows_progress_also_on_the_page_and_can_be_interrupted(number):
    with Background(*GEANT, "--k-paths", 10_000, "--dashboard", 0) as run:
        address = line_with(run.process, "Dashboard: ").split()[-1]
        line_with(run.process, "Listing the 10,000 shortest paths")
        assert "Listing the 10,000" in state_of(address)["phases"][0]
        run.process.send_signal(number)
        run.finish(130)


def test_compiling_shows_progress_and_can_be_interrupted(tmp_path):
    env = os.environ | dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"), str(tmp_path))
    with Background(*TOWNS, "--time-limit", 100, env=env) as run:
        line_with(run.process, "Starting on Ray")
        line_with(run.process, "evenflow is compiling kernels")
        line_with(run.process, "Compiling kernel ")
        run.remember()
        run.process.terminate()
        run.finish(130)
        until(lambda: not run.leftovers())
    assert run.out == ""


def test_sigterm_gives_a_result_however_long_stopping_takes(tmp_path, ray):
    """Stopping waits for the faults to settle, and so for a silent actor to lose its lease."""
    with Background(*TOWNS, "--actors", 1, "--watch", "--chaos", 1e-9, "--out", tmp_path, ray=ray) as run:
        os.kill(run.converged()["actors"][0]["pid"], signal.SIGSTOP)
        run.send("demand", "--scale", 2)
        run.process.terminate()
        run.finish(130)
    assert json.loads((tmp_path / "summary.json").read_text())["changes"] == [{"scale": 2}]
    cli("verify", *TOWNS, "--result", tmp_path)


@pytest.mark.parametrize("first", ["import ray", "pass"])
@pytest.mark.large
def test_launch_leaves_the_hosts_signal_handlers_and_ray_settings(first):
    code = f"""
        import ctypes, json, os, signal
        {first}
        import evenflow
        from tests.support.instances import towns

        def handlers():
            found = []
            for number in (signal.SIGTERM, signal.SIGINT, signal.SIGABRT, signal.SIGSEGV):
                ctypes.CDLL(None).sigaction(int(number), None, action := (ctypes.c_void_p * 32)())
                found.append(action[0])
            return found, dict(os.environ)

        os.environ.pop("PYTHONBREAKPOINT", None)
        signal.signal(signal.SIGTERM, print)
        before = handlers()
        with evenflow.launch(towns(), actors=1) as run:
            run.wait(120)
            assert handlers() == before
            import psutil
            server = next(p for p in psutil.Process().children() if "gcs_server" in p.name())
            assert server.environ()["RAY_AUTH_MODE"] == "token"
        assert handlers() == before
        from ray._private import ray_constants as constants, worker
        from ray._private.authentication.authentication_utils import is_token_auth_enabled
        print(constants.ENABLE_RAY_CLUSTER, constants.RAY_DISABLE_FAILURE_SIGNAL_HANDLER, end=" ")
        print(worker._worker_logs_enabled, is_token_auth_enabled())
    """
    assert python(code, cwd=ROOT, env=os.environ | {"RAY_AUTH_MODE": "disabled"}) == "True False True False\n"


def test_too_many_actors_for_the_memory_get_a_clear_error():
    limited = ("sh", "-c", 'ulimit -v 3000000; exec "$@"', "sh")
    assert "--actors" in cli("solve", *GEANT, "--actors", 1024, prefix=limited, code=2).stderr


def test_actors_that_cannot_fit_a_memory_cap_are_refused_before_ray_starts(tmp_path, monkeypatch):
    (tmp_path / "cap").write_text("2000000000\n")
    monkeypatch.setattr(memory, "GROUP_LIMITS", [tmp_path / "cap"])
    run = evenflow.launch(evenflow.read(GEANT[0], gravity=1000, capacity=100), actors=1024)
    with pytest.raises(evenflow.InputError, match=r"ask for at most [1-4]\d,"), run:
        run.wait(60)
