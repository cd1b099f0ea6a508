"""`descent` by the method of multipliers, for the objectives that capacities limit.

Beside the plan and the controls, the shared record holds `multipliers`, one per real link, and with
several actors their running means.
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from agents.base.load_rule import all_within
from agents.descent.controls import Controls
from agents.descent.damping import damped
from agents.descent.plan import Measures, Strategy
from agents.descent.rule import Descent
from agents.job import Job
from billboard.codec import Record, vector
from flowmodel.arrays import Floats
from flowmodel.flows.certificate import paid
from flowmodel.flows.penalty import RATE, TOLL, Terms, float_level, penalty_prices, penalty_table
from flowmodel.flows.pricing import Curves, penalized

DAMPED_UNDER = 0.02
"""With larger residuals the multipliers have far to go, and their running means would say nothing."""
CAREFUL = 1e-4
"""After a stall, balancing goes on until it has cut the excess to this share."""
WARM_BARRIER = 0.02
"""After a warm start or a live change, the barrier takes only this share of its weight, so that
little traffic moves without need."""


class Penalty(NamedTuple):
    """The penalty at some totals."""

    multiplier: Floats
    terms: Terms
    table: Floats
    level: float
    price: Floats
    """The prices of the real links, without their tolls."""


class MultiplierDescent(Descent):
    cold_barrier: float
    """The share of its weight that the barrier takes from a cold start. It spreads traffic early."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.real = job.problem.network
        self.real_count = len(self.real.ids)
        self.barrier = WARM_BARRIER if job.start is not None or job.revision > 0 else self.cold_barrier

    @abstractmethod
    def terms(self, totals: Floats, shared: Record, controls: Controls, multiplier: Floats) -> Terms: ...

    def multipliers(self, totals: Floats, shared: Record) -> Floats:
        """Return the record's multipliers, equal on links that share a capacity, or 0 if they are invalid."""
        posted = vector(shared, "multipliers", np.float64)
        if posted is None or not all_within(posted, self.real_count, 1e100):
            return np.zeros(self.real_count)
        return np.asarray(self.real.combined(posted) * self.real.fraction * self.real.usable)

    def penalty(self, totals: Floats, shared: Record) -> Penalty:
        multiplier, loads = self.multipliers(totals, shared), self.real.combined(totals[: self.real_count])
        terms = self.terms(totals, shared, Controls.read(shared), multiplier)
        table = penalty_table(multiplier, terms)
        level = (
            float_level(table, multiplier, terms.width, self.real.fraction, loads) if terms.floats else 0.0
        )
        return Penalty(multiplier, terms, table, level, penalty_prices(table, loads))

    def moved(self, penalty: Penalty, shared: Record, error: float, measures: Measures) -> Record:
        """Return the fields that hold the multipliers after a round, which moves them towards the prices."""
        before, controls = penalty.multiplier, Controls.read(shared)
        after = before + controls.multiplier_step(error, measures) * (penalty.price - before)
        if self.alone or error + measures.found > DAMPED_UNDER:
            return {"multipliers": after}
        return damped(before, after, penalty.terms.width, shared, controls.waited)

    def strategy_under(self, shared: Record) -> Strategy:
        """After a stall, no move overshoots, since that makes a narrow link's price leap."""
        if not Controls.read(shared).stalled:
            return self.strategy
        return self.strategy._replace(stretch=1.0, effort=self.strategy.effort._replace(reduction=CAREFUL))

    def pricing(self, totals: Floats, shared: Record) -> Curves:
        return penalized(self.network, self.penalty(totals, shared).table)

    def potential(self, loads: Floats, shared: Record) -> float:
        """Return the augmented Lagrangian of the level, or else of the tolls, without the barrier."""
        multiplier, terms, table, level, price = self.penalty(loads, shared)
        rate = table[: self.real_count, RATE]
        penalty = (price**2 - multiplier**2) * self.real.fraction / np.where(rate > 0, 2 * rate, np.inf)
        return (level if terms.floats else paid(table[:, TOLL], loads)) + float(penalty.sum())
