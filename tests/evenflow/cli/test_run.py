"""The whole `run` command, disturbed from outside."""

import json
import os
import re
import shutil
import signal
import tempfile
from pathlib import Path

import psutil
import pytest

from coordinator.engines.kernels import Needs, warm_up
from tests.support.commands import Background, cli, marked_processes
from tests.support.instances import TOWNS, TOWNS_OPTIMUM
from tests.support.sizes import large_but
from tests.support.waiting import until

pytestmark = pytest.mark.processes


@pytest.fixture
def scratch():
    """A folder with a name short enough for Ray's sockets, and an environment that points only there."""
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        yield Path(folder), os.environ | {"TMPDIR": folder, "HOME": folder}


def test_a_run_keeps_to_loopback_and_leaves_nothing(scratch, tmp_path):
    if not shutil.which("strace"):
        pytest.skip("needs strace")
    (folder, env), trace = scratch, tmp_path / "trace"
    strace = (
        "strace",
        "-f",
        "-qq",
        "--seccomp-bpf",
        "-e",
        "trace=connect,bind,sendto,sendmsg,sendmmsg",
        "-o",
        trace,
    )
    # A user's own module of that name, in the folder that the command is run from, must not get in the way.
    (tmp_path / "agents.py").write_text("raise ImportError('not the one')")
    env |= {"EVENFLOW_TEST_MARK": str(folder), "PYTHONSAFEPATH": "1"}
    done = cli("run", *TOWNS, "--actors", 2, "--json", prefix=strace, env=env, cwd=tmp_path)
    assert json.loads(done.stdout)["value"] == pytest.approx(TOWNS_OPTIMUM, rel=1e-3)
    addresses = set(
        re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', trace.read_text(errors="replace"))
    )
    assert addresses
    assert addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    assert list(folder.iterdir()) == []
    assert marked_processes(str(folder)) == []


@pytest.mark.parametrize("how", large_but(["ctrl-c", "sigterm", "sigterm while starting"], "ctrl-c"))
def test_an_interrupted_run_writes_its_best_result(how, tmp_path):
    warm_up(Needs("congestion", "greedy"))  # A run that is interrupted while it compiles has no result.
    with Background(*TOWNS, "--rule", "greedy", "--actors", 1, "--out", tmp_path) as run:
        until(lambda: run.status().get("state") == ("starting" if "starting" in how else "converging"), 120)
        run.remember()
        if how == "ctrl-c":
            os.killpg(run.process.pid, signal.SIGINT)
        else:
            run.process.terminate()
        run.finish(130)
        assert run.leftovers() == []
    assert json.loads((tmp_path / "summary.json").read_text())["status"] == "stopped"
    cli("verify", *TOWNS, "--result", tmp_path)


def test_sigkill_of_the_command_leaves_no_process(scratch):
    folder, env = scratch
    with Background(*TOWNS, "--actors", 2, "--watch", env=env) as run:
        run.converged()
        run.send("pause", 0, "--seconds", 100)
        assert len(run.leftovers()) > 8
        run.process.kill()
        until(lambda: not run.leftovers(), 15)
        assert list(folder.iterdir()) == []


@pytest.mark.large
def test_a_watched_run_heals_after_everything(server, tmp_path, ray):
    def healed(also=lambda status: True, optimum=TOWNS_OPTIMUM):
        status = run.converged(also)
        assert status["bound"] * (1 - 1e-9) <= optimum <= status["value"] * (1 + 1e-9) <= optimum * 1.0011
        return status

    def pids(status):
        return [actor["pid"] for actor in status["actors"]]

    def strike(victims, number):
        chosen = pids(healed())[victims]
        for pid in chosen:
            os.kill(pid, number)
        healed(lambda status: not set(chosen) & set(pids(status)))
        return chosen

    with Background(
        *TOWNS, "--actors", 2, "--watch", "--out", tmp_path / "out", redis=server.url, ray=ray
    ) as run:
        for victims in (slice(0, 1), slice(0, 2), slice(2, 3)):
            strike(victims, signal.SIGKILL)
        (sleeper,) = strike(slice(1, 2), signal.SIGSTOP)
        os.kill(sleeper, signal.SIGCONT)
        until(lambda: not psutil.pid_exists(sleeper))
        assert [actor["restarts"] for actor in healed()["actors"]] == [2, 2, 1]

        run.send("link", "mill-bridge", "--capacity", 25)
        narrowed = 125 / 125
        healed(optimum=narrowed)
        server.client.flushall()
        healed(optimum=narrowed)
        for key in server.client.keys(f"{run.name}:*"):
            server.client.set(key, b"\x93garbage\xff")
        healed(optimum=narrowed)
        server.kill()
        server.start()
        healed(optimum=narrowed)

        run.send("link", "mill-bridge", "--restore")
        run.send("demand", "Mill", "Orchard", 50)
        run.send("kill", "monitor")
        assert "no actor 5" in run.send("kill", 5, code=2).stderr
        healed(lambda status: status["age"] is not None and status["age"] < 2, optimum=140 / 200)
        assert "converged: congestion 7" in run.send("status").stdout
        run.send("stop")
        run.finish(0)
    assert server.client.keys() == []
    cli("verify", *TOWNS, "--result", tmp_path / "out")
