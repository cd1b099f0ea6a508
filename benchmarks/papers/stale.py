"""`descent`, `greedy` and the two example rules under the same staleness."""

from typing import Any

import evenflow
from benchmarks.common import repetita, row, table
from benchmarks.papers.balancing import EXAMPLES
from benchmarks.papers.lockstep import Lockstep

RULES: dict[str, dict[str, Any]] = {
    "`descent`": {},
    "`greedy --speed 10000`": {"rule": "greedy", "speed": 1e4},
    "`drift`": {"rule": f"{EXAMPLES / 'rules.py'}:drift"},
    "`stampede`": {"rule": f"{EXAMPLES / 'rules.py'}:stampede"},
}
STALENESS, ROUNDS, TAIL, GAP = (0, 1, 5, 20, 50), 600, 200, 0.1


def main() -> None:
    problem = evenflow.read(*repetita("Abilene"))
    least = evenflow.solve(problem, k_paths=4, gap=1e-6).value
    table("Staleness", *RULES)
    for staleness in STALENESS:
        cells = []
        for options in RULES.values():
            run = Lockstep(problem, "congestion", None, actors=4, k_paths=4, staleness=staleness, **options)
            ratios = [run.play(1).value / least for _ in range(ROUNDS)]
            first = next((at + 1 for at, ratio in enumerate(ratios) if ratio <= 1 + GAP), "Never")
            cells.append(f"{first}; {max(ratios[-TAIL:]):.3f}")
        row(staleness, *cells)
