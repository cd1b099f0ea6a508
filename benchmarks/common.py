"""Where the data is, how a command is timed, and how a table is printed."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

DATA = Path(
    os.environ.get("EVENFLOW_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data"
).resolve()

HARD_OPTIMA = {
    "ring": (0.6, 0.6),
    "wheel": (2 / 9, 2 / 9),
    "jelly64p": (0.5488092, 0.5488092),
    "jelly200p": (0.653307, 0.653314),
    "jelly200a": (105.715, 105.725),
    "torus24": (3.18748, 3.18751),
    "cube8": (0.546873, 0.546876),
    "fat16": (42.28508, 42.28508),
    "planned60": (0.8246153, 0.8246153),
    "planned150": (0.822474, 0.822474),
    "planned400": (0.82311, 0.82317),
    "wide200": (2.76125, 2.76127),
    "grid30": (0.51901, 0.51902),
    "grid100": (0.3516, 0.3523),
    "jelly1000p": (0.0, 0.4086),
}
"""The instances with many tight links, each with the range in which its least congestion is known to lie."""


def hard(name: str) -> tuple[Path, Path]:
    return DATA / "hard" / f"{name}.links.csv.gz", DATA / "hard" / f"{name}.demands.csv.gz"


def repetita(name: str) -> tuple[Path, Path]:
    """The network and demands files of a REPETITA instance."""
    suffix = ".demands" if name.endswith("_hard") else ".0000.demands"
    return DATA / "repetita" / f"{name}.graph", DATA / "repetita" / f"{name}{suffix}"


def tntp(name: str) -> tuple[Path, Path]:
    suffix = ".txt" if name == "Austin_sdb" else ".tntp"
    return DATA / "tntp" / f"{name}_net{suffix}", DATA / "tntp" / f"{name}_trips{suffix}"


def timed(*arguments: object, tree: Path | None = None) -> dict[str, Any]:
    """The summary of an evenflow command that must reach its target, with what `measured` gives.

    `tree` is a folder with another commit's sources, which then run in place of these.
    """
    output, cost = measured("-m", "evenflow", *arguments, "--json", tree=tree)
    return {**json.loads(output), **cost}


def measured(*arguments: object, tree: Path | None = None) -> tuple[str, dict[str, float]]:
    """What Python prints when so called; its wall time as `command`, and its peak `memory` in bytes."""
    command, began = [sys.executable, *map(str, arguments)], time.perf_counter()
    environment = {**os.environ, "PYTHONPATH": str(tree)} if tree else None  # Actors on Ray must find it too.
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        process = subprocess.Popen(command, stdout=output, stderr=errors, cwd=tree, env=environment)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        cost = {"command": time.perf_counter() - began, "memory": usage.ru_maxrss * 1024.0}
        for stream in (output, errors):
            stream.seek(0)
        if process.returncode:
            raise RuntimeError(f"{' '.join(command)} failed:\n{errors.read()}")
        return output.read(), cost


def typical(runs: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The run of median solving time."""
    return sorted(runs, key=lambda run: run["seconds"]["solve"])[len(runs) // 2]


tables: list[list[str]] = []
"""The lines of each table that has been printed."""


def table(*header: str) -> None:
    print()
    tables.append([])
    row(*header)
    row(*["---"] * len(header))


def row(*cells: object) -> None:
    tables[-1].append(f"| {' | '.join(map(str, cells))} |")
    print(tables[-1][-1], flush=True)
