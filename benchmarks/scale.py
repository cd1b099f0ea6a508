"""Millions of commodities: time, memory, threads and growth, beside HiGHS on the far smaller Cogentco."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import DATA, repetita, row, table, timed
from benchmarks.congestion import highs_twice
from flowmodel.formats.read import Shaping, read_problem

TOTAL = 500_000
KDL = DATA / "node-link" / "Kdl.json"


def typical(*arguments: object, repeats: int = 3) -> dict[str, Any]:
    """The run of median solving time."""
    return sorted((timed(*arguments) for _ in range(repeats)), key=lambda run: run["seconds"]["solve"])[
        repeats // 2
    ]


def main() -> None:
    peers = [peer.seconds for peer in highs_twice(read_problem(*repetita("Cogentco"), Shaping()))]
    print(f"\nHiGHS on Cogentco: {peers[0]:.1f} s, and {peers[1]:.1f} s at its best.")
    with tempfile.TemporaryDirectory() as folder:
        large(Path(folder), peers)
        growth(Path(folder))


def large(folder: Path, peers: list[float]) -> None:
    table("Network", "`solve`", "Over HiGHS's", "Memory", "Writing", "`run`", "Recovery from a kill")
    (folder / "kill").write_text('fault = [{kind = "kill", actor = 0, at = 1}]')
    bare = timed("solve", *repetita("Abilene"))
    importing = bare["command"] - bare["seconds"]["total"]
    for name, repeats in (("Kdl", 3), ("ASN2k", 1)):
        inputs = (KDL.with_stem(name), "--gravity", TOTAL, "--out", folder / "out")
        here, there = (
            typical("solve", *inputs, repeats=repeats),
            timed("run", *inputs, "--faults", folder / "kill"),
        )
        seconds, writing = here["seconds"]["solve"], here["command"] - here["seconds"]["total"]
        writing -= importing
        ratios = ", ".join(f"{seconds / peer:.2f}" for peer in peers)
        live = f"{there['seconds']['solve']:.1f} s", f"{there['faults'][0]['recovery']:.1f} s"
        row(name, f"{seconds:.1f} s", ratios, f"{here['memory'] / 1e9:.2f} GB", f"{writing:.1f} s", *live)


def growth(folder: Path) -> None:
    problem = read_problem(KDL, None, Shaping(gravity=TOTAL))
    demands, numbers = problem.demands, np.array([int(name) for name in problem.network.nodes])
    chosen, matrix = np.random.default_rng(1).random(len(demands)) < 0.1, np.zeros((len(numbers),) * 2)
    matrix[numbers[demands.source[chosen]], numbers[demands.target[chosen]]] = 10 * demands.amount[chosen]
    np.save(folder / "tenth.npy", matrix)
    whole = (KDL, "--gravity", TOTAL)
    runs = {
        "All commodities, two threads": typical("solve", *whole, "--actors", 2),
        "All commodities, one thread": typical("solve", *whole, "--actors", 1),
        "A random tenth, two threads": typical("solve", KDL, folder / "tenth.npy", "--actors", 2),
    }
    table("Kdl", "`solve`", "Memory")
    for name, run in runs.items():
        row(name, f"{run['seconds']['solve']:.2f} s", f"{run['memory'] / 1e9:.2f} GB")
