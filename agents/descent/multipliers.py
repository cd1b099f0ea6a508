"""The multipliers on the board for least congestion, and how they are revised after each round.

They are scaled so that Σ multiplier × capacity = 1, which makes them a certificate as they stand. Beside
them are a few numbers that shape the penalty. All are read with suspicion, since any contents must heal.
"""

import math
from typing import NamedTuple

import numpy as np

from billboard.codec import Record, number, vector
from flowmodel.arrays import Floats
from flowmodel.certificate import paid
from flowmodel.penalty import Penalty
from flowmodel.problem import Network

OPENING_SHARPNESS = 6.0
"""Where the board has no multipliers, they are exp(this × (u − U)/U) / capacity."""
OPENING_STIFFNESS, LEAST_STIFFNESS, MOST_STIFFNESS = 8.0, 4.0, 1000.0
STIFFNESS_BALANCE, STIFFNESS_RATE, STIFFNESS_STEP, MISSING_PATHS = 1.0, 0.2, 4.0, 0.1
SLACK_STIFFNESS = 0.1
NARROW = 0.5
COARSEST, SHRINK, GROW = 0.3, 0.3, 2.0
JUMP = 30.0
BARRIER = 0.1
TOLL, MOST_TOLL, LEAST_TOLL = 1.0, 0.3, 0.2
DAMPING, MISSING_DAMPING, LAG_DAMPING, LEAST_STEP, MOST_STEP = 0.1, 1.0, 100.0, 0.05, 1.0
PATIENCE, HEADWAY, LEAST_TRUST = 30.0, 0.8, 1 / 32


class Controls(NamedTuple):
    stiffness: float
    coarseness: float
    toll_ceiling: float
    trust: float
    record: float
    waited: float

    @staticmethod
    def read(shared: Record) -> "Controls":
        return Controls(
            number(shared, "stiffness", LEAST_STIFFNESS, MOST_STIFFNESS) or OPENING_STIFFNESS,
            number(shared, "coarseness", 1e-15, COARSEST) or COARSEST,
            number(shared, "toll_ceiling") or math.inf,
            number(shared, "trust", LEAST_TRUST, 1) or 1.0,
            number(shared, "record") or math.inf,
            number(shared, "waited") or 0.0,
        )

    def step(self, error: float, excess: float, found: float) -> float:
        found, excess = max(found, 1e-300), max(excess, 1e-300)
        step = min(DAMPING / found, MISSING_DAMPING * error / found, LAG_DAMPING * error / excess)
        return self.trust * min(max(step, LEAST_STEP), MOST_STEP)

    def revised(self, error: float, excess: float, found: float) -> "Controls":
        estimate = error + found
        if estimate > JUMP * self.coarseness:
            return Controls.read({})._replace(
                coarseness=min(estimate, COARSEST), toll_ceiling=self.toll_ceiling
            )
        ratio = error / max(STIFFNESS_BALANCE * (excess + MISSING_PATHS * found), 1e-300)
        stiffness = self.stiffness * min(max(ratio, 1 / STIFFNESS_STEP), STIFFNESS_STEP) ** STIFFNESS_RATE
        coarseness = min(max(estimate, SHRINK * self.coarseness, 1e-15), GROW * self.coarseness, COARSEST)
        trust, record, waited = self.trust, self.record, self.waited + 1
        if estimate < HEADWAY * record:
            trust, record, waited = min(trust * 1.1, 1.0), estimate, 0.0
        elif waited * trust > PATIENCE:
            trust, record, waited = max(trust / 2, LEAST_TRUST), estimate, 0.0
        return Controls(
            min(max(stiffness, LEAST_STIFFNESS), MOST_STIFFNESS),
            coarseness,
            self.toll_ceiling,
            trust,
            record,
            waited,
        )


class Pricer:
    def __init__(self, network: Network, gap: float) -> None:
        self._network, self._gap = network, gap
        self.capacity = network.capacity * network.usable
        self.length = network.positive_metric

    def multipliers(self, shared: Record, totals: Floats) -> Floats:
        found = vector(shared, "multipliers", np.float64)
        if found is not None and len(found) == len(totals) and 0 <= found.min() <= found.max() < 1e100:
            found = found * self._network.usable
            if (budget := paid(found, self.capacity)) > 1e-100:
                return found / budget
        used = self._network.utilization(totals)
        found = np.exp(OPENING_SHARPNESS * used / (used.max() or 1.0)) * self._network.per_capacity
        return found / (paid(found, self.capacity) or 1.0)

    def toll_rate(self, controls: Controls, totals: Floats, congestion: float) -> float:
        share = max(min(TOLL * controls.coarseness, MOST_TOLL), LEAST_TOLL * self._gap)
        harmless = LEAST_TOLL * self._gap / paid(self.length, self.capacity)
        return max(min(share * congestion / paid(self.length, totals), controls.toll_ceiling), harmless)

    def penalty(self, shared: Record, totals: Floats, congestion: float) -> Penalty:
        controls, multiplier = Controls.read(shared), self.multipliers(shared, totals)
        weight, per_capacity = multiplier * self.capacity, self._network.per_capacity
        typical = paid(weight, multiplier)
        narrow = np.maximum(per_capacity * (paid(weight, weight) / typical), 1.0) ** NARROW
        return Penalty(
            multiplier,
            controls.stiffness / congestion * (multiplier + SLACK_STIFFNESS * typical * narrow),
            per_capacity * (BARRIER * controls.coarseness * congestion / len(totals)),
            self.length * self.toll_rate(controls, totals, congestion),
            self.capacity,
        )
