"""`descent` for equilibrium and system optimum, where the prices are the travel costs themselves."""

from agents.descent.balance import Effort
from agents.descent.flows import Flows
from agents.descent.plan import Measures, Plan, live_postings
from agents.descent.rule import Certificate, Descent, Pace, Review
from agents.rule import Reading
from agents.travel_rule import TravelRule
from billboard.codec import Record
from flowmodel.arrays import Floats
from flowmodel.certificate import paid
from flowmodel.pricing import Curves, market_at


class TravelDescent(Descent, TravelRule[Flows]):
    pace = Pace(Effort(50_000, 20, 0.05), lost=0.1, balanced=0.02, rounds=7, searches=0.5)

    def mending_prices(self, totals: Floats) -> Floats:
        return market_at(self.curves, totals).price

    def pricing(self, totals: Floats, shared: Record) -> tuple[Curves, float]:
        return self.curves, self.certificate(totals, shared).cost

    def certificate(self, totals: Floats, shared: Record) -> Certificate:
        price = market_at(self.curves, totals).price
        return Certificate(price, paid(price, totals) or 1.0)

    def review(self, totals: Floats, shared: Record, plan: Plan, measures: Measures) -> Review:
        return Review({}, promising=self._within_target(measures.found))

    def estimate(self, reading: Reading) -> float:
        return Measures.read(live_postings(reading)).found
