"""`descent` for least congestion: the method of multipliers, at a level that follows the congestion.

The multipliers are scaled so that Σ multiplier × capacity = 1, which makes them a certificate as they stand.
Beside them, the shared record holds:

    bandwidth    Σ weight × load after the last search
    steady       whether that search left the bandwidth about as it was
    expected     before certifying only: the excess that the last search found
    expected_at  before certifying only: the fingerprint of the totals then
"""

import math

import numpy as np

from agents.base.path_rule import CongestionRule
from agents.descent.balance import Effort
from agents.descent.controls import Controls
from agents.descent.flows import Parts
from agents.descent.multipliers import MultiplierDescent
from agents.descent.plan import Measures, Plan, Strategy, Task, live_postings
from agents.descent.rule import Certificate, Review
from agents.job import Job
from agents.rule import Reading
from billboard.codec import Record, number
from flowmodel.arrays import Floats
from flowmodel.flows.certificate import paid, smoothing_error, sparse_price
from flowmodel.flows.penalty import Terms

OPENING_SHARPNESS = 5.0
"""If the board has no valid multipliers, they are proportional to exp(this × u / U) / capacity, where u is
the link's utilization and U the largest."""
TOLL, MOST_TOLL, LEAST_TOLL = 1.0, 0.07, 0.2
"""Tolls are proportional to the links' weights, and keep traffic on short paths. They make up TOLL times the
barrier weight of all cost, but at most MOST_TOLL of it, and at least LEAST_TOLL times the target gap."""
STEADY = 0.01
"""A certified run goes on while a search still changes the weighted bandwidth by this share."""
TOLL_BLAME, TOLL_CUT = 0.3, 0.3
"""A failure to certify is attributed to the tolls if it finds more than twice the expected excess plus
TOLL_BLAME times the target gap. The toll ceiling then falls to TOLL_CUT times the toll rate, or further if
the gap is far from its target."""


class CongestionDescent(MultiplierDescent, CongestionRule[Parts]):
    cold_barrier = 0.25
    strategy = Strategy(
        effort=Effort(visits=15_000, passes=20, reduction=0.05),
        ahead=None,
        stretch=1.15,
        slow_start=4.0,
        search_again_above=0.05,
        balanced=0.15,
        rounds=5,
        searches=2.0,
        least_saving=0.2,
    )

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        network, self._least_toll = self.network, LEAST_TOLL * job.tuning.gap
        self._width, self._aim = network.capacity * network.usable, -network.combined(network.preload)
        self._own = self._width * network.fraction
        # Even if every link were full, tolls at this rate would make up no more than their least share.
        self._harmless_rate = self._least_toll / (paid(network.positive_metric, self._own) or 1.0)

    def multipliers(self, totals: Floats, shared: Record) -> Floats:
        multiplier = super().multipliers(totals, shared)
        if (budget := paid(multiplier, self._own)) < 1e-100:
            used = self.network.utilization(totals)
            multiplier = np.exp(OPENING_SHARPNESS * used / (used.max() or 1.0)) * self.network.per_capacity
            budget = paid(multiplier, self._own)
        return multiplier / (budget or 1.0)

    def terms(self, totals: Floats, shared: Record, controls: Controls, multiplier: Floats) -> Terms:
        congestion, floats = self.total_cost(totals), bool(self._width.any())
        toll = self._toll_rate(totals, congestion, controls) * self.network.positive_metric
        stiffness, barrier = controls.stiffness / congestion, self.barrier * controls.barrier_weight
        return Terms(self._aim, self._width, toll, congestion, stiffness, barrier, 0.0, floats)

    def total_cost(self, totals: Floats) -> float:
        return self.network.congestion(totals) or 1.0

    def prices(self, loads: Floats, shared: Record) -> Floats:
        return self.multipliers(loads, shared)

    def potential(self, loads: Floats, shared: Record) -> float:
        return super().potential(loads, shared) if self.network.congestion(loads) else 0.0

    def estimate(self, reading: Reading) -> float:
        return Measures.read(live_postings(reading)).found

    def paths_are_short(self, reading: Reading) -> bool:
        searched = all(number(posting, "found") is not None for posting in live_postings(reading))
        return searched and reading.shared.get("steady") is True

    def certificate(self, totals: Floats, shared: Record) -> Certificate:
        price = sparse_price(self.network, self.prices(totals, shared), self.job.tuning.gap)
        cost = self.network.congestion(totals) * paid(price, self.network.own_capacity)
        return Certificate(price, cost or 1.0, smoothing_error(self.network, price, totals))

    def review(self, totals: Floats, shared: Record, plan: Plan, measures: Measures) -> Review:
        """Move the multipliers towards the prices, and revise the controls."""
        if not self.network.congestion(totals):
            return Review({"steady": True}, promising=True)
        penalty, controls = self.penalty(totals, shared), Controls.read(shared)
        error = smoothing_error(self.network, penalty.price, totals)
        moved = self.moved(penalty, shared, error, measures)
        toll_rate = self._toll_rate(totals, penalty.terms.value, controls)
        bandwidth, steady = number(shared, "bandwidth") or 0.0, shared.get("steady") is True
        if plan.task == Task.SEARCH:
            before, bandwidth = bandwidth, paid(self.network.positive_metric, totals)
            steady = abs(bandwidth - before) <= STEADY * bandwidth
        elif plan.task == Task.CERTIFY:
            controls, steady = self._learn_from_failure(toll_rate, totals, shared, measures.found), False
        revised = controls.revise(error, measures, toll_rate, self.alone).stored()
        revised |= {**moved, "bandwidth": bandwidth, "steady": steady}
        excess = max(measures.excess, measures.found)
        if not (steady and self._within_target(excess)):
            return Review(revised, promising=False)
        revised |= {"expected": measures.found, "expected_at": self.fingerprint(totals)}
        return Review(
            revised, self._within_target(excess + smoothing_error(self.network, moved["multipliers"], totals))
        )

    def _toll_rate(self, totals: Floats, congestion: float, controls: Controls) -> float:
        """Return the toll per unit of weight."""
        share = max(min(TOLL * controls.barrier_weight, MOST_TOLL), self._least_toll)
        rate = share * congestion / (paid(self.network.positive_metric, totals) or math.inf)
        return max(min(rate, controls.toll_ceiling), self._harmless_rate)

    def _learn_from_failure(
        self, toll_rate: float, totals: Floats, shared: Record, gap_share: float
    ) -> Controls:
        """Return the controls to use after a failed attempt to certify.

        Tolls can bar a link that the optimum needs, such as one with a huge weight. Searches then find little
        excess, and only the certificate, which has no tolls, shows what is missed.
        """
        controls, gap = Controls.read(shared), self.job.tuning.gap
        if not self.expected_here(totals, shared):
            return controls.forget()
        if gap_share <= 2 * (number(shared, "expected") or 0.0) + TOLL_BLAME * gap:
            return controls
        return controls._replace(toll_ceiling=toll_rate * min(TOLL_CUT, gap / gap_share))
