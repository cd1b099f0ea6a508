"""SIGKILL of the `evenflow` process at seeded moments, amid live changes, each followed by `--resume`.

Every run resumes the one that was killed before it. A copy of each checkpoint is also resumed on threads, to
a result that must have every acknowledged change and pass `verify`.
"""

import contextlib
import os
import random
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import evenflow
from benchmarks.common import DATA, row, table
from coordinator.commands.client import ask
from evenflow._resuming import Keeping
from evenflow._sessions import new_session
from flowmodel.flows.changes import Change, apply_change
from flowmodel.model.problem import Problem
from flowmodel.results.checkpoint import read_checkpoint

NETWORK = "topohub:sndlib/polska"
KILLS, CHAINS, LATEST_KILL = 50, 2, 5.0
DEADLINE = 240.0


class Kill(NamedTuple):
    acknowledged: int
    had_routing: bool
    in_mid_write: bool


def chain(seed: int, kills: int, folder: Path) -> list[Kill]:
    """Kill and resume one run again and again. This raises at the first change that is lost."""
    problem, draw, out, found = evenflow.read(NETWORK), random.Random(seed), folder / "out", []
    expected = problem._model
    for number in range(kills):
        name, sent, acknowledged = f"resuming-{os.getpid()}-{seed}-{number}", list[Change](), list[Change]()
        with _running(name, "--resume" if number else "--out", out) as process:
            sender = threading.Thread(
                target=_send, args=(name, expected, random.Random(draw.random()), sent, acknowledged)
            )
            sender.start()
            _until(acknowledged.__len__, process)
            time.sleep(draw.uniform(0, LATEST_KILL))
        sender.join()
        saved = read_checkpoint(out)
        found.append(Kill(len(acknowledged), saved.routing is not None, any(saved.folder.glob("*.new"))))
        resumed = _resume_copy(problem, out, folder / "copy")
        # The change that was under way at the kill may or may not have been kept.
        choices = [reduce(apply_change, changes, expected) for changes in (acknowledged, sent)]
        if not any(_same(resumed, choice) for choice in choices):
            raise RuntimeError(f"seed {seed}, kill {number}: an acknowledged change is missing")
        expected = resumed
    with _running(name := f"resuming-{os.getpid()}-{seed}", "--resume", out) as process:
        _until(lambda: _state(name) == "converged", process)
        ask(name, None, {"command": "stop"})
        process.wait()
    if not (evenflow.verify(problem, out) and _same(evenflow.load(out)._outcome.problem, expected)):
        raise RuntimeError(f"seed {seed}: the last result is not valid")
    return found


@contextlib.contextmanager
def _running(name: str, *arguments: object) -> Iterator[subprocess.Popen[bytes]]:
    """Start a watched run, and send it SIGKILL when the block ends."""
    command = [sys.executable, "-m", "evenflow", "run", NETWORK, "--watch", "--actors", "2", "--name", name]
    silent = subprocess.DEVNULL
    with subprocess.Popen([*command, *map(str, arguments)], stdout=silent, stderr=silent) as process:
        try:
            _until(lambda: _state(name), process)
            yield process
        finally:
            process.kill()


def _state(name: str) -> str:
    with contextlib.suppress(evenflow.InputError):
        return str(ask(name, None, {"command": "status"})["state"])
    return ""


def _until(condition: Callable[[], object], process: subprocess.Popen[bytes] | None = None) -> None:
    deadline = time.monotonic() + DEADLINE
    while not condition():
        if time.monotonic() > deadline or (process is not None and process.poll() is not None):
            raise RuntimeError("a run has ended or does not come up")
        time.sleep(0.05)


def _send(name: str, problem: Problem, draw: random.Random, sent: list[Change], done: list[Change]) -> None:
    """Send changes, a few of them timed for an hour, until the run is gone."""
    network = problem.network
    with contextlib.suppress(evenflow.InputError):
        while True:
            source, target = draw.sample(network.nodes, 2)
            kind, change = draw.choice(
                list[tuple[str, dict[str, Any]]](
                    [
                        ("link", {"link": draw.choice(network.ids), "capacity": draw.uniform(500, 2000)}),
                        ("demand", {"source": source, "target": target, "amount": draw.uniform(0, 200)}),
                        ("demand", {"scale": draw.uniform(0.99, 1.01)}),
                    ]
                )
            )
            sent.append(change)
            seconds = 3600 if draw.random() < 0.05 else None
            ask(name, None, {"command": "fault", "fault": {"kind": kind, **change, "seconds": seconds}})
            done.append(change)
            time.sleep(draw.choice([0.0] * 9 + [0.3]))  # A pause lets the routing be complete, and be saved.


def _resume_copy(problem: evenflow.Problem, out: Path, copy: Path) -> Problem:
    shutil.rmtree(copy, ignore_errors=True)
    shutil.copytree(out, copy)
    session = new_session(problem, "congestion", {}, None, Keeping(copy, read_checkpoint(copy)))
    run = evenflow.Run(session, "copy")
    _until(lambda: session.state == "converged")
    result = run.stop()
    assert session.keeper is not None
    session.keeper.checkpoint.close()
    if result.status != "converged" or not evenflow.verify(problem, result):
        raise RuntimeError(f"the resumed result is {result.status}, or is not valid")
    return result._outcome.problem


def _same(one: Problem, other: Problem) -> bool:
    return (
        np.array_equal(one.network.capacity, other.network.capacity)
        and one.demands.pairs() == other.demands.pairs()
        and np.array_equal(one.demands.amount, other.demands.amount)
    )


def saving_share(problem: evenflow.Problem, seconds: float, **options: Any) -> float:
    """Return the share of a run's time that goes to saving its routing, under constant faults."""
    with tempfile.TemporaryDirectory() as folder:
        session = new_session(
            problem, "congestion", {"time_limit": seconds, **options}, None, Keeping(Path(folder))
        )
        session.start(watch=True)
        session.ending.result()
        assert session.keeper is not None
        session.keeper.checkpoint.close()
        return session.keeper.saving_seconds / session.seconds()


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(CHAINS) as pool:
        chains = pool.map(lambda seed: chain(seed, KILLS // CHAINS, Path(folder, str(seed))), range(CHAINS))
        kills = [kill for each in chains for kill in each]
    table("Kills", "Acknowledged changes", "Checkpoints with a routing", "Kills in mid-write")
    row(len(kills), *(f"{sum(column):,}" for column in zip(*kills, strict=True)))
    share = saving_share(evenflow.read(DATA / "node-link" / "Kdl.json", gravity=500_000), 60, chaos=0.2)
    print(f"\nNo acknowledged change was lost. On Kdl, saving the routing takes {share:.1%} of the time.")
