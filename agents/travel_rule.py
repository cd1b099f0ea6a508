"""What the rules for equilibrium and system optimum share."""

from abc import abstractmethod
from functools import cached_property

from agents.load_rule import LoadRule
from agents.rule import Reading, State
from flowmodel.pricing import Curves, travel


class TravelRule(LoadRule[State]):
    @cached_property
    def curves(self) -> Curves:
        return travel(self.network, marginal=self.job.tuning.objective == "system-optimum")

    @abstractmethod
    def estimate(self, reading: Reading) -> float:
        """Return the gap as far as the postings tell it, so that the monitor knows when to check."""
