"""Solving a side question in this thread, for a judge that needs its answer. The run's agents see nothing."""

from collections.abc import Callable, Iterator

from agents.job import Job, Tuning, new_job
from agents.loop import Stepper
from billboard.memory import MemoryBoard
from coordinator.judges.base import Finding, Judge
from flowmodel.problem import Problem


def findings(
    problem: Problem, tuning: Tuning, judge_of: Callable[[Job], Judge], most: int
) -> Iterator[Finding]:
    """One after each step of one actor, until the target is met, the actor rests, or for `most` steps."""
    job, board = new_job(problem, tuning, 1), MemoryBoard()
    board.publish(job.encoded())
    stepper, judge = Stepper(board, 0, board.claim(0)), judge_of(job)
    for _ in range(most):
        moved, finding = stepper.step(), judge.assess(*board.snapshot(), search=True)
        yield finding
        if finding.holds or not moved:
            break
