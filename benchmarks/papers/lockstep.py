"""Actors in the papers' own model: in each round all read the same board, and then all write."""

import math
from functools import partial
from typing import Any

import evenflow
from agents.job import Start, new_job
from agents.loop import Stepper
from agents.posted_job import publish_job
from billboard.memory import MemoryBoard
from coordinator.objectives import create_certifier, create_rule
from coordinator.objectives.certifier import Assessment
from evenflow._settings import validate_options


class Lockstep:
    def __init__(
        self, problem: evenflow.Problem, objective: str, start: Start | None = None, **options: Any
    ) -> None:
        """The options are those of `solve`. The actors put their flows on their first paths."""
        model, settings = validate_options(problem, objective, {"actors": 1, **options})
        self.job = new_job(model, settings.tuning, settings.slots, start or settings.start)
        self.board, self.certifier = MemoryBoard(math.inf), create_certifier(self.job)
        publish_job(self.board, self.job)
        create = partial(create_rule, own=settings.own_rule)
        self.steppers = [
            Stepper(self.board, slot, self.board.claim(slot), create) for slot in range(self.job.slots)
        ]
        self.play(1)

    def play(self, rounds: int) -> Assessment:
        """Return the state after that many further rounds."""
        for _ in range(rounds):
            for stepper, proposal in [(stepper, stepper.propose()) for stepper in self.steppers]:
                if proposal is not None:
                    stepper.commit(proposal)
        return self.certifier.assess(*self.board.snapshot(), search=False)
