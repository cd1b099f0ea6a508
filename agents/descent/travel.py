"""A step of `descent` for equilibrium and system optimum."""

from agents.descent.limit import within_limit
from agents.descent.sweep import sweep
from agents.path_rule import PathRule
from agents.rule import Move, Reading, Update
from agents.travel_rule import TravelRule
from flowmodel.arrays import Floats
from flowmodel.certificate import excess_cost
from flowmodel.pricing import Curves, Market, market_at
from flowmodel.routing import Routing

PASSES, PASSES_ALONE = 4, 12
"""Of balancing. Among several actors, more passes only fit one actor's flows to the others' stale ones."""
STRETCH = 1.5


class TravelDescent(TravelRule[Routing], PathRule):
    def mending(self, totals: Floats) -> Curves:
        return self.curves

    def improved(
        self, slot: int, state: Routing, market: Market, cost: float, allowed: float
    ) -> Move[Routing] | float:
        graph, group = self.job.graph, self.job.group(slot)
        swept = sweep(graph, group, state, market_at(self.curves, market.load))
        if swept.excess / cost <= allowed:
            # Prices move during a sweep, so only a search at fixed prices can show that the target is met.
            excess = excess_cost(graph, group, market.price, self.loads(state)) / cost
            if excess <= allowed:
                return excess
        passes, stretch = (PASSES, STRETCH) if self.job.slots > 1 else (PASSES_ALONE, 1.0)

        def advance(reading: Reading) -> Update[Routing]:
            routing = within_limit(swept, self.curves, self.totals(reading), passes, stretch)
            return Update({"loads": self.loads(routing), "excess": swept.excess / cost}, routing)

        return Move(advance, exclusive=True)
