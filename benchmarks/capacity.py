"""Throughput and cost to a certified 0.1%, beside column generation and the LP on four paths."""

import contextlib
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import evenflow
from benchmarks import capacity_lp, column_generation
from benchmarks.column_generation import Answer
from benchmarks.common import DATA, hard, repetita, row, table, timed, typical
from flowmodel.formats.read import ReadOptions, read_problem
from flowmodel.formats.restrictions import restrict_paths
from flowmodel.model.problem import Problem

GAP, RIVAL_SECONDS, REPEATS = 1e-3, 60.0, 9
OVERLOAD, HEADROOM = 3.0, 1.05
PATHS = 4


class Case(NamedTuple):
    files: tuple[Path, ...]
    gravity: float | None = None

    def arguments(self) -> tuple[object, ...]:
        return (*self.files, *(("--gravity", self.gravity) if self.gravity else ()))

    def problem(self, scale: float) -> Problem:
        return read_problem(
            self.files[0], (*self.files, None)[1], ReadOptions(scale=scale, gravity=self.gravity)
        )


def main() -> None:
    cases = {name: Case(repetita(name)) for name in ("Cogentco", "rf1239_real_hard")}
    cases |= {
        "planned150": Case(hard("planned150")),
        "Kdl": Case((DATA / "node-link" / "Kdl.json",), 500_000),
    }
    small = Case(repetita("Abilene"))
    for objective in ("throughput", "cost"):  # These compile the kernels if need be.
        timed("solve", *small.arguments(), "--objective", objective)
    column_generation.most_throughput(small.problem(3), GAP, RIVAL_SECONDS)
    least = {name: timed("solve", *case.arguments(), "--gap", 1e-4)["value"] for name, case in cases.items()}
    scales = {"throughput": OVERLOAD, "cost": 1 / HEADROOM}
    # A child's peak counts this process's size too, so memory is measured before any rival has run.
    memory = {
        (name, objective): timed(
            "solve", *case.arguments(), "--objective", objective, "--scale", load / least[name]
        )["memory"]
        for name, case in cases.items()
        for objective, load in scales.items()
    }
    columns = ("Network", "Commodities", "Column generation", "`solve`", "Ratio", "Memory")
    table(*columns, "LP on four paths", "It carries")
    for name, case in cases.items():
        problem = case.problem(scale := OVERLOAD / least[name])
        rival = partial(column_generation.most_throughput, problem, GAP, RIVAL_SECONDS)
        run, cells = compare(case, "throughput", scale, rival)
        row(
            name,
            f"{len(problem.demands):,}",
            *cells,
            f"{memory[name, 'throughput'] / 1e9:.2f} GB",
            *on_four_paths(problem, run["value"]),
        )
    table(*columns)
    for name, case in cases.items():
        problem = case.problem(scale := 1 / (HEADROOM * least[name]))
        rival = partial(column_generation.least_cost, problem, problem.network.metric, GAP, RIVAL_SECONDS)
        row(
            name,
            f"{len(problem.demands):,}",
            *compare(case, "cost", scale, rival)[1],
            f"{memory[name, 'cost'] / 1e9:.2f} GB",
        )


def compare(
    case: Case, objective: str, scale: float, rival: Callable[[], Answer]
) -> tuple[dict[str, Any], list[str]]:
    """Return evenflow's typical run, and the cells that compare it with the rival's."""
    answers = [rival()]
    answers += [rival() for _ in range(REPEATS - 1) if answers[0].seconds < 2]
    theirs = sorted(answers, key=lambda answer: answer.seconds)[len(answers) // 2]
    run = typical(
        [
            timed("solve", *case.arguments(), "--objective", objective, "--scale", scale)
            for _ in range(REPEATS)
        ]
    )
    ours, others = sorted((run["value"], run["bound"])), sorted((theirs.value, theirs.bound))
    if max(ours[0], others[0]) > min(ours[1], others[1]) * (1 + 1e-6):
        raise RuntimeError(f"{case.files[0]}: the certificate contradicts the rival's")
    seconds, over = min(theirs.seconds, RIVAL_SECONDS), "" if theirs.finished else "Over "
    solving = run["seconds"]["solve"]
    return run, [
        f"{over}{seconds:.3g} s",
        f"{solving:.2g} s",
        f"{over}{seconds / solving:.3g}",
    ]


def on_four_paths(problem: Problem, ours: float) -> tuple[str, str]:
    """Return the time of the path LP at the faster of HiGHS's methods, and its traffic as a share of ours."""
    began = time.perf_counter()
    restricted = restrict_paths(problem, PATHS, None, None)
    listing, found, limit = time.perf_counter() - began, None, 2 * RIVAL_SECONDS
    for method in ("ipm", "simplex"):
        with contextlib.suppress(TimeoutError):
            if (tried := capacity_lp.most_throughput(restricted, 1.0, limit, method)).seconds <= limit:
                found, limit = tried, tried.seconds
    if found is None or found.value is None:
        carried = evenflow.solve(evenflow.Problem(restricted), "throughput").value
        return f"Over {limit:.0f} s", f"{carried / ours:.1%}, by evenflow on those paths"
    return f"{found.seconds:.2g} s, and {listing:.2g} s for the paths", f"{found.value / ours:.1%}"
