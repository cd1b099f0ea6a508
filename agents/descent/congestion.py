"""`descent` for least congestion: the method of multipliers, at a level that follows the congestion.

Beside the plan and the controls, the shared record holds:

    multipliers  one per link
    bandwidth    Σ weight × load after the last search
    steady       whether that search left the bandwidth about as it was
    expected     before certifying only: the excess that the last search found
    expected_at  before certifying only: the fingerprint of the totals then
"""

import numpy as np

from agents.base.path_rule import CongestionRule
from agents.descent.balance import Effort
from agents.descent.controls import Controls
from agents.descent.flows import Flows
from agents.descent.multipliers import Pricer, Prices
from agents.descent.plan import Measures, Pace, Plan, Task, live_postings
from agents.descent.rule import Certificate, Descent, Review
from agents.job import Job
from agents.rule import Reading
from billboard.codec import Record, number
from flowmodel.arrays import Floats
from flowmodel.flows.certificate import paid, smoothing_error, sparse_price
from flowmodel.flows.penalty import (
    augmented_lagrangian,
    moved_multipliers,
    penalty_prices,
)
from flowmodel.flows.pricing import Curves, penalized

STEADY = 0.01
"""A certified run goes on while a search still changes the weighted bandwidth by this share."""
TOLL_BLAME, TOLL_CUT = 0.3, 0.3
"""A failure to certify is attributed to the tolls if it finds more than twice the expected excess plus
TOLL_BLAME times the target gap. The toll ceiling then falls to TOLL_CUT times the toll rate, or further if
the gap is far from its target."""


class CongestionDescent(Descent, CongestionRule[Flows]):
    pace = Pace(
        effort=Effort(visits=15_000, passes=20, reduction=0.05),
        ahead=None,
        stretch=1.15,
        lost=0.05,
        balanced=0.15,
        rounds=5,
        searches=2.0,
        slight=0.2,
    )

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self._pricer = Pricer(self.network, job.tuning.gap, warm=job.start is not None or job.revision > 0)

    def pricing(self, totals: Floats, shared: Record) -> Curves:
        prices = self._pricer.prices(shared, totals)
        return penalized(self.network, np.zeros((self.link_count, 4)) if prices is None else prices.table)

    def total_cost(self, totals: Floats) -> float:
        return self.network.congestion(totals) or 1.0

    def prices(self, loads: Floats, shared: Record) -> Floats:
        return self._pricer.multipliers(shared, loads)

    def potential(self, loads: Floats, shared: Record) -> float:
        if (prices := self._pricer.prices(shared, loads)) is None:
            return 0.0
        price = penalty_prices(prices.table, self.network.combined(loads))
        return augmented_lagrangian(prices.penalty, prices.level, price)

    def estimate(self, reading: Reading) -> float:
        return Measures.read(live_postings(reading)).found

    def polished(self, reading: Reading) -> bool:
        searched = all(number(posting, "found") is not None for posting in live_postings(reading))
        return searched and reading.shared.get("steady") is True

    def certificate(self, totals: Floats, shared: Record) -> Certificate:
        price = sparse_price(self.network, self.prices(totals, shared), self.job.tuning.gap)
        cost = self.network.congestion(totals) * paid(price, self.network.own_capacity)
        return Certificate(price, cost or 1.0, smoothing_error(self.network, price, totals))

    def review(self, totals: Floats, shared: Record, plan: Plan, measures: Measures) -> Review:
        """Move the multipliers towards the prices, and revise the controls."""
        if (prices := self._pricer.prices(shared, totals)) is None:
            return Review({"steady": True}, promising=True)
        controls, price = (
            self._pricer.controls(shared),
            penalty_prices(prices.table, self.network.combined(totals)),
        )
        error = smoothing_error(self.network, price, totals)
        multipliers = moved_multipliers(prices.penalty, price, controls.multiplier_step(error, measures))
        bandwidth, steady = number(shared, "bandwidth") or 0.0, shared.get("steady") is True
        if plan.task == Task.SEARCH:
            before, bandwidth = bandwidth, paid(self.network.positive_metric, totals)
            steady = abs(bandwidth - before) <= STEADY * bandwidth
        elif plan.task == Task.CERTIFY:
            controls, steady = self._learn_from_failure(prices, totals, shared, measures.found), False
        revised = controls.revise(error, measures, prices.toll_rate)._asdict()
        revised |= {"multipliers": multipliers, "bandwidth": bandwidth, "steady": steady}
        excess = max(measures.excess, measures.found)
        if not (steady and self._within_target(excess)):
            return Review(revised, promising=False)
        revised |= {"expected": measures.found, "expected_at": self.fingerprint(totals)}
        return Review(
            revised, self._within_target(excess + smoothing_error(self.network, multipliers, totals))
        )

    def _learn_from_failure(
        self, prices: Prices, totals: Floats, shared: Record, unclaimed: float
    ) -> Controls:
        """Return the controls to use after a failed attempt to certify.

        Tolls can bar a link that the optimum needs, such as one with a huge weight. Searches then find little
        excess, and only the certificate, which has no tolls, shows what is missed.
        """
        controls, gap = self._pricer.controls(shared), self.job.tuning.gap
        if not self.expected_here(totals, shared):
            return controls.forget()
        if unclaimed <= 2 * (number(shared, "expected") or 0.0) + TOLL_BLAME * gap:
            return controls
        return controls._replace(toll_ceiling=prices.toll_rate * min(TOLL_CUT, gap / unclaimed))
