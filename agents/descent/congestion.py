"""`descent` for least congestion: the method of multipliers, at a level that follows the congestion."""

import numpy as np

from agents.descent.balance import Effort
from agents.descent.flows import Flows
from agents.descent.multipliers import Controls, Pricer
from agents.descent.plan import Measures, Plan, Task, live_postings
from agents.descent.rule import Certificate, Descent, Pace, Review
from agents.job import Job
from agents.path_rule import CongestionRule
from agents.rule import Reading
from billboard.codec import Record, number
from flowmodel.arrays import Floats
from flowmodel.certificate import paid, smoothing_error, sparse_price
from flowmodel.penalty import (
    augmented_lagrangian,
    balanced_level,
    moved_multipliers,
    penalty_prices,
    penalty_table,
)
from flowmodel.pricing import Curves

STEADY = 0.01
"""A certified run goes on while a search still changes the weighted bandwidth by this share."""
TOLL_CUT = 0.3
SEARCH_METRIC = 10.0


class CongestionDescent(Descent, CongestionRule[Flows]):
    pace = Pace(Effort(50_000, 20, 0.05), lost=0.1, balanced=0.2, rounds=7, searches=1.0)

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self._pricer = Pricer(self.network, job.tuning.gap)

    def pricing(self, totals: Floats, shared: Record) -> tuple[Curves, float]:
        if not (congestion := self.network.congestion(totals)):
            return Curves(penalty=np.zeros((self.link_count, 4))), 1.0
        penalty = self._pricer.penalty(shared, totals, congestion)
        return Curves(penalty=penalty_table(penalty, balanced_level(penalty, totals))), congestion

    def prices(self, loads: Floats, shared: Record) -> Floats:
        return self._pricer.multipliers(shared, loads)

    def potential(self, loads: Floats, shared: Record) -> float:
        if not (congestion := self.network.congestion(loads)):
            return 0.0
        penalty = self._pricer.penalty(shared, loads, congestion)
        level = balanced_level(penalty, loads)
        return augmented_lagrangian(penalty, level, penalty_prices(penalty_table(penalty, level), loads))

    def estimate(self, reading: Reading) -> float:
        return Measures.read(live_postings(reading)).found

    def polished(self, reading: Reading) -> bool:
        searched = all(number(posting, "found") is not None for posting in live_postings(reading))
        return searched and reading.shared.get("steady") is True

    def certificate(self, totals: Floats, shared: Record) -> Certificate:
        price = sparse_price(self.network, self.prices(totals, shared), self.job.tuning.gap)
        cost = self.network.congestion(totals) * paid(price, self.network.capacity)
        return Certificate(price, cost or 1.0, smoothing_error(self.network, price, totals))

    def review(self, totals: Floats, shared: Record, plan: Plan, measures: Measures) -> Review:
        if not (congestion := self.network.congestion(totals)):
            return Review({"steady": True}, promising=True)
        controls, penalty = Controls.read(shared), self._pricer.penalty(shared, totals, congestion)
        price = penalty_prices(penalty_table(penalty, balanced_level(penalty, totals)), totals)
        error = smoothing_error(self.network, price, totals)
        multipliers = moved_multipliers(penalty, price, controls.step(error, measures.excess, measures.found))
        bandwidth, steady = number(shared, "bandwidth") or 0.0, shared.get("steady") is True
        if plan.task == Task.SEARCH:
            before, bandwidth = bandwidth, paid(self._pricer.length, totals)
            steady = abs(bandwidth - before) <= STEADY * bandwidth
        elif plan.task == Task.CERTIFY:
            controls, steady = self._after_failure(controls, totals, shared, measures.found), False
        controls = controls.revised(error, measures.excess, measures.found)
        revised = {**controls._asdict(), "multipliers": multipliers, "bandwidth": bandwidth, "steady": steady}
        shortfall = smoothing_error(self.network, multipliers, totals) + max(measures.excess, measures.found)
        if not (steady and self._within_target(shortfall)):
            return Review(revised, promising=False)
        return Review({**revised, "expected": measures.found, "at": self.fingerprint(totals)}, promising=True)

    def _after_failure(
        self, controls: Controls, totals: Floats, shared: Record, unclaimed: float
    ) -> Controls:
        gap, ordered_at = self.job.tuning.gap, shared.get("at")
        if not isinstance(ordered_at, bytes) or ordered_at != self.fingerprint(totals):
            return controls._replace(toll_ceiling=np.inf)
        if unclaimed <= 2 * (number(shared, "expected") or 0.0) + 0.3 * gap:
            return controls
        rate = self._pricer.toll_rate(controls, totals, self.network.congestion(totals))
        return controls._replace(toll_ceiling=rate * min(TOLL_CUT, gap / unclaimed))
