"""The few numbers on the board that shape the penalty, and their revision each round.

Two residuals steer the controls, and add up to about the gap. The *error* is how far the priced links are
from the level at which they should be; stiffer prices shrink it. The *excess* is what flow pays beyond
cheaper paths; softer prices shrink that.
"""

import math
from typing import NamedTuple

from agents.descent.plan import Measures
from billboard.codec import Record, number

OPENING_STIFFNESS, LEAST_STIFFNESS, MOST_STIFFNESS = 30.0, 3.0, 1000.0
STIFFNESS_BALANCE, MISSING_PATHS = 1.2, 0.2
"""The stiffness aims at an error of STIFFNESS_BALANCE times the excess. The excess of the last search counts
MISSING_PATHS times as much as the excess within known paths."""
STIFFNESS_STEP, STIFFNESS_RATE = 10.0, 0.4
"""A round multiplies the stiffness by the ratio of the error to its aim, clipped to within a factor of
STIFFNESS_STEP and raised to the power STIFFNESS_RATE."""
COARSEST, FINEST, SHRINK, GROW = 0.5, 1e-15, 0.15, 2.0
"""The limits of the coarseness, and of the factor by which one round changes it."""
JUMP = 30.0
"""Residuals of this many times the coarseness mean a disturbance, after which the stiffness is reset."""
DAMPING, MISSING_DAMPING, LEAST_STEP = 0.1, 1.7, 0.05
"""While paths are missing, the multipliers move only part of the way to the prices: DAMPING, or
MISSING_DAMPING times the error, divided by the excess of the last search."""
PATIENCE, HEADWAY, LEAST_TRUST, TRUST_GROWTH = 30.0, 0.8, 1 / 32, 1.1
"""Full steps can cycle when the flows lag behind the prices. So the trust and the tolls are halved after
PATIENCE / trust rounds in which the residuals did not fall to HEADWAY times their lowest sum so far
(`record`). When they do, the trust grows again."""
TINY = 1e-300


class Controls(NamedTuple):
    stiffness: float = OPENING_STIFFNESS
    """The relative rise in a tight link's price for a relative rise in its utilization."""
    coarseness: float = COARSEST
    """The scale of the barrier and the tolls. It tracks the sum of the residuals."""
    toll_ceiling: float = math.inf
    """The highest toll per unit of weight that has not been seen to stand in the way of the optimum."""
    trust: float = 1.0
    """A factor that scales the step of the multipliers, and limits the coarseness."""
    record: float = math.inf
    waited: float = 0.0
    """The number of rounds since the sum of the residuals last set `record`."""

    @staticmethod
    def read(shared: Record) -> "Controls":
        """Return the controls in the record. An invalid field takes its default."""
        return Controls(
            number(shared, "stiffness", LEAST_STIFFNESS, MOST_STIFFNESS) or OPENING_STIFFNESS,
            number(shared, "coarseness", FINEST, COARSEST) or COARSEST,
            number(shared, "toll_ceiling") or math.inf,
            number(shared, "trust", LEAST_TRUST, 1) or 1.0,
            number(shared, "record") or math.inf,
            number(shared, "waited") or 0.0,
        )

    def multiplier_step(self, error: float, measures: Measures) -> float:
        """Return the share of the way by which the multipliers move towards the prices."""
        step = min(DAMPING, MISSING_DAMPING * error) / max(measures.found, TINY)
        return self.trust * _clip(step, LEAST_STEP, 1.0)

    def revise(self, error: float, measures: Measures, toll_rate: float) -> "Controls":
        """Return the controls for the next round."""
        residuals = error + measures.found
        if residuals > JUMP * self.coarseness:
            stiffness, coarseness = OPENING_STIFFNESS, residuals
        else:
            ratio = error / max(STIFFNESS_BALANCE * (measures.excess + MISSING_PATHS * measures.found), TINY)
            stiffness = self.stiffness * _clip(ratio, 1 / STIFFNESS_STEP, STIFFNESS_STEP) ** STIFFNESS_RATE
            coarseness = _clip(residuals, SHRINK * self.coarseness, GROW * self.coarseness)
        return self._follow_progress(residuals, toll_rate)._replace(
            stiffness=_clip(stiffness, LEAST_STIFFNESS, MOST_STIFFNESS),
            coarseness=_clip(coarseness, FINEST, COARSEST * self.trust**2),
        )

    def forget(self) -> "Controls":
        """Return the controls without what was learnt about the problem, for use after it has changed."""
        return Controls(self.stiffness, self.coarseness)

    def _follow_progress(self, residuals: float, toll_rate: float) -> "Controls":
        if residuals < HEADWAY * self.record:
            return self._replace(trust=min(self.trust * TRUST_GROWTH, 1.0), record=residuals, waited=0.0)
        if self.waited * self.trust < PATIENCE:
            return self._replace(waited=self.waited + 1)
        trust = max(self.trust / 2, LEAST_TRUST)
        return self._replace(trust=trust, toll_ceiling=toll_rate / 2, record=residuals, waited=0.0)


def _clip(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)
