"""Whether throughput and cost end within their gap of HiGHS's optimum, with 1, 2 and 8 actors."""

import multiprocessing
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import evenflow
from benchmarks import capacity_lp
from benchmarks.common import DATA, row, table
from benchmarks.families import FIRST_REPORTED_SEED, instance, small_instance
from flowmodel.flows.changes import apply_change
from flowmodel.parallel import cores

ACTORS, GENERATED = (1, 2, 8), 340
LOADS = {"throughput": 3.0, "cost": 1 / 1.05}
"""The least congestion that the demands are scaled to."""
LP_SECONDS, TIME_LIMIT, TOLERANCE = 60.0, 120.0, 1e-6

Case = tuple[str, Callable[[], evenflow.Problem]]


class Run(NamedTuple):
    name: str
    objective: str
    right: bool
    """Whether it converged, passed `verify`, and enclosed HiGHS's optimum if there is one."""
    judged: bool
    seconds: float


def main() -> None:
    table("Set", "Objective", "Runs that were right", "Judged by HiGHS", "Slowest")
    for name, cases in (("Generated", generated()), ("REPETITA", from_repetita())):
        with ProcessPoolExecutor(cores(), multiprocessing.get_context("spawn")) as pool:
            runs = [run for some in pool.map(judge, cases) for run in some]
        for objective in LOADS:
            own = [run for run in runs if run.objective == objective]
            right, judged = sum(run.right for run in own), sum(run.judged for run in own)
            row(
                name,
                objective,
                f"{right:,} of {len(own):,}",
                f"{judged:,}",
                max(own, key=lambda run: run.seconds).name,
            )
        for run in runs:
            if not (run.right and run.judged):
                print(f"{run.name}, {run.objective}: {'HiGHS did not finish' if run.right else 'wrong'}")


def judge(case: Case) -> list[Run]:
    problem, runs = case[1](), []
    least = evenflow.solve(problem, actors=1).value
    for objective, load in LOADS.items():
        model = apply_change(problem._model, {"scale": load / least})
        try:
            if objective == "cost":
                optimum = capacity_lp.least_cost(model, model.network.metric, 1.0, LP_SECONDS).value
            else:
                optimum = capacity_lp.most_throughput(model, 1.0, LP_SECONDS, "ipm").value
        except TimeoutError:
            optimum = None
        for actors in ACTORS:
            result = evenflow.solve(evenflow.Problem(model), objective, actors=actors, time_limit=TIME_LIMIT)
            low, high = sorted((result.value, result.bound or 0.0))
            encloses = optimum is None or low * (1 - TOLERANCE) <= optimum <= high * (1 + TOLERANCE)
            right = (
                result.status == "converged"
                and encloses
                and evenflow.verify(evenflow.Problem(model), result).valid
            )
            seconds = result.summary["seconds"]["solve"]
            runs.append(Run(f"{case[0]}, {actors} actors", objective, right, optimum is not None, seconds))
    return runs


def generated() -> Iterator[Case]:
    for seed in range(FIRST_REPORTED_SEED, FIRST_REPORTED_SEED + GENERATED):
        family, size = small_instance(seed)
        yield f"{family}, {size} nodes, seed {seed}", partial(instance, family, size, seed)


def from_repetita() -> Iterator[Case]:
    for path in sorted((DATA / "repetita").glob("*.demands")):
        yield path.stem, partial(evenflow.read, path.with_name(f"{path.name.split('.')[0]}.graph"), path)
