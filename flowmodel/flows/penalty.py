"""The method of multipliers: link prices that hold utilization at or under a level.

A link of utilization u and multiplier y is under the *pressure* z = y + ρ(u − level), where ρ is its
stiffness. Its price is max(0, z) with the corner rounded, plus a fixed toll. Once the flows are balanced at
those prices, each multiplier moves towards its link's price. It thus records how tight the link is,
and the penalty never needs to be sharp.

The level may be fixed, or follow from `balanced_level` as it does for least congestion.
"""

import math
from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Floats
from flowmodel.compiled import inlined, kernel

INTERCEPT, RATE, ROUNDING, TOLL = range(4)
"""The columns of a penalty table, which has one row per link. The pressure is INTERCEPT + RATE × load."""
LEVEL_TOLERANCE = 1e-13
MOST_LEVEL_STEPS = 100


class Penalty(NamedTuple):
    """The parameters of the penalty. Each array has one entry per link, and prices are per unit of flow."""

    multiplier: Floats
    stiffness: Floats
    """The rise in price for a rise of 1 in utilization."""
    barrier: Floats
    """The barrier weight. A link well under the level costs this much divided by its spare utilization.
    Without it, all such links are free, and a search cannot tell an empty one from a nearly full one."""
    toll: Floats
    capacity: Floats
    """Each link's capacity, or 0 if the link is not usable."""


@inlined
def rounded_ramp(pressure: float, rounding: float) -> tuple[float, float]:
    """Return max(0, pressure) with its corner rounded, and the derivative of that."""
    root = math.sqrt(pressure * pressure + rounding)
    price = 0.5 * (pressure + root)
    return price, price / max(root, 1e-300)


@kernel
def penalty_table(penalty: Penalty, level: float) -> Floats:
    table = np.zeros((len(penalty.capacity), 4))
    for link in range(len(table)):
        if penalty.capacity[link] > 0:
            stiffness = penalty.stiffness[link]
            table[link, INTERCEPT] = penalty.multiplier[link] - stiffness * level
            table[link, RATE] = stiffness / penalty.capacity[link]
            table[link, ROUNDING] = 4 * stiffness * penalty.barrier[link]
            table[link, TOLL] = penalty.toll[link]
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
def balanced_level(penalty: Penalty, loads: Floats) -> float:
    """Return the level at which Σ price × capacity = 1 without tolls, which minimizes the potential.

    The sum is convex in the level and falls with it, so Newton's method converges from any level below. The
    first is where the multipliers would sum to 1 if their links' prices could be negative.
    """
    capacity, stiffness, multiplier = penalty.capacity, penalty.stiffness, penalty.multiplier
    total, slope, least = -1.0, 0.0, 0.0
    for link in range(len(loads)):  # In a kernel, an array's `max` would make numba import scipy.
        least = max(least, 1e-3 * multiplier[link])
    for link in range(len(loads)):
        if capacity[link] > 0 and multiplier[link] >= least:
            total += multiplier[link] * capacity[link] + stiffness[link] * loads[link]
            slope += stiffness[link] * capacity[link]
    level = total / slope
    for _ in range(MOST_LEVEL_STEPS):
        total, slope = -1.0, 0.0
        for link in range(len(loads)):
            if capacity[link] > 0:
                pressure = multiplier[link] + stiffness[link] * (loads[link] / capacity[link] - level)
                price, rise = rounded_ramp(pressure, 4 * stiffness[link] * penalty.barrier[link])
                total, slope = total + price * capacity[link], slope + rise * stiffness[link] * capacity[link]
        if total <= 0:
            break
        level += total / slope
        if total * total <= LEVEL_TOLERANCE:
            break
    return level


def moved_multipliers(penalty: Penalty, price: Floats, step: float) -> Floats:
    """Return the multipliers moved by the fraction `step` towards the prices of `penalty_prices`."""
    return penalty.multiplier + step * (price - penalty.multiplier)


def augmented_lagrangian(penalty: Penalty, level: float, price: Floats) -> float:
    """Return level + Σ capacity × (price² − multiplier²) / 2ρ: the potential without barrier and tolls."""
    return (
        level + float((penalty.capacity * (price**2 - penalty.multiplier**2) / penalty.stiffness).sum()) / 2
    )
