"""What the rules for equilibrium and system optimum share: their prices, and when to rest.

Beside its loads, a posting says what the actor last measured.

    excess    what its flow cost beyond cheapest paths, as a share of the cost of all flow
    rests_at  if it made no move: the fingerprint of the totals that it saw

An actor rests once its excess is within its part of the target. So when all rest at one fingerprint, the
target is met, and no monitor is needed to say so.
"""

from abc import abstractmethod
from functools import cached_property

from agents.load_rule import LoadRule, rests_at
from agents.rule import MARGIN, Move, Reading, State, Update
from billboard.codec import number
from flowmodel.certificate import paid
from flowmodel.pricing import Curves, Market, market_at, travel


class TravelRule(LoadRule[State]):
    @cached_property
    def curves(self) -> Curves:
        return travel(self.network, marginal=self.job.tuning.objective == "system-optimum")

    @property
    def target(self) -> float:
        return self.job.tuning.gap

    @abstractmethod
    def improved(
        self, slot: int, state: State, market: Market, cost: float, allowed: float
    ) -> Move[State] | float:
        """A move, or else the slot's excess if that is within what is `allowed`. All flow costs `cost`."""

    def step(self, slot: int, state: State, reading: Reading) -> Move[State] | None:
        totals, posting = self.totals(reading), reading.postings[slot]
        here = self.fingerprint(totals)
        if self.incomplete(reading) or rests_at(posting, here):
            return None
        market = market_at(self.curves, totals)
        cost = paid(market.price, totals) or 1.0
        share = (paid(market.price, posting["loads"]) / cost + 1 / self.job.slots) / 2
        move = self.improved(slot, state, market, cost, MARGIN * self.target * share)
        if isinstance(move, Move):
            return move
        return Move(lambda _: Update({"loads": posting["loads"], "excess": move, "rests_at": here}))

    def settled(self, reading: Reading) -> bool:
        here = self.fingerprint(self.totals(reading))
        return all(rests_at(posting, here) for posting in reading.postings.values())

    def estimate(self, reading: Reading) -> float:
        """The gap as the actors found it before their last moves."""
        parts = (number(posting, "excess") for posting in reading.postings.values())
        return sum(1.0 if part is None else part for part in parts)
