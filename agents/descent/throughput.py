"""`descent` for the greatest throughput. Each commodity has one more path, "not carried", at a price of 1.

The flows on the board may overload links a little. What counts as carried is what remains of them once they
are trimmed to fit.
"""

import numpy as np

from agents.base.load_rule import all_within
from agents.descent.controls import Controls
from agents.descent.flows import Flows
from agents.descent.limits import STIFFNESS, LimitDescent, barrier_factor
from agents.descent.rule import Certificate
from agents.job import Job
from billboard.codec import Record, vector
from flowmodel.arrays import Floats
from flowmodel.flows.bypass import bypass_prices, with_bypass
from flowmodel.flows.certificate import excess_cost, paid
from flowmodel.flows.penalty import Terms
from flowmodel.flows.routing import link_loads
from flowmodel.flows.trimming import shares_that_fit, trimmed_flows
from flowmodel.graph.search import Group
from flowmodel.model.priorities import tier_count, tiers_of

ROOM = "room"
"""The field of a priority's shared record that holds the room that the more important ones leave it."""
TOLL, MOST_TOLL, LEAST_TOLL, DEAREST = 0.04, 0.07, 0.1, 3.0
"""Tolls go by the links' weights, and keep traffic on short paths. They make up TOLL times the barrier weight
of the value, but at most MOST_TOLL of it, and at least LEAST_TOLL times the target gap. No link's toll is
over DEAREST times that share, so that a huge weight does not bar a link."""
CLOSED_TOLL = 2.0
"""A link with no room costs more than not being carried."""
LEAST_TYPICAL = 2.5
"""The typical multiplier counts as at least this."""
NARROW, WIDENING = 0.03, 0.1
"""A link with less room than NARROW times the value has the penalty of a wider one: its width grows only as
the power WIDENING of its room. With a steep price it would look free to one search and barred to the next,
and its overloads are too small to matter."""
MARKUP = 0.3
"""A certificate raises the prices by up to this share of the target gap. Where little of the demand fits, a
price that is slightly too low would otherwise count for all the demand that is not carried."""
NARROW_MARKUP = 0.1
"""Each price rises further by as much as costs the bound an equal part of this share of the target gap. On a
narrow link, whose price is the least exact, that is a great deal."""
LEAST_CARRIED = 0.2
"""For the same reason, an excess is a share of at least this part of the demand."""
UPPER_BARRIER = 1e-6
"""A priority with others below it takes only this share of the barrier. The whole would spread its traffic
over needless detours, and so take the room of the others."""
LEAST_VALUE = 1e-12
"""The value counts as at least this share of the demand, so that rounding errors do not look like a gap."""


class ThroughputDescent(LimitDescent):
    transform_of = staticmethod(with_bypass)

    def __init__(self, job: Job, tier: int | None = None) -> None:
        """With a `tier`, the rule is that of one priority, and reads only that priority's postings."""
        super().__init__(job)
        self._bypass_price = bypass_prices(self.transform)
        ours = job.routable if tier is None else job.routable & (tiers_of(job.problem.demands) == tier)
        self.demand, self._tiered = float(job.problem.demands.amount[ours].sum()), tier is not None
        if tier is not None and tier < tier_count(job.problem.demands) - 1:
            self.barrier *= UPPER_BARRIER
        self._whole_room = self.real.capacity * self.real.usable
        # At this rate, not even the longest path would pay more than the least share of tolls.
        self._least_rate = LEAST_TOLL * job.tuning.gap / float(self.real.positive_metric.sum())

    def room(self, shared: Record) -> Floats:
        room = vector(shared, ROOM, np.float64) if self._tiered else None
        if room is None or not all_within(room, self.real_count, self.real.capacity.max()):
            return self._whole_room
        return room

    def multipliers(self, totals: Floats, shared: Record) -> Floats:
        """No traffic would pay more than 1."""
        return np.minimum(super().multipliers(totals, shared), 1.0)

    def with_bypass(self, price: Floats) -> Floats:
        """Return the prices of the real links, followed by those of the bypass."""
        return np.concatenate([price, self._bypass_price])

    def repair_prices(self, totals: Floats) -> Floats:
        return self.with_bypass(self._least_rate * self.real.positive_metric)

    def total_cost(self, totals: Floats) -> float:
        return max(self._carried(totals), LEAST_CARRIED * self.demand) or 1.0

    def terms(self, totals: Floats, shared: Record, controls: Controls, multiplier: Floats) -> Terms:
        room, weight = self.room(shared), self.real.positive_metric
        value = max(self._carried(totals), LEAST_VALUE * self.demand) or 1.0
        factor = barrier_factor(shared)
        share = factor * max(min(TOLL * controls.barrier_weight, MOST_TOLL), LEAST_TOLL * self.job.tuning.gap)
        rate = max(
            share * value / (paid(weight, totals[: self.real_count]) or np.inf), factor * self._least_rate
        )
        toll = self.with_bypass(np.where(room > 0, np.minimum(rate * weight, DEAREST * share), CLOSED_TOLL))
        width = np.maximum(room, room**WIDENING * (NARROW * value) ** (1 - WIDENING))
        barrier = factor * self.barrier * controls.barrier_weight
        return Terms(room, width, toll, value, STIFFNESS * controls.stiffness, barrier, LEAST_TYPICAL)

    def error(self, totals: Floats, price: Floats, terms: Terms) -> float:
        spare = (terms.aim - self.real.combined(totals[: self.real_count])) * self.real.fraction
        return paid(np.minimum(price, 1.0), np.abs(spare)) / terms.value

    def may_certify(self, totals: Floats, shared: Record, excess: float) -> bool:
        return self._within_target(excess) and self._within_target(
            excess + self.expected_error(totals, shared)
        )

    def expected_error(self, totals: Floats, shared: Record) -> float:
        """Return the most that the gap could be without any excess, once the flows are trimmed."""
        certificate = self.certificate(totals, shared)
        return certificate.error + self._overload(totals, certificate.room) / certificate.cost

    def certificate(self, totals: Floats, shared: Record) -> Certificate:
        """The bound exceeds the flow on the board by Σ price × spare room, and by the excess."""
        room, loads = self.room(shared), self.real.combined(totals[: self.real_count])
        carried = self._carried(totals)
        fitting = max(carried - self._overload(totals, room), carried * shares_that_fit(room, loads).min())
        value = max(fitting, LEAST_VALUE * self.demand) or 1.0
        share = min(value / (self.demand or 1.0), 1.0)
        price = self.significant(shared, loads, room, share) * (
            1 + MARKUP * self.job.tuning.gap * (1 - share)
        )
        worth = NARROW_MARKUP * self.job.tuning.gap * value / self.real_count
        price = np.where(room > 0, price + (price > 0) * worth / np.maximum(room, worth), self.real.usable)
        error = paid(price, (room - loads) * self.real.fraction) / value
        return Certificate(self.with_bypass(price), value, error, room)

    def measure_part(self, group: Group, flows: Flows, totals: Floats, certificate: Certificate) -> Record:
        """The part is the excess, and what is lost when the flows are trimmed."""
        routing = flows.routing()
        share = shares_that_fit(certificate.room, self.real.combined(totals[: self.real_count]))
        flow = trimmed_flows(routing, share)
        trimmed_off = max(float((trimmed_flows(routing, np.ones(len(share))) - flow).sum()), 0.0)
        excess = excess_cost(self.job.graph, group, certificate.price, flows.loads)
        fitted = link_loads(routing, flow, self.link_count)[: self.real_count]
        return {"gap_share": (excess + trimmed_off) / certificate.cost, "fitted": fitted}

    def _carried(self, totals: Floats) -> float:
        return max(self.demand - paid(self._bypass_price, totals[self.real_count :]), 0.0)

    def _overload(self, totals: Floats, room: Floats) -> float:
        return paid(self.real.fraction, np.maximum(self.real.combined(totals[: self.real_count]) - room, 0.0))
