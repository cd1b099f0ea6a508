"""The time from a fresh install, with no kernel compiled, to a command's first figure."""

import os
import subprocess
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path

from benchmarks.common import repetita, row, table

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
COMMANDS = {
    "The README's `solve`": ("solve", EXAMPLES / "links.csv", EXAMPLES / "demands.csv", "--undirected"),
    "`demo`": ("demo",),
    "`solve` on Cogentco": ("solve", *repetita("Cogentco")),
}


def main() -> None:
    table("Command", "First figure", "Longest silence", "With the kernels compiled")
    for name, arguments in COMMANDS.items():
        with tempfile.TemporaryDirectory() as folder:
            cold, warm = (_lines_until_figure(arguments, folder) for _ in range(2))
        silence = max(later - earlier for earlier, later in pairwise(cold))
        row(name, f"{cold[-1]:.1f} s", f"{silence:.1f} s", f"{warm[-1]:.1f} s")


def _lines_until_figure(arguments: tuple[object, ...], folder: str) -> list[float]:
    """Return the seconds at which the command began and printed each line, up to its first figure."""
    command = [sys.executable, "-m", "evenflow", *map(str, arguments), "--out", f"{folder}/out"]
    env = os.environ | dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"), folder)
    began, moments = time.perf_counter(), [0.0]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, env=env) as run:
        for line in run.stderr or ():
            moments.append(time.perf_counter() - began)
            if b": congestion " in line:
                run.communicate()
                return moments
    raise RuntimeError(f"{' '.join(command)} printed no figure")
