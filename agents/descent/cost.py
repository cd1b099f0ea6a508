"""`descent` for least cost within the capacities. A link's price is its cost plus the penalty.

The penalty aims a little under each limit, so that the flows come to fit the real one. Where the demand
cannot fit, the multipliers grow until they prove it, and the agents rest on that proof. The shared record
then has `overloaded` set.
"""

import numpy as np

from agents.descent.controls import Controls
from agents.descent.limits import FACTOR, LEAST_FACTOR, STIFFNESS, LimitDescent, barrier_factor
from agents.descent.rule import Certificate
from agents.job import Job
from billboard.codec import Record
from flowmodel.arrays import Floats
from flowmodel.flows.certificate import paid
from flowmodel.flows.penalty import Terms

FIT = 2e-10
"""A link fits if it exceeds its limit by at most this share, which allows for rounding."""
MARGIN, WIDEST_MARGIN = 0.45, 0.02
"""The margin costs MARGIN times the target gap, but is at most WIDEST_MARGIN of a link's room."""
LEAST_BARRIER = 0.1
"""The barrier costs at least this share of the target gap. It keeps links with low prices well under their
limits."""
FACTOR_FALL, BALANCED = 0.7, 0.1
"""The barrier factor is multiplied by this in each round that leaves a slight overload, though the excess is
under BALANCED times what the overload pays."""
LEAST_TYPICAL = 0.1
"""The typical multiplier counts as at least this share of the mean cost of a path."""
NARROWEST = 1e-3
"""However little room a preload leaves, the penalty takes a link to be at least this share of its limit."""
MOST_BUDGET = 1e10
"""Multipliers are damaged if the capacities would cost this many times the value at them."""
TIE_TOLL = 1e-3
"""Each link costs this share of the target gap more, so that paths do not wander over free links."""


class CostDescent(LimitDescent):
    def __init__(self, job: Job) -> None:
        super().__init__(job)
        network = self.network
        limit = job.tuning.options["max_utilization"] * network.capacity * network.usable
        self.cost, self.room = network.columns["cost"], limit - network.combined(network.preload)
        self._most_load = np.where(network.usable, self.room + FIT * limit, np.inf)
        self._width = np.maximum(self.room, NARROWEST * limit)
        self._demand = float(job.problem.demands.amount[job.routable].sum()) or 1.0
        self._least_cost = float(self.cost[self.cost > 0].min(initial=np.inf)) if self.cost.any() else 1.0

    def fits(self, totals: Floats) -> bool:
        return bool(np.all(self.network.combined(totals) <= self._most_load))

    def spare_worth(self, totals: Floats, price: Floats) -> float:
        """Return Σ price × spare room, which is negative where the priced links are overloaded."""
        return paid(price, (self.room - self.network.combined(totals)) * self.network.fraction)

    def repair_prices(self, totals: Floats) -> Floats:
        return self.cost + TIE_TOLL * self.job.tuning.gap * self._least_cost

    def total_cost(self, totals: Floats) -> float:
        return paid(self.cost, totals) or self._least_cost * self._demand

    def terms(self, totals: Floats, shared: Record, controls: Controls, multiplier: Floats) -> Terms:
        value, gap, factor = self.total_cost(totals), self.job.tuning.gap, barrier_factor(shared)
        budget = paid(multiplier * self.network.fraction, self._width)
        margin = factor * min(MARGIN * gap * value / max(budget, 1e-300), WIDEST_MARGIN)
        barrier = factor * max(self.barrier * controls.barrier_weight, LEAST_BARRIER * gap)
        toll = self.cost + TIE_TOLL * gap * value / (float(totals.sum()) or 1.0)
        aim = self.room - margin * np.maximum(self.room, 0.0)
        least_typical = LEAST_TYPICAL * value / self._demand
        return Terms(aim, self._width, toll, value, STIFFNESS * controls.stiffness, barrier, least_typical)

    def error(self, totals: Floats, price: Floats, terms: Terms) -> float:
        return (
            paid(price * self.network.fraction, np.abs(terms.aim - self.network.combined(totals)))
            / terms.value
        )

    def revise(self, totals: Floats, revised: Record, terms: Terms, excess: float) -> Record:
        multiplier, factor = revised["multipliers"], revised[FACTOR]
        spare = self.spare_worth(totals, multiplier) / terms.value
        if paid(multiplier, self._width) > MOST_BUDGET * terms.value:
            multiplier, spare = np.zeros(len(multiplier)), 0.0
        elif spare > 1:  # They give a bound under 0, as after a change that has made room.
            multiplier = multiplier / spare
        beyond = (
            paid(multiplier * self.network.fraction, self.network.combined(totals) - terms.aim) / terms.value
        )
        if excess < BALANCED * beyond and not self.fits(totals):
            factor = max(FACTOR_FALL * factor, LEAST_FACTOR)
        return {"multipliers": multiplier, FACTOR: factor, "overloaded": bool(-spare > 2 * (1 + excess))}

    def may_certify(self, totals: Floats, shared: Record, excess: float) -> bool:
        if shared["overloaded"]:
            return True
        return self._within_target(excess) and self._within_target(
            excess + self.certificate(totals, shared).error
        )

    def prices(self, totals: Floats, shared: Record) -> Floats:
        """Return what the agents take a further unit of room on each link to be worth."""
        worth = self.total_cost(totals) / self._demand
        return self.significant(shared, self.network.combined(totals), self.room, worth)

    def certificate(self, totals: Floats, shared: Record) -> Certificate:
        """The value exceeds the bound by Σ price × spare room, and by the excess.

        The demand cannot fit if, at the prices alone, the excess is less than what the overload pays.
        """
        price, value = self.prices(totals, shared), paid(self.cost, totals)
        spare = self.spare_worth(totals, price)
        if self.fits(totals):
            return (
                Certificate(self.cost + price, value, spare / value) if value else Certificate(self.cost, 1.0)
            )
        if shared.get("overloaded") is True and spare < 0:
            return Certificate(price, -spare / self.job.tuning.gap)
        return Certificate(self.cost, 1.0, 1.0)
