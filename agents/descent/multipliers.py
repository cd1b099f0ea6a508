"""Computes the link prices for least congestion from the multipliers and controls on the board.

Multipliers are scaled so that Σ multiplier × capacity = 1, which makes them a certificate as they stand.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.descent.controls import Controls
from billboard.codec import Record, vector
from flowmodel.arrays import Floats
from flowmodel.compiled import kernel
from flowmodel.flows.certificate import paid
from flowmodel.flows.penalty import INTERCEPT, RATE, Penalty, balanced_level, penalty_table
from flowmodel.model.network import Network

OPENING_SHARPNESS = 5.0
"""If the board has no valid multipliers, they are proportional to exp(this × u / U) / capacity, where u is
the link's utilization and U the largest."""
SLACK_STIFFNESS = 0.2
"""A link with no multiplier is as stiff as one with this share of the typical multiplier. A narrow link is
stiffer, since a little flow can overload it many times over."""
BARRIER, WARM_BARRIER = 0.25, 0.02
"""The barrier accounts for this share of the coarseness. It spreads traffic out, which speeds up a cold
start. After a warm start or a live change it is lower, so that little traffic moves without need."""
TOLL, MOST_TOLL, LEAST_TOLL = 1.0, 0.07, 0.2
"""Tolls are proportional to the links' weights, and keep traffic on short paths. They make up TOLL times the
coarseness of all cost, but at most MOST_TOLL of it, and at least LEAST_TOLL times the target gap."""


class Prices(NamedTuple):
    """The penalty of one step, and the values derived from it."""

    penalty: Penalty
    level: float
    table: Floats
    """The penalty table, for a link's routed load combined with that of its twin."""
    toll_rate: float
    """The toll per unit of weight."""


class Pricer:
    """Computes prices from a shared record, which it decodes again only when the record has changed."""

    def __init__(self, network: Network, gap: float, warm: bool) -> None:
        self._barrier = WARM_BARRIER if warm else BARRIER
        self._network, self._least_toll = network, LEAST_TOLL * gap
        self._capacity = network.own_capacity * network.usable
        # Even if every link were full, tolls at this rate would make up no more than their least share.
        self._harmless_rate = self._least_toll / (paid(network.positive_metric, self._capacity) or 1.0)
        self._known: tuple[Record, Controls, Floats | None] | None = None

    def controls(self, shared: Record) -> Controls:
        return self._decode(shared)[0]

    def multipliers(self, shared: Record, totals: Floats) -> Floats:
        if (posted := self._decode(shared)[1]) is not None:
            return posted
        used = self._network.utilization(totals)
        opening: Floats = np.exp(OPENING_SHARPNESS * used / (used.max() or 1.0)) * self._network.per_capacity
        return opening / (paid(opening, self._capacity) or 1.0)

    def prices(self, shared: Record, totals: Floats) -> Prices | None:
        """Return the prices at these totals, or None if there is no flow to price."""
        if not (congestion := self._network.congestion(totals)):
            return None
        controls, weight = self.controls(shared), self._network.positive_metric
        share = max(min(TOLL * controls.coarseness, MOST_TOLL), self._least_toll)
        rate = max(
            min(share * congestion / (paid(weight, totals) or math.inf), controls.toll_ceiling),
            self._harmless_rate,
        )
        penalty, level, table = _fit_penalty(
            self.multipliers(shared, totals),
            self._capacity,
            self._network.occupancy(totals) * self._network.fraction,
            controls.stiffness / congestion,
            SLACK_STIFFNESS,
            self._barrier * controls.coarseness * congestion / len(totals),
            rate * weight,
        )
        if self._network.twin is not None or "preload" in self._network.columns:
            table[:, RATE] *= self._network.fraction
            table[:, INTERCEPT] += table[:, RATE] * self._network.combined(self._network.preload)
        return Prices(penalty, level, table, rate)

    def _decode(self, shared: Record) -> tuple[Controls, Floats | None]:
        if (known := self._known) is None or known[0] is not shared:
            known = self._known = (shared, Controls.read(shared), self._valid_multipliers(shared))
        return known[1:]

    def _valid_multipliers(self, shared: Record) -> Floats | None:
        posted = posted_multipliers(shared, self._network)
        if posted is None or (budget := paid(posted, self._capacity)) < 1e-100:
            return None
        return posted / budget


def posted_multipliers(shared: Record, network: Network) -> Floats | None:
    """Return the record's multipliers if they are valid, made equal on links that share a capacity."""
    posted = vector(shared, "multipliers", np.float64)
    if posted is None or len(posted) != len(network.ids) or not 0 <= posted.min() <= posted.max() < 1e100:
        return None
    return np.asarray(network.combined(posted) * network.fraction * network.usable)


@kernel
def _fit_penalty(
    multiplier: Floats,
    capacity: Floats,
    totals: Floats,
    stiffness: float,
    slack_stiffness: float,
    barrier: float,
    toll: Floats,
) -> tuple[Penalty, float, Floats]:
    """Return the penalty, its level and its table. A link's stiffness grows with its multiplier."""
    typical, width = 0.0, 0.0  # The multiplier and the capacity of a typical tight link.
    for link in range(len(totals)):
        typical += multiplier[link] * capacity[link] * multiplier[link]
        width += (multiplier[link] * capacity[link]) ** 2
    width /= typical
    penalty = Penalty(multiplier, np.ones(len(totals)), np.zeros(len(totals)), toll, capacity)
    for link in range(len(totals)):
        if capacity[link] > 0:
            slack = slack_stiffness * typical * math.sqrt(max(width / capacity[link], 1.0))
            penalty.stiffness[link] = stiffness * (multiplier[link] + slack)
            penalty.barrier[link] = barrier / capacity[link]
    level = balanced_level(penalty, totals)
    return penalty, level, penalty_table(penalty, level)
