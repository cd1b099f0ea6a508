"""How far `greedy`'s speed limits can be multiplied before it oscillates."""

import numpy as np

from agents.job import new_job
from agents.loop import Stepper
from agents.posted_job import publish_job
from benchmarks.common import repetita, row, table
from billboard.memory import MemoryBoard
from coordinator.objectives import create_rule
from coordinator.objectives.congestion.certifier import CongestionCertifier
from coordinator.objectives.validation import tuning_for
from flowmodel.flows.lp import least_congestion
from flowmodel.formats.read import ReadOptions, read_problem

EPSILON = 0.1
ROUNDS, TAIL = 15_000, 500


def main() -> None:
    problem = read_problem(*repetita("Abilene"), ReadOptions())
    optimum = least_congestion(problem).value
    table(
        "`--speed`",
        "Rounds to within 1 + 2ε",
        "Worst of the last rounds, over the optimum",
        "Potential rises",
    )
    for speed in (1, 100, 1e3, 1e4, 1e5, 1e6):
        job = new_job(problem, tuning_for("congestion", rule="greedy", epsilon=EPSILON, speed=speed), 1)
        board = MemoryBoard()
        publish_job(board, job)
        stepper, certifier = Stepper(board, 0, board.claim(0), create_rule), CongestionCertifier(job)
        trail: list[tuple[float, float, float]] = []
        while len(trail) < ROUNDS and stepper.step():
            assessment = certifier.assess(*board.snapshot(), search=False)
            trail.append(
                (
                    assessment.value / optimum,
                    assessment.figures["potential"],
                    assessment.shared.get("scale", 0.0),
                )
            )
        ratio, potential, scale = np.array(trail).T
        within = np.flatnonzero(ratio <= 1 + 2 * EPSILON)
        rises = np.count_nonzero((np.diff(potential) > 1e-12) & (np.diff(scale) == 0))
        reached = f"{within[0]:,}" if len(within) else f"over {ROUNDS:,}"
        last = ratio[-TAIL:] if len(ratio) == ROUNDS else ratio[-1:]
        row(f"{speed:,.0f}", reached, f"{last.max():.3f}", f"{rises:,} of {len(ratio):,} rounds")
