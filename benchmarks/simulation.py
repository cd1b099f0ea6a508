"""Seeded faults on the real coordinator, monitor and agents, with a board in memory and a virtual clock.

An episode draws a network, an objective, a rule and a number of actors, and inflicts bursts of overlapping
faults. After each burst the run must recover, and `verify` must accept its result. Meanwhile every figure
that the run shows is compared with the snapshots of its moment.

`python -m benchmarks.simulation SEED` replays one episode exactly, and prints its faults.
"""

import hashlib
import math
import multiprocessing
import random
import sys
import traceback
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np

import evenflow
from benchmarks import capacity_lp
from benchmarks.common import row, table
from benchmarks.families import FAMILIES, FIRST_REPORTED_SEED, instance
from benchmarks.virtual_time import World
from billboard.board import Entry, View
from coordinator.engines.kernels import Needs, warm_up
from coordinator.faults.injector import HARMLESS
from coordinator.objectives import create_certifier
from coordinator.running.progress import Progress
from coordinator.running.session import Session
from evenflow._sessions import new_session
from flowmodel.flows.changes import apply_change
from flowmodel.flows.lp import least_congestion
from flowmodel.model.problem import Problem
from flowmodel.parallel import cores

EPISODES, FAULTS_PER_EPISODE, LARGEST_BURST, MOST_ACTORS = 600, 20, 4, 8
RULES = (
    *[("congestion", "descent")] * 7,
    *[("equilibrium", "descent"), ("system-optimum", "descent")] * 2,
    *[("fair", "upward"), ("fair", "waterfill"), ("fair", "exact")],
    *[("admission", "primal-dual"), ("admission", "strict")] * 2,
    ("delivery", "momentum"),
    *[("throughput", "descent"), ("cost", "descent")] * 2,
)
"""Consecutive seeds cycle through these. Their number is prime to that of the families, so all pairs
occur."""
PAPER_EPISODES = 60
PAPERS = {
    ("congestion", "greedy"): {"epsilon": 0.5, "speed": 100},
    ("equilibrium", "replication"): {},
    ("equilibrium", "sampling"): {"epsilon": 0.3, "delta": 0.3, "speed": 30},
}
"""The papers' rules take far more steps, so they get further episodes on the smallest networks."""
LOAD, OVERLOAD = 0.6, 2.0
"""Demands are scaled to this least congestion: the second for throughput, and otherwise the first."""
TOLERANCE = 1e-6
PATIENCE = 600.0
"""The virtual seconds within which a run must recover."""


class Episode(NamedTuple):
    seed: int
    label: str
    """The objective, or the rule if that is one of PAPERS."""
    faults: list[dict[str, Any]]
    """The records of the faults, and of the undoing of the timed changes."""
    inflicted: int
    figures: int
    """The number of shown figures that were checked."""
    fingerprint: str
    """A digest of every figure, with its moment."""
    failure: str


def _least_cost(problem: Problem) -> float:
    value = capacity_lp.least_cost(problem, problem.network.metric).value
    return math.inf if value is None else value


OPTIMA: Mapping[str, Callable[[Problem], float]] = {
    "congestion": lambda problem: least_congestion(problem).value,
    "throughput": lambda problem: capacity_lp.most_throughput(problem).value or 0.0,
    "cost": _least_cost,
}
"""HiGHS's optimum, for the objectives whose bound may come from the prices of an earlier snapshot."""


class Untrue(Exception):
    """The run has failed to recover, or has shown a figure that was not true."""


class Auditor:
    """Compares what a run shows with fresh assessments of the snapshots that were taken of its board."""

    def __init__(self, session: Session, world: World) -> None:
        self.figures, self.trace = 0, hashlib.sha256()
        self._session, self._world = session, world
        self._snapshots = deque[tuple[View, Mapping[int, Entry]]](maxlen=500)
        self._checked: tuple[object, ...] = ()
        self._optimum: tuple[bytes, float] = (b"", 0.0)
        take = session.board.snapshot

        def snapshot() -> tuple[View, Mapping[int, Entry]]:
            self._snapshots.append(taken := take())
            return taken

        session.board.snapshot = snapshot  # type: ignore[method-assign]

    def check(self) -> None:
        session = self._session
        progress, job, epoch = session.progress, session.publisher.job, session.publisher.epoch
        damages = (
            each["at"] for each in reversed(session.injector.log.records) if each["kind"] not in HARMLESS
        )
        since = round(self._world.now - session.seconds() + next(damages, 0.0), 9)
        if progress is None or progress.value is None or self._checked == (progress, epoch, since):
            return
        self._checked = progress, epoch, since
        self.figures += 1
        self.trace.update(repr((self._world.now, progress)).encode())
        for view, entries in reversed(self._snapshots.copy()):
            if view.epoch == epoch and view.clock >= since:
                fresh = create_certifier(job).assess(view, entries, search=False)
                same = fresh.complete and math.isclose(fresh.value, progress.value, rel_tol=1e-9)
                if same and self._bound_is_true(progress, fresh.gap):
                    return
        raise Untrue(f"{progress} is of no snapshot since the last fault")

    def _bound_is_true(self, progress: Progress, fresh_gap: float) -> bool:
        job, epoch = self._session.publisher.job, self._session.publisher.epoch
        if progress.done and job.tuning.gap and progress.gap > job.tuning.gap:
            return False
        if progress.objective not in OPTIMA:
            return math.isclose(progress.gap, fresh_gap, rel_tol=1e-6, abs_tol=1e-9)
        if self._optimum[0] != epoch:
            self._optimum = epoch, OPTIMA[progress.objective](job.problem)
        bound, optimum = progress.bound, self._optimum[1]
        if bound is None:  # It says that the demand cannot fit.
            return optimum == math.inf
        if progress.objective == "throughput":
            return bound >= optimum * (1 - TOLERANCE)
        return bound <= optimum * (1 + TOLERANCE)


def rule_of(seed: int) -> tuple[str, str]:
    further = 0 <= seed - FIRST_REPORTED_SEED - EPISODES < PAPER_EPISODES
    return list(PAPERS)[seed % len(PAPERS)] if further else RULES[seed % len(RULES)]


def episode(
    seed: int,
    faults: int = FAULTS_PER_EPISODE,
    most_actors: int = MOST_ACTORS,
    of: tuple[str, str] | None = None,
) -> Episode:
    """`of` is an objective and its rule, in place of those that the seed would choose."""
    draw, (objective, rule) = random.Random(seed), of or rule_of(seed)
    family = list(FAMILIES)[seed % len(FAMILIES)]
    largest = 6 if (objective, rule) in PAPERS else 10 if objective == "delivery" else 20
    model = instance(family, draw.randint(5, largest), seed)._model
    load = OVERLOAD if objective == "throughput" else LOAD
    problem = evenflow.Problem(apply_change(model, {"scale": load / least_congestion(model).value}))
    options = {
        "rule": rule,
        "actors": draw.randint(1, most_actors),
        "seed": seed,
        **PAPERS.get((objective, rule), {}),
    }
    warm_up(Needs(objective, rule))
    world, inflicted, failure = World(seed), 0, ""

    def drive() -> None:
        nonlocal inflicted
        session.start(watch=True)
        _check_recovery(session, problem)
        while inflicted < faults:
            for _ in range(min(draw.randint(1, LARGEST_BURST), faults - inflicted)):
                fault = session.injector.random_fault()
                session.answer({"command": "fault", "fault": {"kind": fault.kind, **fault.fields()}})
                inflicted += 1
                world.wait([], draw.expovariate(10))
            _check_recovery(session, problem)
        session.stop()
        world.wait([session.ending])

    with world.installed():
        session = new_session(problem, objective, options, None)
        auditor = Auditor(session, world)
        world.on_poll = auditor.check
        try:
            world.run(drive)
        except Exception:
            failure = traceback.format_exc()
    records = session.injector.log.records
    label = rule if (objective, rule) in PAPERS else objective
    return Episode(seed, label, records, inflicted, auditor.figures, auditor.trace.hexdigest(), failure)


def _check_recovery(session: Session, problem: evenflow.Problem) -> None:
    outcome, given = session.next_result(PATIENCE), problem._model
    unrecovered = [fault for fault in outcome.summary["faults"] if fault["recovery"] is None]
    if outcome.summary["status"] != "converged" or unrecovered:
        raise Untrue(f"the run is {outcome.summary['status']}, and has not recovered from {unrecovered}")
    if not (
        np.array_equal(outcome.problem.network.capacity, given.network.capacity)
        and np.array_equal(outcome.problem.demands.amount, given.demands.amount)
    ):
        raise Untrue("a timed change was not undone")
    if problems := evenflow.verify(problem, evenflow.Result(outcome)).problems:
        raise Untrue(problems[0])


def main() -> None:
    seeds = range(FIRST_REPORTED_SEED, FIRST_REPORTED_SEED + EPISODES + PAPER_EPISODES)
    with ProcessPoolExecutor(cores(), multiprocessing.get_context("spawn")) as pool:
        episodes = list(pool.map(episode, seeds))
    table(
        "Objective or rule",
        "Episodes",
        "Faults",
        "Undoings",
        "Not recovered",
        "Figures checked",
        "Failed episodes",
    )
    for label in (*dict(RULES), *(rule for _, rule in PAPERS)):
        own = [each for each in episodes if each.label == label]
        records, inflicted = [fault for each in own for fault in each.faults], sum(e.inflicted for e in own)
        unrecovered = sum(fault["recovery"] is None for fault in records)
        counts = len(own), inflicted, len(records) - inflicted, unrecovered, sum(each.figures for each in own)
        row(f"`{label}`", *(f"{count:,}" for count in counts), sum(bool(each.failure) for each in own))
    for each in episodes:
        if each.failure:
            print(f"\nSeed {each.seed} ({each.label}): {each.failure.splitlines()[-1][:300]}")


if __name__ == "__main__":
    replayed = episode(int(sys.argv[1]))
    print(*replayed.faults, f"Fingerprint: {replayed.fingerprint}", replayed.failure, sep="\n")
    sys.exit(bool(replayed.failure))
