"""Least congestion to a certified 0.1%, beside column generation on HiGHS."""

from pathlib import Path
from statistics import geometric_mean, median

from benchmarks import column_generation
from benchmarks.common import HARD_OPTIMA, hard, repetita, row, table, timed
from flowmodel.formats.read import ReadOptions, read_problem

GAP = 1e-3
RIVAL_SECONDS = 120.0
REPEATS, REPEATS_IF_SLOW, SLOW_SECONDS = 5, 1, 2.0
TOLERANCE = 1e-6


def main() -> None:
    timed("solve", *repetita("Abilene"))  # These compile the kernels if need be.
    column_generation.least_congestion(read_problem(*repetita("Abilene"), ReadOptions()), GAP, RIVAL_SECONDS)
    table("Network", "Commodities", "Column generation", "`solve`", "Ratio", "2 actors", "8 actors", "`run`")
    instances = {name: repetita(name) for name in ("Deltacom", "Cogentco", "rf1239_real_hard")}
    instances |= {name: hard(name) for name in HARD_OPTIMA}
    ratios = [compare(name, files) for name, files in instances.items()]
    print(f"\nThe geometric mean of the ratios is at least {geometric_mean(ratios):.1f}.")


def compare(name: str, files: tuple[Path, Path]) -> float:
    """Print the instance's row, and return the rival's time over that of the default `solve`."""
    problem = read_problem(*files, ReadOptions())
    answers = [column_generation.least_congestion(problem, GAP, RIVAL_SECONDS)]
    if answers[0].seconds < SLOW_SECONDS:
        answers += [
            column_generation.least_congestion(problem, GAP, RIVAL_SECONDS) for _ in range(REPEATS - 1)
        ]
    rival = sorted(answers, key=lambda answer: answer.seconds)[len(answers) // 2]
    least, most = HARD_OPTIMA.get(name, (rival.bound, rival.value))

    def seconds(command: str, *options: object) -> float:
        run = timed(command, *files, *options)
        if run["bound"] > min(most, rival.value) * (1 + TOLERANCE) or run["value"] < least * (1 - TOLERANCE):
            raise RuntimeError(f"{name}: the certificate contradicts the rival's or the known optimum")
        return float(run["seconds"]["solve"])

    first = seconds("solve")
    repeats = REPEATS if first < SLOW_SECONDS else REPEATS_IF_SLOW
    ours = median([first, *(seconds("solve") for _ in range(repeats - 1))])
    theirs, over = min(rival.seconds, RIVAL_SECONDS), "" if rival.finished else "Over "
    settings = (("solve", 2), ("solve", 8), ("run", 2))
    others = (f"{seconds(command, '--actors', actors):.2g} s" for command, actors in settings)
    ratio = f"{over}{float(f'{theirs / ours:.3g}'):,g}"
    row(name, f"{len(problem.demands):,}", f"{over}{theirs:.3g} s", f"{ours:.2g} s", ratio, *others)
    return theirs / ours
