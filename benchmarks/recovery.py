"""Recovery from each single link failure beside a cold start, and the cost of an idle run."""

import time
from collections import defaultdict
from statistics import median

import numpy as np
import psutil

import evenflow
from agents.job import Job, new_job
from agents.loop import Stepper
from agents.posted_job import publish_job
from benchmarks.common import repetita, row, table
from benchmarks.soak import soak
from benchmarks.startup import empty_actors
from billboard.memory import MemoryBoard
from coordinator.engines.ray.cluster import connect_to_ray
from coordinator.objectives import create_rule
from coordinator.objectives.congestion.certifier import CongestionCertifier
from coordinator.objectives.validation import tuning_for
from flowmodel.flows.changes import apply_change
from flowmodel.flows.churn import moved_share
from flowmodel.model.paths import Paths

ACTORS = 2
TIMED_FAULTS = 100
IDLE_SECONDS = 20.0


def main() -> None:
    problem = evenflow.read(*repetita("Geant2012"))
    failures(new_job(problem._model, tuning_for("congestion"), ACTORS))
    by_kind(problem)
    idle(problem)


def converge(board: MemoryBoard, certifier: CongestionCertifier, to_rest: bool = False) -> tuple[int, Paths]:
    """The commits until the certificate holds, and the flows then. Steps overlap, as on two cores."""
    publish_job(board, certifier.job)
    steppers = [Stepper(board, slot, board.claim(slot), create_rule) for slot in range(certifier.job.slots)]
    proposals = [stepper.propose() for stepper in steppers]
    while True:
        for slot, stepper in enumerate(steppers):
            if (proposal := proposals[slot]) is not None:
                stepper.commit(proposal)
            proposals[slot] = stepper.propose()
            view, entries = board.snapshot()
            assessment = certifier.assess(view, entries, search=True)
            if assessment.holds and (not to_rest or certifier.settled(view)):
                return sum(stepper.steps for stepper in steppers), certifier.paths(assessment)


def failures(job: Job) -> None:
    rows = []
    for link, name in enumerate(job.problem.network.ids):
        board, failed = MemoryBoard(), job.revise(apply_change(job.problem, {"link": name, "capacity": 0}))
        _, intact = converge(board, certifier := CongestionCertifier(job), to_rest=True)
        warm_steps, warm = converge(board, CongestionCertifier(failed, certifier))
        cold_steps, cold = converge(MemoryBoard(), CongestionCertifier(failed))
        forced = intact.loads(len(job.problem.network.ids))[link] / intact.flow.sum()
        rows.append(
            (
                warm_steps,
                cold_steps,
                warm_steps / cold_steps,
                moved_share(intact, warm),
                moved_share(intact, cold),
                forced,
            )
        )
    table(f"Over {len(rows)} single link failures of Geant2012", "Median", "90th percentile")
    names = ["Steps to recover", "Steps of a cold start", "Ratio"]
    names += ["Traffic moved by recovery", "Traffic moved by a cold start", "Traffic on the failed link"]
    for name, column in zip(names, zip(*rows, strict=True), strict=True):
        style = ".1%" if name.startswith("Traffic") else ".3g"
        row(name, f"{median(column):{style}}", f"{np.percentile(column, 90):{style}}")


def by_kind(problem: evenflow.Problem) -> None:
    """Recovery times on Ray and Redis, without the time that a pause, a slow clock or a delay lasts."""
    report = soak(problem, TIMED_FAULTS, seed=3)
    times = defaultdict(list)
    for fault in report.faults:
        lasted = fault.get("seconds", 0.0) if "actors" in fault else 0.0
        times[fault["kind"] + " monitor" * (fault.get("actor") == "monitor")].append(
            fault["recovery"] - lasted
        )
    table("Fault", "Count", "Median recovery", "Slowest")
    for kind, seconds in sorted(times.items()):
        row(kind, len(seconds), f"{median(seconds):.2f} s", f"{max(seconds):.2f} s")


def idle(problem: evenflow.Problem) -> None:
    """The CPU time of this process and all below it."""
    table("Actors", "A converged, watched run", "Ray with as many empty actors", "Difference")
    for actors in (2, 8):
        with connect_to_ray(None, actors + 1):
            with evenflow.launch(problem, actors=actors) as run:
                run.wait(120)
                watched = _cores_used()
            with empty_actors(actors + 1):
                bare = _cores_used()
        row(actors, *(f"{share:.1%} of a core" for share in (watched, bare, watched - bare)))


def _cores_used() -> float:
    time.sleep(IDLE_SECONDS / 4)
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    before = [sum(process.cpu_times()[:2]) for process in processes]
    time.sleep(IDLE_SECONDS)
    spent = (
        sum(p.cpu_times()[:2]) - earlier
        for p, earlier in zip(processes, before, strict=True)
        if p.is_running()
    )
    return float(sum(spent)) / IDLE_SECONDS
