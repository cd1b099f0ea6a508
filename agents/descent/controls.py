"""The few numbers on the board that shape the penalty, and their revision each round.

Two residuals steer the controls, and add up to about the gap. The *error* is how far the priced links are
from the level at which they should be; stiffer prices shrink it. The *excess* is what flow pays beyond
cheaper paths; softer prices shrink that.
"""

import math
from typing import Any, NamedTuple

from agents.descent.plan import Measures
from billboard.codec import Record, number

OPENING_STIFFNESS, LEAST_STIFFNESS, MOST_STIFFNESS = 30.0, 3.0, 1000.0
STIFFNESS_BALANCE, MISSING_PATHS = 1.2, 0.2
"""The stiffness aims at an error of STIFFNESS_BALANCE times the excess. The excess of the last search counts
MISSING_PATHS times as much as the excess within known paths."""
STIFFNESS_STEP, STIFFNESS_RATE, SHARED_RATE = 10.0, 0.4, 0.15
"""A round multiplies the stiffness by the ratio of the error to its aim, clipped to within a factor of
STIFFNESS_STEP and raised to the power STIFFNESS_RATE. With several actors the power is SHARED_RATE: their
flows lag, and a stiffness that rose with each swing of the error would feed that swing."""
MOST_WEIGHT, LEAST_WEIGHT, SHRINK, GROW = 0.5, 1e-15, 0.15, 2.0
"""The limits of the barrier weight, and of the factor by which one round changes it."""
JUMP = 30.0
"""Residuals of this many times the barrier weight mean a disturbance, after which the stiffness is reset."""
DAMPING, MISSING_DAMPING, LEAST_STEP = 0.1, 1.7, 0.05
"""While paths are missing, the multipliers move only part of the way to the prices: DAMPING, or
MISSING_DAMPING times the error, divided by the excess of the last search."""
PATIENCE, HEADWAY, LEAST_SIZE, SIZE_GROWTH = 30.0, 0.8, 1 / 32, 1.1
"""Full steps can cycle when the flows lag behind the prices. So the step size and the tolls are halved after
PATIENCE / step size rounds in which the residuals did not fall to HEADWAY times their lowest sum so far
(`least_residuals`). When they do, the step size grows again."""
LENIENCE, SPIKE = 2.0, 300.0
"""A halving relaxes that lowest sum by LENIENCE, or else to the present sum over SPIKE. If it became the
present sum, each fall from a cycle's peak would count as headway."""
TINY = 1e-300
KEYS = ("stiffness", "coarseness", "toll_ceiling", "trust", "record", "waited")
"""The keys of the controls in the shared record, as results and checkpoints hold them."""


class Controls(NamedTuple):
    stiffness: float = OPENING_STIFFNESS
    """The relative rise in a tight link's price for a relative rise in its utilization."""
    barrier_weight: float = MOST_WEIGHT
    """The scale of the barrier and the tolls. It tracks the sum of the residuals."""
    toll_ceiling: float = math.inf
    """The highest toll per unit of weight that has not been seen to stand in the way of the optimum."""
    step_size: float = 1.0
    """A factor that scales the step of the multipliers, and limits the barrier weight."""
    least_residuals: float = math.inf
    waited: float = 0.0
    """The number of rounds since the sum of the residuals last set `least_residuals`."""

    @staticmethod
    def read(shared: Record) -> "Controls":
        """Return the controls in the record. An invalid field takes its default."""
        least = (LEAST_STIFFNESS, LEAST_WEIGHT, 0.0, LEAST_SIZE, 0.0, 0.0)
        most = (MOST_STIFFNESS, MOST_WEIGHT, math.inf, 1.0, math.inf, math.inf)
        fields = zip(KEYS, least, most, Controls(), strict=True)
        return Controls(*(number(shared, key, low, high) or default for key, low, high, default in fields))

    @property
    def stalled(self) -> bool:
        """Whether the steps have been cut. A jump in the residuals is then part of a cycle, and no news."""
        return self.step_size < 1

    def stored(self) -> dict[str, Any]:
        return dict(zip(KEYS, self, strict=True))

    def multiplier_step(self, error: float, measures: Measures) -> float:
        """Return the share of the way by which the multipliers move towards the prices."""
        step = min(DAMPING, MISSING_DAMPING * error) / max(measures.found, TINY)
        return self.step_size * _clip(step, LEAST_STEP, 1.0)

    def revise(self, error: float, measures: Measures, toll_rate: float, alone: bool) -> "Controls":
        """Return the controls for the next round, of an actor that is `alone` or of several."""
        residuals = error + measures.found
        if residuals > JUMP * self.barrier_weight and not self.stalled:
            stiffness, barrier_weight = OPENING_STIFFNESS, residuals
        else:
            ratio = error / max(STIFFNESS_BALANCE * (measures.excess + MISSING_PATHS * measures.found), TINY)
            rate = STIFFNESS_RATE if alone else SHARED_RATE
            stiffness = self.stiffness * _clip(ratio, 1 / STIFFNESS_STEP, STIFFNESS_STEP) ** rate
            barrier_weight = _clip(residuals, SHRINK * self.barrier_weight, GROW * self.barrier_weight)
        return self._follow_progress(residuals, toll_rate)._replace(
            stiffness=_clip(stiffness, LEAST_STIFFNESS, MOST_STIFFNESS),
            barrier_weight=_clip(barrier_weight, LEAST_WEIGHT, MOST_WEIGHT * self.step_size**2),
        )

    def forget(self) -> "Controls":
        """Return the controls without what was learnt about the problem, for use after it has changed."""
        return Controls(self.stiffness, self.barrier_weight)

    def _follow_progress(self, residuals: float, toll_rate: float) -> "Controls":
        afresh = self._replace(least_residuals=residuals, waited=0.0)
        if residuals < HEADWAY * self.least_residuals:
            return afresh._replace(step_size=min(self.step_size * SIZE_GROWTH, 1.0))
        if self.waited * self.step_size < PATIENCE:
            return self._replace(waited=self.waited + 1)
        least = _clip(LENIENCE * self.least_residuals, residuals / SPIKE, residuals)
        halved = max(self.step_size / 2, LEAST_SIZE)
        return afresh._replace(step_size=halved, toll_ceiling=toll_rate / 2, least_residuals=least)


def _clip(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)
