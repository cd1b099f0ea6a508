"""Travel times as functions of load, and the marginal times whose equilibrium is the system optimum."""

import numpy as np

from flowmodel.arrays import Floats
from flowmodel.compiled import inlined
from flowmodel.model.problem import Network
from flowmodel.model.roads import BPR, KNEE, MM1, POLYNOMIAL

FORM, BASE, SCALE, RATE, POWER, PRELOAD, MARGINAL, TERMS = range(8)
"""The columns of a latency table, which has one row per link. With x = load + PRELOAD and u = RATE × x, the
cost is BASE plus a delay of

    BPR         SCALE × u ^ POWER
    POLYNOMIAL  Σ row[TERMS + k] × x ^ (k + 1)
    MM1         RATE / (1 − u)

If MARGINAL is 1, the price also has the delay that one more unit adds to the rest of the load.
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
    scale, flag = time * roads.b * (bpr & (roads.power > 0)), np.full(len(base), float(marginal))
    columns = [
        roads.form,
        base,
        scale,
        network.per_capacity,
        roads.power,
        network.preload,
        flag,
        terms[:, 1:],
    ]
    return np.ascontiguousarray(np.column_stack(columns))


def beckmann(table: Floats, loads: Floats) -> float:
    """Return the Beckmann potential: Σ over links of the cost's integral, from the preload on."""
    preload = table[:, PRELOAD]
    before = _delay_integral(table, preload) if preload.any() else 0.0
    return float((table[:, BASE] * loads + (_delay_integral(table, preload + loads) - before)).sum())


def _delay_integral(table: Floats, traffic: Floats) -> Floats:
    found, used, power = np.zeros(len(traffic)), traffic * table[:, RATE], table[:, POWER]
    at = (table[:, FORM] == BPR) & (table[:, SCALE] > 0)
    found[at] = table[at, SCALE] * used[at] ** power[at] * traffic[at] / (power[at] + 1)
    for degree, column in enumerate(table[:, TERMS:].T, 2):
        found[column > 0] += column[column > 0] * traffic[column > 0] ** degree / degree
    at = table[:, FORM] == MM1
    beyond = np.maximum(used[at] - KNEE, 0.0) / (1 - KNEE)
    found[at] = beyond + beyond**2 / 2 - np.log1p(-np.minimum(used[at], KNEE))
    return found


@inlined
def price_and_slope(table: Floats, link: int, load: float) -> tuple[float, float]:
    load = max(load, 0.0)
    traffic = load + table[link, PRELOAD]
    delay, slope, bend = _delay(table, link, traffic)
    if table[link, MARGINAL] and load > 0:
        return table[link, BASE] + delay + load * slope, 2 * slope + bend * load / traffic
    return table[link, BASE] + delay, slope * (1 + table[link, MARGINAL])


@inlined
def _delay(table: Floats, link: int, traffic: float) -> tuple[float, float, float]:
    """Return the delay, its slope, and the traffic times its second derivative."""
    form, scale, rate, power = table[link, FORM], table[link, SCALE], table[link, RATE], table[link, POWER]
    used = rate * traffic
    if form == BPR:
        if scale == 0:
            return 0.0, 0.0, 0.0
        if power == 4:
            steep = scale * used * used * used
        elif used >= LEAST_UTILIZATION:
            steep = scale * used ** (power - 1)
        else:
            return scale * used**power, scale * power * rate * LEAST_UTILIZATION ** (power - 1), 0.0
        return steep * used, steep * power * rate, steep * power * rate * (power - 1)
    if form == POLYNOMIAL:
        delay, slope, half_bend = 0.0, 0.0, 0.0
        for column in range(table.shape[1] - 1, TERMS - 2, -1):
            half_bend, slope = half_bend * traffic + slope, slope * traffic + delay
            delay = delay * traffic + (table[link, column] if column >= TERMS else 0.0)
        return delay, slope, 2 * half_bend * traffic
    waiting = 1 / (1 - min(used, KNEE))
    delay, slope = rate * waiting * (1 + max(used - KNEE, 0.0) * waiting), (rate * waiting) ** 2
    return delay, slope, 2 * slope * used * waiting if used < KNEE else 0.0


@inlined
def tangent_range(table: Floats, link: int, load: float) -> float:
    """Return how far the load may change before the price's tangent no longer stands in for the price."""
    form = table[link, FORM]
    traffic: float = load + table[link, PRELOAD]
    if form == BPR and table[link, SCALE] == 0:
        return np.inf
    if form == MM1:
        traffic = min(traffic, max(1 - table[link, RATE] * traffic, 1 - KNEE) / table[link, RATE])
    return TANGENT_SHARE * traffic
