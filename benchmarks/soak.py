"""Seeded random faults on Ray and Redis, one after another, with every recovery checked."""

import contextlib
import tempfile
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import psutil

import evenflow
from benchmarks.common import repetita, row, table
from billboard import embedded
from billboard.address import client_for
from coordinator.objectives.checks.result import verify

FAULTS = 500
LONGEST_FAULT = 1.0


class Report(NamedTuple):
    faults: list[dict[str, Any]]
    recovered: int
    checked: int
    """How many snapshots `verify` accepted. It raises at one that it does not."""
    memory: list[tuple[float, float, float]]
    """After each recovery, in MB: the largest actor, the Redis server and the coordinator."""


def soak(problem: evenflow.Problem, faults: int, seed: int, kinds: set[str] | None = None) -> Report:
    memory: list[tuple[float, float, float]] = []
    with evenflow.launch(problem, actors=2, seed=seed) as run, tempfile.TemporaryDirectory() as folder:
        result = run.wait(120)
        while len(memory) < faults:
            fault = run._session.injector.random_fault()
            if kinds is not None and fault.kind not in kinds:
                continue
            seconds = fault.seconds and min(fault.seconds, LONGEST_FAULT)
            run.inflict(fault.kind, **fault._replace(seconds=seconds).fields())
            result = run.wait(120)
            result.save(folder)
            if result.status != "converged" or verify(problem._model, Path(folder)).gap is None:
                raise RuntimeError(f"no recovery from {fault}")
            memory.append(_memory(run))
    records = result.summary["faults"]
    return Report(records, sum(record["recovery"] is not None for record in records), len(memory), memory)


def _memory(run: evenflow.Run) -> tuple[float, float, float]:
    actors = max(psutil.Process(actor["pid"]).memory_info().rss for actor in run.status()["actors"])
    with contextlib.closing(client_for(str(embedded.find(run.name)))) as client:
        server: Any = client.info("memory")
    return actors / 1e6, server["used_memory"] / 1e6, psutil.Process().memory_info().rss / 1e6


def main() -> None:
    problem = evenflow.read(*repetita("Geant2012"))
    report = soak(problem, FAULTS, seed=1)
    print(f"\n{len(report.faults)} faults, {report.recovered} recoveries, {report.checked} verified")
    # A process that is killed starts with fresh memory, which would hide a leak.
    survivors = soak(
        problem, FAULTS // 2, seed=2, kinds={"corrupt", "erase", "erase-shared", "link", "demand"}
    )
    table("Median memory", "Largest actor", "Redis", "Coordinator")
    for name, memory in (("all kinds", report.memory), ("no kills or wipes", survivors.memory)):
        fifth = len(memory) // 5
        for part, samples in (("second fifth", memory[fifth : 2 * fifth]), ("last fifth", memory[-fifth:])):
            row(f"{name}, {part}", *(f"{median(column):.1f} MB" for column in zip(*samples, strict=True)))
