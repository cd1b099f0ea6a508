"""`descent` within fixed limits, for throughput and for least cost.

The multipliers are in the objective's own unit. Beside them, the shared record holds:

    FACTOR       the barrier factor, on the tolls and any margin too; it falls if they stand in the way
    expected_at  before certifying only: the fingerprint of the totals then
"""

import math
from abc import abstractmethod

import numpy as np

from agents.descent.balance import Effort
from agents.descent.controls import Controls
from agents.descent.multipliers import MultiplierDescent
from agents.descent.plan import Measures, Plan, Strategy, Task
from agents.descent.rule import Review
from agents.rule import Reading
from billboard.codec import Record, number
from flowmodel.arrays import Floats
from flowmodel.flows.penalty import Terms

FACTOR = "caution"
"""Results and checkpoints hold the barrier factor under this key."""
STIFFNESS = 0.5
"""The penalty is this many times as stiff as the controls say."""
FAILURE_CUT, LEAST_FACTOR, DISTURBED = 0.6, 1e-12, 30.0
"""A failure to certify multiplies the barrier factor by FAILURE_CUT. Residuals of DISTURBED times the target
gap restore it, unless the agents have stalled."""
SLACK, LEAST_PRICE = 0.95, 2.0
"""A certificate gives no price to a link that is at most SLACK full, if its multiplier is under LEAST_PRICE
times the target gap of what a unit of flow is worth."""


class LimitDescent(MultiplierDescent):
    cold_barrier = 0.1
    strategy = Strategy(
        effort=Effort(visits=10_000, passes=20, reduction=0.05),
        ahead=None,
        stretch=1.15,
        slow_start=4.0,
        search_again_above=0.02,
        balanced=1.0,
        rounds=5,
        searches=2.0,
        least_saving=0.1,
    )

    @abstractmethod
    def error(self, totals: Floats, price: Floats, terms: Terms) -> float:
        """Return the residual that stiffer prices would shrink, as a share of the value."""

    @abstractmethod
    def may_certify(self, totals: Floats, shared: Record, excess: float) -> bool:
        """Whether an attempt to certify would succeed, if the excess is that share of the value."""

    def revise(self, totals: Floats, revised: Record, terms: Terms, excess: float) -> Record:
        """Return the fields that the objective changes in the next shared record, or adds to it."""
        return {}

    def significant(self, shared: Record, loads: Floats, room: Floats, worth: float) -> Floats:
        """Return the multipliers without the tiny ones that the barrier gives to slack links."""
        price = self.multipliers(loads, shared)
        least = LEAST_PRICE * barrier_factor(shared) * self.job.tuning.gap * worth
        return np.where((loads <= SLACK * room) & (price < least), 0.0, price)

    def certifying(self, reading: Reading) -> bool:
        """Whether the agents take the target to be met."""
        return Plan.read(reading.shared).task == Task.CERTIFY

    def review(self, totals: Floats, shared: Record, plan: Plan, measures: Measures) -> Review:
        """Move the multipliers towards the prices, and revise the controls."""
        penalty, controls = self.penalty(totals, shared), Controls.read(shared)
        error, excess = self.error(totals, penalty.price, penalty.terms), max(measures.excess, measures.found)
        moved = self.moved(penalty, shared, error, measures)
        disturbed = error + excess > DISTURBED * self.job.tuning.gap and not controls.stalled
        factor = 1.0 if disturbed else barrier_factor(shared)
        if plan.task != Task.CERTIFY:
            controls = controls.revise(error, measures, math.inf, self.alone)
        elif not self.expected_here(totals, shared):  # The problem has changed.
            controls, factor = controls.forget().revise(error, measures, math.inf, self.alone), 1.0
        else:
            factor = FAILURE_CUT * barrier_factor(shared)
        revised = {**controls.stored(), **moved, FACTOR: max(factor, LEAST_FACTOR)}
        revised |= self.revise(totals, revised, penalty.terms, excess)
        if not self.may_certify(totals, {**shared, **revised}, excess):
            return Review(revised, promising=False)
        return Review(revised | {"expected_at": self.fingerprint(totals)}, True)


def barrier_factor(shared: Record) -> float:
    return number(shared, FACTOR, LEAST_FACTOR, 1.0) or 1.0
