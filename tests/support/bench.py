"""Agents on a real in-memory board, stepped by the test and not by threads."""

from dataclasses import replace

from agents.job import new_job
from agents.loop import Stepper
from agents.posted_job import publish_job
from agents.rule import Reader
from billboard.memory import MemoryBoard
from coordinator.objectives import create_certifier, create_rule
from coordinator.objectives.validation import tuning_for
from flowmodel.model.capacity_schedule import STEADY
from tests.support.checker import check_routing


class Bench:
    def __init__(self, problem, slots, schedule=STEADY, objective="congestion", edit_from=None, **options):
        self.board = MemoryBoard(lease=1e6)
        job = new_job(problem, tuning_for(objective, **options), slots, None, schedule)
        self.publish(replace(job, edit_from=edit_from))
        self.steppers = [self.fresh(slot) for slot in range(slots)]

    def publish(self, job):
        self.job, self.rule, self.certifier = job, create_rule(job), create_certifier(job)
        publish_job(self.board, job)

    def fresh(self, slot):
        incarnation = self.board.claim(slot)
        self.board.heartbeat(slot, incarnation, b"")
        return Stepper(self.board, slot, incarnation, create_rule)

    def reading(self):
        return Reader(self.job)(self.board.read())

    def assessment(self):
        return self.certifier.assess(*self.board.snapshot(), search=True)

    def round(self):
        """One step each, in turn. Returns whether any wrote."""
        return any([stepper.step() for stepper in self.steppers])  # noqa: C419

    def overlapping_round(self):
        """All read the same board, and then commit in turn. Returns whether any wrote."""
        version = self.board.read().version
        for stepper, proposal in [(stepper, stepper.propose()) for stepper in self.steppers]:
            if proposal:
                stepper.commit(proposal)
        return self.board.read().version != version

    def settle(self, rounds=3000):
        """Step until all agents rest, and return the independently checked (value, bound)."""
        assert any(not self.round() for _ in range(rounds)), "the agents never came to rest"
        return self.checked()

    def checked(self):
        assessment = self.assessment()
        assert assessment.complete
        return check_routing(self.job.problem, self.certifier.paths(assessment), assessment.price)
