"""Where the data is, how a command is timed, and how a table is printed."""

import json
import os
import subprocess
import sys
import tempfile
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
    """The summary of an evenflow command that must reach its target, with what `measured` gives."""
    output, cost = measured("-m", "evenflow", *arguments, "--json")
    return {**json.loads(output), **cost}


def measured(*arguments: object) -> tuple[str, dict[str, float]]:
    """What Python prints when so called; its wall time as `command`, and its peak `memory` in bytes."""
    command, began = [sys.executable, *map(str, arguments)], time.perf_counter()
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        process = subprocess.Popen(command, stdout=output, stderr=errors)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        cost = {"command": time.perf_counter() - began, "memory": usage.ru_maxrss * 1024.0}
        for stream in (output, errors):
            stream.seek(0)
        if process.returncode:
            raise RuntimeError(f"{' '.join(command)} failed:\n{errors.read()}")
        return output.read(), cost


def table(*header: str) -> None:
    print()
    row(*header)
    row(*["---"] * len(header))


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
