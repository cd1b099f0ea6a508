"""Solving in the calling thread, for a study or for a certifier's side question. No run's agents see it."""

import math
from collections.abc import Iterator

from agents.job import Job
from agents.loop import Stepper
from agents.posted_job import publish_job
from billboard.memory import MemoryBoard
from coordinator.objectives import create_rule
from coordinator.objectives.certifier import Assessment, Certifier


def solve_inline(job: Job, certifier: Certifier, most: int) -> Iterator[Assessment]:
    """Yield assessments during up to `most` rounds, until the job is settled or the actors rest."""
    board = MemoryBoard(lease=math.inf)
    publish_job(board, job)
    steppers = [Stepper(board, slot, board.claim(slot), create_rule) for slot in range(job.slots)]
    for done in range(1, most + 1):
        last = not sum(stepper.step() for stepper in steppers) or done == most
        steppers[0].end_round()
        if last or certifier.assesses_cheaply or certifier.promising(board.read()) is not False:
            yield (assessment := certifier.assess(*board.snapshot(), search=True))
            if last or assessment.holds or assessment.hopeless:
                break
