"""Least congestion to a certified 0.1%, beside HiGHS on the source-aggregated LP."""

import contextlib
from statistics import median

from benchmarks.common import repetita, row, table, timed
from flowmodel.exact import Optimum, least_bandwidth, least_congestion
from flowmodel.formats.read import Shaping, read_problem
from flowmodel.problem import Problem

REPEATS = 3
LONGEST_LP = 120.0


def main() -> None:
    timed("solve", *repetita("Abilene"))  # Compiles the kernels if need be.
    speed()
    bandwidth()
    many_actors()


def speed() -> None:
    table(
        "Network",
        "Commodities",
        "HiGHS at its best",
        *(f"`{command}`{part}" for command in ("solve", "run") for part in ("", " ratio", " whole command")),
    )
    for name in ("Geant2012", "Deltacom", "Cogentco", "rf1239_real_hard"):
        problem = read_problem(*repetita(name), Shaping())
        peer, method = fastest_highs(problem)
        cells = [f"{peer.seconds:.3g} s, {method}"]
        for command in ("solve", "run"):
            runs = [timed(command, *repetita(name)) for _ in range(REPEATS)]
            if not all(run["bound"] - 1e-7 <= peer.value <= run["value"] + 1e-7 for run in runs):
                raise RuntimeError(f"{name}: HiGHS's optimum is outside a certificate")
            seconds = median(run["seconds"]["solve"] for run in runs)
            ratio = peer.seconds / seconds
            cells += [f"{seconds:.3f} s", f"{ratio:.3g}", f"{median(run['command'] for run in runs):.1f} s"]
        row(name, f"{len(problem.demands):,}", *cells)


def fastest_highs(problem: Problem) -> tuple[Optimum, str]:
    """Both methods on both forms of the LP, each stopped once it can no longer be the fastest."""
    found: list[tuple[Optimum, str]] = []
    for method, source_rows in (("ipm", False), ("simplex", True), ("simplex", False), ("ipm", True)):
        limit = min((peer.seconds for peer, _ in found), default=LONGEST_LP)
        with contextlib.suppress(TimeoutError):
            found.append((least_congestion(problem, method, source_rows, limit), method))
    return min(found, key=lambda pair: pair[0].seconds)


def bandwidth() -> None:
    table("Network", "Command", "Bandwidth above the least at that congestion: median", "worst")
    for name in ("Geant2012", "Deltacom"):
        problem = read_problem(*repetita(name), Shaping())
        for command in ("solve", "run"):
            runs = [timed(command, *repetita(name)) for _ in range(5)]
            above = [run["bandwidth"] / least_bandwidth(problem, run["value"]).value - 1 for run in runs]
            row(name, f"`{command}`", f"{median(above):.1%}", f"{max(above):.1%}")


def many_actors() -> None:
    table("Actors on Geant2012, under `run`", "`seconds.solve`", "`seconds.start`")
    for actors in (4, 16):
        runs = [timed("run", *repetita("Geant2012"), "--actors", actors) for _ in range(3)]
        row(actors, *(f"{median(run['seconds'][part] for run in runs):.2f} s" for part in ("solve", "start")))
