"""`descent` for equilibrium and system optimum, where the prices are the travel costs themselves.

With vehicle classes, flows and loads are in passenger-car equivalents.
"""

from functools import cached_property

import numpy as np

from agents.base.travel_rule import TravelRule
from agents.descent.balance import Effort
from agents.descent.flows import Flows, Parts
from agents.descent.plan import Measures, Plan, Strategy, Task
from agents.descent.rule import Certificate, Descent, Review
from agents.rule import Reading
from billboard.codec import Record, number
from flowmodel.arrays import Floats
from flowmodel.flows.certificate import excess_cost, paid, paid_by
from flowmodel.flows.elastic import first_staying, road_mask, shortfall_of
from flowmodel.flows.pricing import Curves, link_state_at
from flowmodel.flows.routing import class_loads
from flowmodel.graph.search import Group

SAFETY_FACTOR = 1.5
"""The agents certify instead of searching once this many times the expected gap is within the target."""
MOST_UNDERSTATED = 10.0
"""A search moves flow as it goes, so it can understate the gap. A failure to certify shows by what factor."""
SAME_LOADS = 1e-12


class TravelDescent(Descent, TravelRule[Parts]):
    strategy = Strategy(
        effort=Effort(visits=0, passes=0, reduction=1.0),
        ahead=Effort(visits=300_000, passes=20, reduction=0.01),
        stretch=1.7,
        slow_start=0.0,
        search_again_above=0.01,
        balanced=0.1,
        rounds=12,
        searches=0.4,
        least_saving=0.02,
    )

    def repair_prices(self, totals: Floats) -> Floats:
        """Flow that has lost its path takes a road, since a pair that makes no trips has no useful price."""
        price = link_state_at(self.curves, totals).price
        price[self._roads.stop :] = np.inf
        return price

    def pricing(self, totals: Floats, shared: Record) -> Curves:
        return self.curves

    def total_cost(self, totals: Floats) -> float:
        return self.certificate(totals, {}).cost

    def certificate(self, totals: Floats, shared: Record) -> Certificate:
        """The totals do not say which class pays what, so all count as the class that pays least."""
        price = link_state_at(self.curves, totals).price
        cost = paid((price + self._least_surcharge)[self._roads], totals[self._roads])
        return Certificate(price, max(cost, 0.0) or 1.0)

    def measure_part(self, group: Group, flows: Flows, totals: Floats, certificate: Certificate) -> Record:
        by_class = class_loads(flows.routing(), group) if len(group.vehicle) else None
        graph, price = self.job.graph, certificate.price
        if not self.job.problem.elasticity:
            return {"gap_share": excess_cost(graph, group, price, flows.loads, by_class) / certificate.cost}
        short = shortfall_of(self.transform, graph, group, price, flows.loads)
        driven = np.where(road_mask(self.job.problem), flows.loads, 0.0)
        excess = max(paid_by(group, price, driven, by_class) - short.least, 0.0)
        return {"gap_share": (excess + short.misfit) / certificate.cost}

    def review(self, totals: Floats, shared: Record, plan: Plan, measures: Measures) -> Review:
        """Assess a round, expecting the next search's excess to fall by the same ratio as the last one's."""
        found, expected = measures.found, number(shared, "expected") or 0.0
        understated = number(shared, "understated", 1.0, MOST_UNDERSTATED) or 1.0
        if plan.task == Task.SEARCH and found:
            if shared.get("failed") is True:  # The certificate and this search measured the same flows.
                understated = min(max(plan.found / found, 1.0), MOST_UNDERSTATED)
            expected = found * (min(found / plan.found, 1.0) or 1.0)
        record = {"expected": expected, "understated": understated, "failed": plan.task == Task.CERTIFY}
        promising = plan.task == Task.SEARCH and self._within_target(understated * found)
        return Review(record, promising, self._within_target(SAFETY_FACTOR * understated * expected))

    def promising(self, reading: Reading) -> bool:
        return self.settled(reading)

    def certified_gap(self, reading: Reading, loads: Floats) -> float | None:
        if not np.allclose(self.totals(reading), loads, SAME_LOADS, SAME_LOADS * loads.mean()):
            return None
        return self._gap_shares(reading, list(reading.postings.values()))[0]

    @cached_property
    def _roads(self) -> slice:
        return slice(first_staying(self.job.problem))

    @cached_property
    def _least_surcharge(self) -> Floats:
        return np.asarray(np.nan_to_num(self.job.problem.surcharges.min(axis=0, initial=np.inf), posinf=0.0))
