"""Where the data is, how a command is timed, and how a table is printed."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

DATA = Path(os.environ.get("EVENFLOW_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data")


def repetita(name: str) -> tuple[Path, Path]:
    """The network and demands files of a REPETITA instance."""
    suffix = ".demands" if name.endswith("_hard") else ".0000.demands"
    return DATA / "repetita" / f"{name}.graph", DATA / "repetita" / f"{name}{suffix}"


def tntp(name: str) -> tuple[Path, Path]:
    return DATA / "tntp" / f"{name}_net.tntp", DATA / "tntp" / f"{name}_trips.tntp"


def timed(*arguments: object) -> dict[str, Any]:
    """The summary of an evenflow command that must reach its target, with its wall time as `command`."""
    began = time.perf_counter()
    command = [sys.executable, "-m", "evenflow", *map(str, arguments), "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} ended with {done.returncode}:\n{done.stderr}")
    return {**json.loads(done.stdout), "command": time.perf_counter() - began}


def table(*header: str) -> None:
    print()
    row(*header)
    row(*["---"] * len(header))


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
