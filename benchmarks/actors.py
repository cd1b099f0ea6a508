"""An actor per commodity or router on this machine: what each costs, and how long all take."""

import contextlib
import time
from statistics import median

import psutil

import evenflow
from benchmarks.common import repetita, row, table
from coordinator.engines.kernels import Needs, warm_up

THREAD_RUNS = 15


def memory() -> float:
    """Return the bytes of this process and its descendants. A shared page counts once."""
    total = 0
    for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
        with contextlib.suppress(psutil.Error):
            total += process.memory_full_info().pss
    return total


def on_ray(problem: evenflow.Problem, actors: int | str) -> tuple[int, float, float]:
    """Print one row, and return the number of actors, their start-up time and the memory of the run."""
    with evenflow.launch(problem, actors=actors) as run:
        result, used = run.wait(), memory()
        seconds, began = result.summary["seconds"], time.monotonic()
        run.inflict("kill", share=0.5)
        run.inflict("demand", scale=1.1)  # The routing cannot be valid until every actor is back.
        healed = run.wait()
        recovery = time.monotonic() - began
    assert result.status == healed.status == "converged"
    assert evenflow.verify(problem, healed)
    count = result.summary["actors"]
    row(
        count,
        f"{seconds['start']:.1f} s",
        f"{used / 1e9:.2f} GB",
        f"{seconds['solve']:.2f} s",
        f"{recovery:.1f} s",
    )
    return count, seconds["start"], used


def main() -> None:
    problem = evenflow.read(*repetita("Abilene"))
    warm_up(Needs("congestion", "descent"))
    table("Abilene on threads", "Median", "Slowest")
    for actors in (2, "each"):
        times = [
            evenflow.solve(problem, actors=actors).summary["seconds"]["solve"] for _ in range(THREAD_RUNS)
        ]
        row(actors, f"{median(times):.3f} s", f"{max(times):.3f} s")
    table("Actors on Ray", "Start", "Memory", "Solve", "Half killed, and demand changed")
    few, many = on_ray(problem, 2), on_ray(problem, "each")
    count, start, used = (more - less for less, more in zip(few, many, strict=True))
    print(f"\nEach further actor takes {start / count:.2f} s to start, and {used / count / 1e6:.0f} MB.")
    table("Router actors on Geant2012", "Delivered", "Ticks", "Solve")
    with evenflow.launch(evenflow.read(*repetita("Geant2012")), "delivery", actors="each") as run:
        summary = run.wait().summary
    row(
        summary["actors"], f"{summary['value']:.2%}", summary["ticks"], f"{summary['seconds']['solve']:.0f} s"
    )
