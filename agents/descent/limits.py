"""`descent` within fixed limits: the method of multipliers, for throughput and for least cost.

Beside the plan and the controls, the shared record holds:

    multipliers  one per real link, in the objective's own unit
    caution      a factor on the tolls, the barrier and any margin, which falls if they stand in the way
    expected_at  before certifying only: the fingerprint of the totals then
"""

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from agents.descent.balance import Effort
from agents.descent.controls import Controls
from agents.descent.multipliers import posted_multipliers
from agents.descent.plan import Measures, Pace, Plan, Task
from agents.descent.rule import Descent, Review
from agents.job import Job
from agents.rule import Reading
from billboard.codec import Record, number
from flowmodel.arrays import Floats
from flowmodel.compiled import kernel
from flowmodel.flows.certificate import paid
from flowmodel.flows.penalty import INTERCEPT, RATE, ROUNDING, TOLL, penalty_prices
from flowmodel.flows.pricing import Curves, penalized
from flowmodel.model.network import Network

STIFFNESS = 0.5
"""The penalty is this many times as stiff as the controls say."""
SLACK_STIFFNESS = 0.2
"""A link with no multiplier is as stiff as one with this share of the typical multiplier."""
BARRIER, WARM_BARRIER = 0.1, 0.02
"""The barrier accounts for this share of the coarseness, from a cold start and from a warm one."""
FAILURE_CUT, LEAST_CAUTION, DISTURBED = 0.6, 1e-12, 30.0
"""A failure to certify multiplies the caution by FAILURE_CUT. Residuals of DISTURBED times the target gap
restore it."""
SLACK, SLIGHT_PRICE = 0.95, 2.0
"""A certificate gives no price to a link that is at most SLACK full, if its multiplier is under SLIGHT_PRICE
times the target gap of what a unit of flow is worth."""


class Terms(NamedTuple):
    """What an objective's penalty is fitted to. The arrays have one entry per real link, but for `toll`."""

    aim: Floats
    """The combined load that the multiplier holds the link to."""
    width: Floats
    """The load that counts as a utilization of 1, or 0 if the link has no penalty."""
    toll: Floats
    value: float
    """The size of the objective, of which residuals are shares."""
    least_typical: float
    """The least that the typical multiplier counts as."""
    barrier: float
    """The share of `value` that the barrier may cost."""


class LimitDescent(Descent):
    pace = Pace(
        effort=Effort(visits=10_000, passes=20, reduction=0.05),
        ahead=None,
        stretch=1.15,
        lost=0.02,
        balanced=1.0,
        rounds=5,
        searches=2.0,
        slight=0.1,
    )

    def __init__(self, job: Job, real: Network) -> None:
        """The first links of the job's network are those of the `real` one."""
        super().__init__(job)
        self.real, self.real_count = real, len(real.ids)
        self.barrier = WARM_BARRIER if job.start is not None or job.revision > 0 else BARRIER

    @abstractmethod
    def terms(self, totals: Floats, shared: Record, controls: Controls, multiplier: Floats) -> Terms: ...

    @abstractmethod
    def error(self, totals: Floats, price: Floats, terms: Terms) -> float:
        """Return the residual that stiffer prices would shrink, as a share of the value."""

    @abstractmethod
    def may_certify(self, totals: Floats, shared: Record, excess: float) -> bool:
        """Whether an attempt to certify would succeed, if the excess is that share of the value."""

    def revise(self, totals: Floats, revised: Record, terms: Terms, excess: float) -> Record:
        """Return the fields that the objective changes in the next shared record, or adds to it."""
        return {}

    def multipliers(self, shared: Record) -> Floats:
        posted = posted_multipliers(shared, self.real)
        return np.zeros(self.real_count) if posted is None else posted

    def significant(self, shared: Record, loads: Floats, room: Floats, worth: float) -> Floats:
        """Return the multipliers without the slight ones that the barrier gives to slack links."""
        price, least = (
            self.multipliers(shared),
            SLIGHT_PRICE * caution_in(shared) * self.job.tuning.gap * worth,
        )
        slight = (loads <= SLACK * room) & (price < least)
        return np.where(slight, 0.0, price)

    def certifying(self, reading: Reading) -> bool:
        """Whether the agents take the target to be met."""
        return Plan.read(reading.shared).task == Task.CERTIFY

    def pricing(self, totals: Floats, shared: Record) -> Curves:
        return penalized(self.network, self._fit(totals, shared)[0])

    def potential(self, totals: Floats, shared: Record) -> float:
        """Return the augmented Lagrangian, without the barrier."""
        table, multiplier, _ = self._fit(totals, shared)
        price, rate = self._prices(table, totals), table[: self.real_count, RATE]
        penalty = (price**2 - multiplier**2) * self.real.fraction / np.where(rate > 0, 2 * rate, np.inf)
        return paid(table[:, TOLL], totals) + float(penalty.sum())

    def review(self, totals: Floats, shared: Record, plan: Plan, measures: Measures) -> Review:
        """Move the multipliers towards the prices, and revise the controls."""
        (table, multiplier, terms), controls = self._fit(totals, shared), Controls.read(shared)
        price, excess = self._prices(table, totals), max(measures.excess, measures.found)
        error = self.error(totals, price, terms)
        multiplier = multiplier + controls.multiplier_step(error, measures) * (price - multiplier)
        caution = 1.0 if error + excess > DISTURBED * self.job.tuning.gap else caution_in(shared)
        if plan.task != Task.CERTIFY:
            controls = controls.revise(error, measures, math.inf)
        elif not self.expected_here(totals, shared):  # The problem has changed.
            controls, caution = controls.forget().revise(error, measures, math.inf), 1.0
        else:
            caution *= FAILURE_CUT
        revised = {**controls._asdict(), "multipliers": multiplier, "caution": max(caution, LEAST_CAUTION)}
        revised |= self.revise(totals, revised, terms, excess)
        if not self.may_certify(totals, {**shared, **revised}, excess):
            return Review(revised, promising=False)
        return Review(revised | {"expected_at": self.fingerprint(totals)}, True)

    def _fit(self, totals: Floats, shared: Record) -> tuple[Floats, Floats, Terms]:
        """Return the penalty table, with the multipliers and the terms that it was made from."""
        controls, multiplier = Controls.read(shared), self.multipliers(shared)
        terms = self.terms(totals, shared, controls, multiplier)
        return _limit_table(multiplier, terms, STIFFNESS * controls.stiffness), multiplier, terms

    def _prices(self, table: Floats, totals: Floats) -> Floats:
        return penalty_prices(table, self.real.combined(totals[: self.real_count]))


def caution_in(shared: Record) -> float:
    return number(shared, "caution", LEAST_CAUTION, 1.0) or 1.0


@kernel
def _limit_table(multiplier: Floats, terms: Terms, stiffness: float) -> Floats:
    """Return the penalty table. A link's stiffness grows with its multiplier."""
    budget, weighted = 1e-300, 0.0
    for link in range(len(multiplier)):
        budget += multiplier[link] * terms.width[link]
        weighted += multiplier[link] ** 2 * terms.width[link]
    slack = SLACK_STIFFNESS * max(weighted / budget, terms.least_typical)
    table, barrier = np.zeros((len(terms.toll), 4)), terms.barrier * terms.value / len(multiplier)
    for link in range(len(table)):
        table[link, TOLL] = terms.toll[link]
        if link < len(multiplier) and terms.width[link] > 0:
            rate = stiffness * (multiplier[link] + slack) / terms.width[link]
            table[link, INTERCEPT], table[link, RATE] = multiplier[link] - rate * terms.aim[link], rate
            table[link, ROUNDING] = 4 * rate * barrier
    return table
