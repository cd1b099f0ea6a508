"""Least congestion to a certified 0.1%, beside HiGHS on the source-aggregated LP."""

from statistics import median

from benchmarks.common import repetita, row, table, timed
from flowmodel.exact import least_bandwidth, least_congestion
from flowmodel.formats.read import Shaping, read_problem

REPEATS = 5


def main() -> None:
    timed("solve", *repetita("Abilene"))  # Compiles the kernels if need be.
    speed()
    bandwidth()
    many_actors()


def speed() -> None:
    table(
        "Network",
        "Commodities",
        "HiGHS simplex",
        "HiGHS interior point",
        *(f"`{command}`{part}" for command in ("solve", "run") for part in ("", " ratio", " whole command")),
    )
    for name in ("Geant2012", "Deltacom", "Cogentco", "rf1239_real_hard"):
        problem = read_problem(*repetita(name), Shaping())
        peers = [least_congestion(problem, method) for method in ("simplex", "ipm")]
        cells = [f"{peer.seconds:.3g} s" for peer in peers]
        for command in ("solve", "run"):
            runs = [timed(command, *repetita(name)) for _ in range(REPEATS)]
            if not all(run["bound"] - 1e-7 <= peers[0].value <= run["value"] + 1e-7 for run in runs):
                raise RuntimeError(f"{name}: HiGHS's optimum is outside a certificate")
            seconds = median(run["seconds"]["solve"] for run in runs)
            ratio = min(peer.seconds for peer in peers) / seconds
            cells += [f"{seconds:.3f} s", f"{ratio:.3g}", f"{median(run['command'] for run in runs):.1f} s"]
        row(name, f"{len(problem.demands):,}", *cells)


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
    for actors in (4, 16):
        runs = [timed("run", *repetita("Geant2012"), "--actors", actors) for _ in range(3)]
        row(actors, *(f"{median(run['seconds'][part] for run in runs):.2f} s" for part in ("solve", "start")))
