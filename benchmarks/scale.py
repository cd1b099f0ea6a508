"""Millions of commodities: time, memory, threads and growth, beside HiGHS on the far smaller Cogentco."""

import contextlib
import os
import shutil
import tempfile
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import redis

from benchmarks.common import DATA, repetita, row, table, timed, typical
from benchmarks.plain_lp import highs_twice
from billboard.embedded import EmbeddedServer
from flowmodel.formats.read import ReadOptions, read_problem

TOTAL, ENGINE_RUNS = 500_000, 5
KDL = DATA / "node-link" / "Kdl.json"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        timed("solve", *repetita("Abilene"), "--out", folder)  # Compiles the kernels if need be.
    peers = [peer.seconds for peer in highs_twice(read_problem(*repetita("Cogentco"), ReadOptions()))]
    print(f"\nHiGHS on Cogentco: {peers[0]:.1f} s, and {peers[1]:.1f} s at its best.")
    with tempfile.TemporaryDirectory() as folder:
        large(Path(folder), peers)
        growth(Path(folder))
    engines()


def large(folder: Path, peers: list[float]) -> None:
    table("Network", "Command", "Solving", "Over HiGHS's", "Memory", "Writing", "Over solving", "Recovery")
    (folder / "kill").write_text('fault = [{kind = "kill", actor = 0, at = 0.5}]')
    for command, faults, repeats in (
        ("solve", (), 3),
        ("run", (), 1),
        ("run", ("--faults", folder / "kill"), 1),
    ):
        bare = _uncounted(timed(command, *repetita("Abilene"), "--actors", 2))
        for name in ("Kdl", "ASN2k"):
            runs = []
            for _ in range(repeats):
                runs.append(
                    timed(command, KDL.with_stem(name), "--gravity", TOTAL, "--out", folder / "out", *faults)
                )
                shutil.rmtree(folder / "out")
            run = typical(runs)
            seconds, writing = run["seconds"]["solve"], median(map(_uncounted, runs)) - bare
            row(
                name,
                f"`{command}`" + ", with a kill" * bool(faults),
                f"{seconds:.2f} s",
                ", ".join(f"{seconds / peer:.2f}" for peer in peers),
                f"{run['memory'] / 1e9:.2f} GB" * (command == "solve"),
                f"{writing:.1f} s",
                f"{writing / seconds:.2f}",
                "".join(f"{fault['recovery']:.1f} s" for fault in run["faults"]),
            )


def _uncounted(run: dict[str, Any]) -> float:
    """The part of a command that its summary cannot count: importing, ending, and writing the result."""
    return float(run["command"] - run["seconds"]["total"])


def growth(folder: Path) -> None:
    problem = read_problem(KDL, None, ReadOptions(gravity=TOTAL))
    demands, numbers = problem.demands, np.array([int(name) for name in problem.network.nodes])
    chosen, matrix = np.random.default_rng(1).random(len(demands)) < 0.1, np.zeros((len(numbers),) * 2)
    matrix[numbers[demands.source[chosen]], numbers[demands.target[chosen]]] = 10 * demands.amount[chosen]
    np.save(folder / "tenth.npy", matrix)
    whole = ("solve", KDL, "--gravity", TOTAL)
    commands = {
        "All commodities, two threads": (*whole, "--actors", 2),
        "All commodities, one thread": (*whole, "--actors", 1),
        "A random tenth, two threads": ("solve", KDL, folder / "tenth.npy", "--actors", 2),
    }
    # They alternate, so that noise falls on all alike.
    rounds = [[timed(*command) for command in commands.values()] for _ in range(7)]
    runs = [typical(each) for each in zip(*rounds, strict=True)]
    table("Kdl", "`solve`", "Over the first", "Memory")
    for name, run in zip(commands, runs, strict=True):
        seconds = run["seconds"]["solve"]
        row(
            name,
            f"{seconds:.2f} s",
            f"{seconds / runs[0]['seconds']['solve']:.2f}",
            f"{run['memory'] / 1e9:.2f} GB",
        )


def engines() -> None:
    """Time ASN2k on both engines alternately, and find the longest command that Redis ran."""
    table("ASN2k", "`solve`", "`run`", "Ratio", "Longest Redis command")
    inputs, runs = (KDL.with_stem("ASN2k"), "--gravity", TOTAL), []
    with contextlib.closing(EmbeddedServer(f"scale-{os.getpid()}")) as server:
        client: Any = redis.Redis.from_url(server.url)
        client.config_set("slowlog-log-slower-than", 5000, "slowlog-max-len", 10_000)
        for _ in range(ENGINE_RUNS):
            runs.append([timed("solve", *inputs), timed("run", *inputs, "--redis", server.url)])
        longest = max((entry["duration"] for entry in client.slowlog_get(10_000)), default=0) / 1e3
    on_threads, on_ray = (typical(each)["seconds"]["solve"] for each in zip(*runs, strict=True))
    row("Median", f"{on_threads:.2f} s", f"{on_ray:.2f} s", f"{on_ray / on_threads:.2f}", f"{longest:.0f} ms")
