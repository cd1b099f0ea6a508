"""The method of multipliers: link prices that hold each link's load at or under an aim.

A link with the load x and the multiplier y is under the *pressure* z = y + ρ(x − aim), where ρ is its
rate. Its price is max(0, z) with the corner rounded, plus a fixed toll. Once the flows are balanced at
those prices, each multiplier moves towards its link's price. It thus records how tight the link is,
and the penalty never needs to be sharp.

The aims are fixed, or else they all float with one *level* of utilization, as for least congestion.
"""

import math
from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Floats
from flowmodel.compiled import inlined, kernel

INTERCEPT, RATE, ROUNDING, TOLL = range(4)
"""The columns of a penalty table, which has one row per link. The pressure is INTERCEPT + RATE × load."""
SLACK_STIFFNESS = 0.2
"""A link with no multiplier is as stiff as one with this share of the typical multiplier."""
LEVEL_TOLERANCE = 1e-13
MOST_LEVEL_STEPS = 100


class Terms(NamedTuple):
    """What a penalty is fitted to. The arrays have one entry per link with a multiplier, but for `toll`."""

    aim: Floats
    """The combined load that the multiplier holds the link to. If the level floats, it is that at level 0."""
    width: Floats
    """The load that counts as a utilization of 1, or 0 if the link has no penalty."""
    toll: Floats
    value: float
    """The size of the objective, of which residuals are shares."""
    stiffness: float
    """The relative rise in a tight link's price for a rise of 1 in its utilization."""
    barrier: float
    """The share of `value` that the barrier may cost. Without a barrier, all links well under their aims are
    free, and a search cannot tell an empty one from a nearly full one."""
    least_typical: float = 0.0
    """The least that the typical multiplier counts as."""
    floats: bool = False
    """Whether the level floats. A link that is narrower than the typical tight one is then stiffer, since a
    little flow can overload it many times over."""


@inlined
def rounded_ramp(pressure: float, rounding: float) -> tuple[float, float]:
    """Return max(0, pressure) with its corner rounded, and the derivative of that."""
    root = math.sqrt(pressure * pressure + rounding)
    price = 0.5 * (pressure + root)
    return price, price / max(root, 1e-300)


@kernel
def penalty_table(multiplier: Floats, terms: Terms) -> Floats:
    """Return the table of the penalty. A link's rate grows with its multiplier."""
    budget, weighted, spread = 1e-300, 0.0, 0.0
    for link in range(len(multiplier)):
        worth = multiplier[link] * terms.width[link]
        budget, weighted, spread = budget + worth, weighted + multiplier[link] * worth, spread + worth**2
    slack = SLACK_STIFFNESS * max(weighted / budget, terms.least_typical)
    typical_width = spread / weighted if terms.floats else 0.0
    table, barrier = np.zeros((len(terms.toll), 4)), terms.barrier * terms.value / len(multiplier)
    for link in range(len(table)):
        table[link, TOLL] = terms.toll[link]
        width = terms.width[link] if link < len(multiplier) else 0.0
        if width > 0:
            narrowness = math.sqrt(max(typical_width / width, 1.0))
            rate = terms.stiffness * (multiplier[link] + slack * narrowness) / width
            table[link, INTERCEPT], table[link, RATE] = multiplier[link] - rate * terms.aim[link], rate
            table[link, ROUNDING] = 4 * rate * barrier
    return table


@kernel
def penalty_prices(table: Floats, loads: Floats) -> Floats:
    """Return the prices without their tolls, which are what the multipliers move towards."""
    price = np.empty(len(loads))
    for link in range(len(loads)):
        pressure = table[link, INTERCEPT] + table[link, RATE] * loads[link]
        price[link] = rounded_ramp(pressure, table[link, ROUNDING])[0]
    return price


@kernel
def float_level(
    table: Floats, multiplier: Floats, capacity: Floats, fraction: Floats, loads: Floats
) -> float:
    """Move the table's aims to the level at which Σ price × capacity = 1 without tolls, and return it.

    That level minimizes the potential. The sum is convex in the level and falls with it, so Newton's method
    converges from any level below. The first is where the sum over the links with multipliers would be 1 if
    their prices could be negative. A capacity counts with its link's `fraction` of it.
    """
    total, slope, least = -1.0, 0.0, 0.0
    for link in range(len(loads)):  # In a kernel, an array's `max` would make numba import scipy.
        least = max(least, 1e-3 * multiplier[link])
    for link in range(len(loads)):
        if multiplier[link] >= least:
            own = capacity[link] * fraction[link]
            total += (table[link, INTERCEPT] + table[link, RATE] * loads[link]) * own
            slope += table[link, RATE] * capacity[link] * own
    level = total / slope
    for _ in range(MOST_LEVEL_STEPS):
        total, slope = -1.0, 0.0
        for link in range(len(loads)):
            rate, own = table[link, RATE], capacity[link] * fraction[link]
            pressure = table[link, INTERCEPT] + rate * (loads[link] - level * capacity[link])
            price, rise = rounded_ramp(pressure, table[link, ROUNDING])
            total, slope = total + price * own, slope + rise * rate * capacity[link] * own
        if total <= 0:
            break
        level += total / slope
        if total * total <= LEVEL_TOLERANCE:
            break
    for link in range(len(loads)):
        table[link, INTERCEPT] -= table[link, RATE] * level * capacity[link]
    return level
