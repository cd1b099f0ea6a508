"""Travel times as functions of load, and the marginal times whose equilibrium is the system optimum."""

import numpy as np

from flowmodel.arrays import Floats
from flowmodel.compiled import inlined
from flowmodel.model.problem import Network
from flowmodel.model.roads import BPR, KNEE, MM1, POLYNOMIAL

FORM, BASE, SCALE, RATE, POWER, TERMS = range(6)
"""The columns of a latency table, which has one row per link. With u = RATE × load, the price is BASE plus

    BPR         SCALE × u ^ POWER
    POLYNOMIAL  Σ row[TERMS + k] × load ^ (k + 1)
    MM1         RATE / (1 − u), and with POWER 1 the delay that one more unit adds to the others
"""
TANGENT_SHARE = 0.02
"""A price is treated as linear while the load changes by this share of itself, or of M/M/1 spare capacity."""
LEAST_UTILIZATION = 1e-12
"""The lowest utilization at which slopes are evaluated. At 0, a power under 1 has an infinite slope."""


def latency_table(network: Network, marginal: bool = False, weighted: bool = True) -> Floats:
    """Return the latency table of a network whose travel times are complete.

    Without `weighted`, tolls and distances cost nothing.
    """
    roads = network.roads
    assert roads is not None
    bpr, terms = roads.form == BPR, roads.polynomials
    time = np.where(np.isinf(roads.free_flow_time), 0.0, roads.free_flow_time)
    base = np.where(roads.form == POLYNOMIAL, terms[:, 0], time + time * roads.b * (bpr & (roads.power == 0)))
    if weighted:
        base = base + roads.toll_factor * roads.toll + roads.distance_factor * roads.length
    scale, terms = time * roads.b * (bpr & (roads.power > 0)), terms[:, 1:]
    if marginal:
        scale, terms = scale * (1 + roads.power), terms * np.arange(2, terms.shape[1] + 2)
    power = np.where(bpr, roads.power, float(marginal))
    return np.ascontiguousarray(
        np.column_stack([roads.form, base, scale, network.per_capacity, power, terms])
    )


def beckmann(table: Floats, loads: Floats) -> float:
    """Return the Beckmann potential, Σ over links of the price's integral. The table must not be marginal."""
    used, power = loads * table[:, RATE], table[:, POWER]
    bent = (table[:, FORM] == BPR) & (table[:, SCALE] > 0)
    total = (table[:, BASE] * loads).sum()
    total += (table[bent, SCALE] * used[bent] ** power[bent] * loads[bent] / (power[bent] + 1)).sum()
    for degree, column in enumerate(table[:, TERMS:].T, 2):
        total += (column[column > 0] * loads[column > 0] ** degree).sum() / degree
    queued = used[table[:, FORM] == MM1]
    beyond = np.maximum(queued - KNEE, 0.0) / (1 - KNEE)
    return float(total + (beyond + beyond**2 / 2 - np.log1p(-np.minimum(queued, KNEE))).sum())


@inlined
def price_and_slope(table: Floats, link: int, load: float) -> tuple[float, float]:
    form, base, rate, power = table[link, FORM], table[link, BASE], table[link, RATE], table[link, POWER]
    load = max(load, 0.0)
    used = rate * load
    if form == BPR:
        scale = table[link, SCALE]
        if scale == 0:
            return base, 0.0
        if power == 4:
            steep = scale * used * used * used
        elif used >= LEAST_UTILIZATION:
            steep = scale * used ** (power - 1)
        else:
            return base + scale * used**power, scale * power * rate * LEAST_UTILIZATION ** (power - 1)
        return base + steep * used, steep * power * rate
    if form == POLYNOMIAL:
        price, slope = 0.0, 0.0
        for column in range(table.shape[1] - 1, TERMS - 1, -1):
            price, slope = price * load + table[link, column], slope * load + price
        return base + price * load, price + slope * load
    waiting = 1 / (1 - min(used, KNEE))
    delay, slope = rate * waiting * (1 + max(used - KNEE, 0.0) * waiting), (rate * waiting) ** 2
    bend = 2 * slope * rate * waiting if used < KNEE else 0.0
    return base + delay + power * load * slope, slope + power * (slope + load * bend)


@inlined
def tangent_range(table: Floats, link: int, load: float) -> float:
    """Return how far the load may change before the price's tangent no longer stands in for the price."""
    form = table[link, FORM]
    if form == BPR and table[link, SCALE] == 0:
        return np.inf
    if form == MM1:
        load = min(load, max(1 - table[link, RATE] * load, 1 - KNEE) / table[link, RATE])
    return TANGENT_SHARE * load
