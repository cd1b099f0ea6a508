"""IGP weights alone, in 10 s: all of them, and the best five."""

import evenflow
from benchmarks.common import repetita, row, table
from benchmarks.segments import TO_BEAT

SECONDS = 10


def main() -> None:
    table("Network", "Today", "Five weights", "All weights", "Cables changed", "Bound")
    for name in TO_BEAT:
        problem = evenflow.read(*repetita(name))
        few, every = (evenflow.tune(problem, max_weights=most, time_limit=SECONDS) for most in (5, "all"))
        figures = (f"{each:.4f}" for each in (every.before, few.value, every.value))
        row(name.partition("_")[0], *figures, every.summary["tune"]["cables"], f"{every.bound:.4f}")
