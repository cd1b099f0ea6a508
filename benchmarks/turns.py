"""What turns' penalties and elastic demand add to the time of an equilibrium."""

import csv
import statistics
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import row, table, timed, tntp
from flowmodel.formats.read import ReadOptions, read_problem
from flowmodel.model.turns import turns_at

WEIGHTS = {"ChicagoSketch": ("--toll-factor", 0.02, "--distance-factor", 0.04), "Austin_sdb": ()}
SHARE, LONGEST, ELASTICITY = 0.2, 0.5, 0.5
SLOW = 5.0
"""A run of over this many seconds is not repeated, and a network that takes so long is not made elastic."""


def write_turns(name: str, path: Path) -> int:
    """Give a random penalty to every turn at SHARE of the junctions, and return how many those are."""
    network, draw = read_problem(*tntp(name), ReadOptions()).network, np.random.default_rng(1)
    junctions = np.flatnonzero(
        (np.bincount(network.head, minlength=len(network.nodes)) > 1) & network.through
    )
    first, second = turns_at(network, draw.choice(junctions, int(SHARE * len(junctions)), replace=False))
    with path.open("w", newline="") as file:
        rows = zip(first.tolist(), second.tolist(), draw.uniform(0, LONGEST, len(first)), strict=True)
        csv.writer(file).writerows(
            [
                ("from_link", "to_link", "penalty"),
                *((network.ids[a], network.ids[b], cost) for a, b, cost in rows),
            ]
        )
    return len(first)


def _seconds(*arguments: object) -> float:
    found = [timed("solve", *arguments)["seconds"]["solve"]]
    found += [timed("solve", *arguments)["seconds"]["solve"] for _ in range(4 * (found[0] < SLOW))]
    return float(statistics.median(found))


def main() -> None:
    table("Network", "Plain", "Turns", "With their penalties", "Ratio", "Elastic too", "Ratio")
    for name, weights in WEIGHTS.items():
        with tempfile.TemporaryDirectory() as folder:
            turns, base = Path(folder, "turns.csv"), Path(folder, "base")
            count, plain = (
                write_turns(name, turns),
                (*tntp(name), *weights, "--objective", "equilibrium", "--gap", 1e-6),
            )
            usual, cells = _seconds(*plain), [f"{count:,}"]
            variants: list[tuple[object, ...]] = [("--turns", turns)]
            if usual < SLOW:
                timed("solve", *plain, "--out", base)
                variants.append(("--turns", turns, "--elasticity", ELASTICITY, "--base", base))
            for seconds in (_seconds(*plain, *each) for each in variants):
                cells += [f"{seconds:.2f} s", f"{seconds / usual:.1f}"]
        row(name, f"{usual:.2f} s", *(*cells, "", "")[:5])
