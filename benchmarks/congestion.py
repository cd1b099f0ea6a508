"""Least congestion to a certified 0.1%, beside HiGHS on the source-aggregated LP."""

import contextlib
from statistics import median

from benchmarks.common import repetita, row, table, timed
from flowmodel.exact import Optimum, least_bandwidth, least_congestion
from flowmodel.formats.read import Shaping, read_problem
from flowmodel.problem import Problem
from flowmodel.restrictions import restricted

REPEATS = 3
LONGEST_LP, LONGEST_PATH_LP = 120.0, 15.0


def main() -> None:
    timed("solve", *repetita("Abilene"))  # Compiles the kernels if need be.
    speed()
    bandwidth()
    many_actors()


def speed() -> None:
    table(
        "Network",
        "Commodities",
        "HiGHS",
        "At its best",
        "`solve`",
        "Ratios",
        "`run`",
        "Ratios",
        "4 paths",
        "Its loss",
    )
    for name in ("Abilene", "Geant2012", "Deltacom", "Cogentco", "rf1239_real_hard"):
        problem = read_problem(*repetita(name), Shaping())
        peer, best = highs_twice(problem)
        cells = [f"{peer.seconds:.3g} s", f"{best.seconds:.3g} s"]
        for command, repeats in (("solve", 9), ("run", REPEATS if len(problem.demands) > 20_000 else 1)):
            runs = [timed(command, *repetita(name)) for _ in range(repeats)]
            if not all(run["bound"] - 1e-7 <= peer.value <= run["value"] + 1e-7 for run in runs):
                raise RuntimeError(f"{name}: HiGHS's optimum is outside a certificate")
            seconds = median(run["seconds"]["solve"] for run in runs)
            cells += [f"{seconds:.3f} s", f"{peer.seconds / seconds:.3g}, {best.seconds / seconds:.3g}"]
        limit = min(max(best.seconds, 1.0), LONGEST_PATH_LP)
        on_paths = fastest(restricted(problem, 4, None, None), False, limit)
        loss = timed("solve", *repetita(name), "--k-paths", 4)["value"] / peer.value - 1
        cells += [f"Over {limit:.3g} s" if on_paths is None else f"{on_paths.seconds:.3g} s", f"{loss:.1%}"]
        row(name, f"{len(problem.demands):,}", *cells)


def highs_twice(problem: Problem) -> tuple[Optimum, Optimum]:
    """The faster method on the LP as it is usually written; and the fastest on that or with source rows."""
    usual = fastest(problem, False, LONGEST_LP)
    if usual is None:
        raise RuntimeError(f"HiGHS took over {LONGEST_LP} s")
    return usual, fastest(problem, True, usual.seconds) or usual


def fastest(problem: Problem, source_rows: bool, limit: float) -> Optimum | None:
    """Each method is stopped once it can no longer be the faster."""
    found = None
    for method in ("simplex", "ipm") if source_rows else ("ipm", "simplex"):
        with contextlib.suppress(TimeoutError):
            tried = least_congestion(problem, method, source_rows, limit)
            if tried.seconds <= limit:
                found, limit = tried, tried.seconds
    return found


def bandwidth() -> None:
    table("Network", "Command", "Bandwidth above the least at that congestion: median", "worst")
    for name in ("Geant2012", "Deltacom"):
        problem = read_problem(*repetita(name), Shaping())
        for command in ("solve", "run"):
            runs = [timed(command, *repetita(name)) for _ in range(REPEATS)]
            above = [run["bandwidth"] / least_bandwidth(problem, run["value"]).value - 1 for run in runs]
            row(name, f"`{command}`", f"{median(above):.1%}", f"{max(above):.1%}")


def many_actors() -> None:
    table("Actors on Geant2012, under `run`", "`seconds.solve`", "`seconds.start`")
    seconds = timed("run", *repetita("Geant2012"), "--actors", 16)["seconds"]
    row(16, *(f"{seconds[part]:.2f} s" for part in ("solve", "start")))
