"""The time and memory to read large tables of demands, beside pandas."""

import subprocess
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.common import measured, row, table
from flowmodel.formats.parsing.rows import MOST_ROWS

NODES = 7072
"""A matrix on this many nodes has 50 million cells."""
ROWS = (1_000_000, 10_000_000)
BLOCK = 100_000
READ = "import evenflow, sys; evenflow.read(*sys.argv[1:])"
PANDAS = "import pandas, sys; pandas.read_csv(sys.argv[1])"


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        links, demands = Path(name, "links.csv"), Path(name, "demands.csv")
        ring = "".join(f"n{node},n{(node + 1) % NODES},100\n" for node in range(NODES))
        links.write_text(f"source,target,capacity\n{ring}")
        table("Demands", "evenflow", "Its memory", "`pandas.read_csv`", "Ratio", "Longest silence")
        for count in ROWS:
            write_rows(demands, count)
            compare(f"{count:,} rows", links, demands)
        write_matrix(demands)
        compare(f"{NODES**2:,} cells", links, demands)
        demands.write_text("source,target,demand\n" + "n1,n2,3\n" * (MOST_ROWS + BLOCK))
        status, moments = inspect(links, demands)
        print(f"\nA table beyond the limit ends with exit code {status} after {moments[-1]:.1f} s.")


def write_rows(path: Path, count: int) -> None:
    draw = np.random.default_rng(count)
    with path.open("w") as file:
        file.write("source,target,demand\n")
        for pairs in draw.choice(NODES**2, count, replace=False).reshape(-1, BLOCK):
            rows = zip(pairs.tolist(), draw.uniform(1, 1000, BLOCK).tolist(), strict=True)
            file.writelines(f"n{pair // NODES},n{pair % NODES},{amount:.3f}\n" for pair, amount in rows)


def write_matrix(path: Path) -> None:
    draw = np.random.default_rng(NODES)
    with path.open("w") as file:
        file.write("".join(f",n{node}" for node in range(NODES)) + "\n")
        for node in range(NODES):
            file.write(f"n{node},{','.join(map(str, draw.integers(0, 100, NODES).tolist()))}\n")


def compare(name: str, links: Path, demands: Path) -> None:
    ours, theirs = measured("-c", READ, links, demands)[1], measured("-c", PANDAS, demands)[1]
    silence = max(later - earlier for earlier, later in pairwise(inspect(links, demands)[1]))
    ratio = ours["command"] / theirs["command"]
    cost = f"{ours['command']:.1f} s", f"{ours['memory'] / 1e9:.2f} GB"
    row(name, *cost, f"{theirs['command']:.1f} s", f"{ratio:.1f}", f"{silence:.1f} s")


def inspect(links: Path, demands: Path) -> tuple[int, list[float]]:
    """Return the exit code of `evenflow inspect`, and the seconds at which it began and printed each line."""
    command = [sys.executable, "-m", "evenflow", "inspect", str(links), str(demands)]
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        moments = [0.0, *(time.perf_counter() - began for _ in process.stdout or ())]
    return process.returncode, moments
