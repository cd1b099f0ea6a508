"""The base class of the rules for equilibrium and system optimum."""

from functools import cached_property

from agents.base.load_rule import LoadRule
from agents.rule import Reading, State
from flowmodel.arrays import Floats
from flowmodel.flows.elastic import travel_transform
from flowmodel.flows.pricing import Curves, travel


class TravelRule(LoadRule[State]):
    transform_of = staticmethod(travel_transform)

    @property
    def marginal(self) -> bool:
        return self.job.tuning.objective == "system-optimum"

    @cached_property
    def curves(self) -> Curves:
        return travel(self.network, self.marginal)

    def promising(self, reading: Reading) -> bool | None:
        """Whether the postings say that the target may be met. None if they never tell."""
        return None

    def certified_gap(self, reading: Reading, loads: Floats) -> float | None:
        """Return the gap if every actor has just searched at the prices of exactly these loads, or None."""
        return None
