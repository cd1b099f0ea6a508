"""Whether `descent` converges on every network at hand, with few actors and many, and which take longest."""

import multiprocessing
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import topohub

import evenflow
from agents.tuning import MOST_ACTORS
from benchmarks.common import DATA, HARD_OPTIMA, hard, row, table
from benchmarks.families import FIRST_REPORTED_SEED, instance, small_instance
from flowmodel.parallel import cores

ACTORS, MANY_ACTORS, SAMPLE = (1, 2, 5), (24, "each"), 10
"""Every problem is solved with ACTORS, and one in SAMPLE with MANY_ACTORS if a run may have that many."""
CITY_ACTORS, CITY_GAP = (2, 8), 1e-6
MOST_COMMODITIES = 4_000_000
"""A larger problem takes minutes and many gigabytes, so it is solved with one actor only."""
SMALL_INSTANCES = 2000
TIME_LIMIT = 1800.0
GRAVITY = 1000.0


class Case(NamedTuple):
    name: str
    load: Callable[[], evenflow.Problem]
    objective: str = "congestion"
    actors: tuple[int | str, ...] = ACTORS
    gap: float | None = None


class Run(NamedTuple):
    seconds: float
    """The processor time of all threads. The runs share the cores, so the clock would say little."""
    status: str
    actors: int | str
    name: str


def main() -> None:
    sets = {"Generated": list(generated()), "TopoHub": list(from_topohub()), "Public data": list(from_data())}
    sample = [case for cases in sets.values() for case in cases[::SAMPLE]]
    sets["A tenth of those, with many actors"] = [case._replace(actors=MANY_ACTORS) for case in sample]
    cities = (case for case in sets["Public data"] if case.objective == "equilibrium")
    sets["Cities to 1e-6"] = [case._replace(actors=CITY_ACTORS, gap=CITY_GAP) for case in cities]
    table("Set", "Problems", "Runs that converged", "Slowest", "Its actors", "Its processor time")
    for name, cases in sets.items():
        with ProcessPoolExecutor(cores(), multiprocessing.get_context("spawn")) as pool:
            solved = list(pool.map(solve_case, cases))
        runs = [run for some in solved for run in some]
        slowest = max(runs, key=lambda run: run.seconds)
        failed = [run for run in runs if run.status != "converged"]
        counts = f"{len(solved):,}", f"{len(runs) - len(failed):,} of {len(runs):,}"
        row(name, *counts, slowest.name, slowest.actors, f"{slowest.seconds:.3g} s")
        for run in failed:
            print(f"{run.name} ended as {run.status} with {run.actors} actors")


def solve_case(case: Case) -> list[Run]:
    problem, runs = case.load(), []
    commodities = len(problem._model.demands)
    for actors in case.actors if commodities <= MOST_COMMODITIES else (1,):
        if actors == "each" and commodities > MOST_ACTORS:
            continue
        began = time.process_time()
        status = evenflow.solve(
            problem, case.objective, actors=actors, gap=case.gap, time_limit=TIME_LIMIT
        ).status
        runs.append(Run(time.process_time() - began, status, actors, case.name))
    return runs


def generated() -> Iterator[Case]:
    for seed in range(FIRST_REPORTED_SEED, FIRST_REPORTED_SEED + SMALL_INSTANCES):
        family, size = small_instance(seed)
        yield Case(f"{family}, {size} nodes, seed {seed}", partial(instance, family, size, seed))


def from_topohub() -> Iterator[Case]:
    folder = Path(topohub.__file__).parent / "data"
    for path in sorted(folder.rglob("*.json")):
        name = path.relative_to(folder).with_suffix("").as_posix()
        yield Case(name, partial(_with_demands, f"topohub:{name}"))


def from_data() -> Iterator[Case]:
    """Yield every network in a format that evenflow reads. Cities are solved for both objectives."""
    for name in HARD_OPTIMA:
        yield Case(name, partial(evenflow.read, *hard(name)))
    for path in sorted((DATA / "repetita").glob("*.demands")):
        yield Case(
            path.stem, partial(evenflow.read, path.with_name(f"{path.name.split('.')[0]}.graph"), path)
        )
    for pattern in ("sndlib/native/*", "sndlib/xml/*", "zoo/*.g*ml", "node-link/*"):
        for path in sorted(DATA.glob(pattern)):
            yield Case(path.name, partial(_with_demands, path))
    for path in sorted((DATA / "tntp").glob("*_trips*")):
        city = path.name.split("_trips")[0]
        load = partial(evenflow.read, path.with_name(f"{city}_net{path.suffix}"), path)
        for objective in ("congestion", "equilibrium"):
            yield Case(f"{path.stem}, {objective}", load, objective)


def _with_demands(network: str | Path) -> evenflow.Problem:
    """Read a network with its own demands or, if it has none, with a gravity matrix."""
    try:
        problem = evenflow.read(network)
    except evenflow.InputError:  # Some of the Zoo's links have no capacity.
        return evenflow.read(network, gravity=GRAVITY, capacity=1e9)
    return problem if len(problem._model.demands) else evenflow.read(network, gravity=GRAVITY)
