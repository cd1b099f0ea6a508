"""Solving in the calling thread, for a study or for a certifier's side question. No run's agents see it."""

from collections.abc import Iterator

from agents.job import Job
from agents.loop import Stepper
from agents.posted_job import publish_job
from billboard.memory import MemoryBoard
from coordinator.objectives import create_rule
from coordinator.objectives.certifier import Assessment, Certifier


def solve_inline(job: Job, certifier: Certifier, most: int) -> Iterator[Assessment]:
    """Yield an assessment after each of up to `most` steps, until the target is met or the actor rests."""
    board = MemoryBoard()
    publish_job(board, job)
    stepper = Stepper(board, 0, board.claim(0), create_rule)
    for _ in range(most):
        moved, assessment = stepper.step(), certifier.assess(*board.snapshot(), search=True)
        yield assessment
        if assessment.holds or not moved:
            break
