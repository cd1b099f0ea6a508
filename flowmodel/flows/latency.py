"""Travel times as functions of load, and the marginal times whose equilibrium is the system optimum."""

import math

import numpy as np

from flowmodel.arrays import Column, Floats
from flowmodel.compiled import inlined, kernel, wide
from flowmodel.model.network import Network
from flowmodel.model.roads import AKCELIK, BPR, BPR2, CONICAL, KNEE, MM1, POLYNOMIAL, RAMP, SLIVER, STAYING
from flowmodel.model.travel_times import empty_times

FORM, BASE, SCALE, RATE, POWER, SHIFT, PRELOAD, MARGINAL, TERMS = range(9)
"""The columns of a latency table, which has one row per link. With x = load + PRELOAD and u = RATE × x, the
cost is BASE plus a delay of

    BPR               SCALE × u ^ POWER
    BPR2              the same, with twice the POWER where u > 1
    CONICAL, AKCELIK  SCALE × (H(u + SHIFT) − H(SHIFT)), with the hyperbola H(w) = w + √(w² + POWER)
    POLYNOMIAL        Σ row[TERMS + k] × x ^ (k + 1)
    MM1               RATE / (1 − u)
    STAYING           SCALE × ((1 − u) ^ −POWER − 1), and its tangent where u > SHIFT

If MARGINAL is 1, the price also has the delay that one more unit adds to the rest of the load.
"""
TANGENT_SHARE = 0.02
"""A price is treated as linear while the load changes by this share of itself, or of its way to a bend."""
LEAST_UTILIZATION = 1e-12
"""The lowest utilization at which slopes are evaluated. At 0, a power under 1 has an infinite slope."""
TINY = 1e-150


def latency_table(network: Network, marginal: bool = False, weighted: bool = True) -> Floats:
    """Return the latency table of a network whose travel times are complete.

    Without `weighted`, tolls and distances cost nothing.
    """
    roads = network.roads
    assert roads is not None
    time = np.where(np.isinf(roads.free_flow_time), 0.0, roads.free_flow_time)
    knee = roads.tau * network.per_capacity
    base = empty_times(roads) + roads.surcharge if weighted else empty_times(roads)
    forms = [
        np.isin(roads.form, (BPR, BPR2)) & (roads.power > 0),
        roads.form == CONICAL,
        roads.form == AKCELIK,
        roads.form == STAYING,
    ]
    scale = np.select(forms, [time * roads.b, time * roads.b, roads.length * roads.b, time])
    conical = (roads.power / np.maximum(roads.b, 1.0)) ** 2
    power = np.select(forms, [roads.power, conical, knee - knee**2 / 4, roads.power])
    shift, flag = np.select(forms[2:], [knee / 2 - 1, roads.b], -1.0), np.full(len(base), float(marginal))
    columns: list[Column] = [
        roads.form,
        base,
        scale,
        network.per_capacity,
        power,
        shift,
        network.preload,
        flag,
    ]
    return np.ascontiguousarray(np.column_stack([*columns, roads.polynomials[:, 1:]]))


def beckmann(table: Floats, loads: Floats) -> float:
    """Return the Beckmann potential: Σ over links of the cost's integral, from the preload on."""
    preload = table[:, PRELOAD]
    delay = _delay_integral(table, preload + loads)
    if preload.any():
        delay = np.where(
            loads < SLIVER * preload, _simpson(table, loads), delay - _delay_integral(table, preload)
        )
    return float((table[:, BASE] * loads + delay).sum())


@kernel
def _simpson(table: Floats, loads: Floats) -> Floats:
    found = np.zeros(len(loads))
    for link in range(len(loads)):
        for part, weight in ((0.0, 1.0), (0.5, 4.0), (1.0, 1.0)):
            delay = _delay(table, wide(link), table[link, PRELOAD] + part * loads[link])[0]
            found[link] += weight / 6 * loads[link] * delay
    return found


def ramp_shares(table: Floats, loads: Floats) -> Floats:
    """Return the share of its slope that each link's marginal cost has. It is under 1 only on a BPR2 ramp."""
    beyond = (loads + table[:, PRELOAD]) * table[:, RATE] - 1
    return np.where((table[:, FORM] == BPR2) & (beyond > 0), np.minimum((1 + beyond / RAMP) / 2, 1.0), 1.0)


def ramp_error(table: Floats, loads: Floats) -> float:
    """Return by how much a bound on the total cost must be lowered for the links that are on a ramp."""
    share = ramp_shares(table, loads)
    row, load = table[share < 1].T, loads[share < 1]
    used = (load + row[PRELOAD]) * row[RATE]
    lacking = (1 - share[share < 1]) * 2 * row[SCALE] * row[POWER] * used ** (2 * row[POWER] - 1)
    return float((load * lacking * (used - 1)).sum())


def _delay_integral(table: Floats, traffic: Floats) -> Floats:
    found, used, form = np.zeros(len(traffic)), traffic * table[:, RATE], table[:, FORM]
    rising = (table[:, SCALE] > 0) & (used > 0)
    row, u = table[at := rising & np.isin(form, (BPR, BPR2))].T, used[at]
    doubled = np.where(form[at] == BPR2, np.maximum(u, 1.0), 1.0) ** (2 * row[POWER] + 1) - 1
    plain = np.where(form[at] == BPR2, np.minimum(u, 1.0), u) ** (row[POWER] + 1)
    found[at] = row[SCALE] / row[RATE] * (plain / (row[POWER] + 1) + doubled / (2 * row[POWER] + 1))
    row, u = table[at := rising & np.isin(form, (CONICAL, AKCELIK))].T, used[at]
    ends = np.array([row[SHIFT], u + row[SHIFT]])
    root = np.sqrt(np.maximum(ends**2 + row[POWER], TINY))
    height = np.where(ends < 0, row[POWER] / (root + np.abs(ends)), ends + root)
    area = (ends * height + row[POWER] * np.log(np.maximum(height, TINY))) / 2
    found[at] = row[SCALE] / row[RATE] * (area[1] - area[0] - u * height[0])
    for degree, column in enumerate(table[:, TERMS:].T, 2):
        found[column > 0] += column[column > 0] * traffic[column > 0] ** degree / degree
    at = form == MM1
    beyond = np.maximum(used[at] - KNEE, 0.0) / (1 - KNEE)
    found[at] = beyond + beyond**2 / 2 - np.log1p(-np.minimum(used[at], KNEE))
    return found


@inlined
def price_and_slope(table: Floats, link: int, load: float) -> tuple[float, float]:
    load = max(load, 0.0)
    traffic = load + table[link, PRELOAD]
    delay, slope, bend = _delay(table, link, traffic)
    if table[link, MARGINAL] and load > 0:
        used = traffic * table[link, RATE]
        if table[link, FORM] == BPR2 and 1 < used < 1 + RAMP:
            share = (1 + (used - 1) / RAMP) / 2
            return table[link, BASE] + delay + load * slope * share, slope * (
                2 + load * table[link, RATE] / (2 * RAMP)
            )
        return table[link, BASE] + delay + load * slope, 2 * slope + bend * load / traffic
    return table[link, BASE] + delay, slope * (1 + table[link, MARGINAL])


@inlined
def _delay(table: Floats, link: int, traffic: float) -> tuple[float, float, float]:
    """Return the delay, its slope, and the traffic times its second derivative."""
    form, scale, rate, power = table[link, FORM], table[link, SCALE], table[link, RATE], table[link, POWER]
    used = rate * traffic
    if form in (BPR, BPR2):
        if scale == 0:
            return 0.0, 0.0, 0.0
        if form == BPR2 and used > 1:
            power *= 2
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
    if form == STAYING:
        curved = min(used, table[link, SHIFT])
        delay = scale * math.expm1(-power * math.log1p(-curved))
        steep = (delay + scale) * power / (1 - curved)
        return delay + steep * (used - curved), steep * rate, 0.0
    if form != MM1:
        (low, low_root) = _hyperbola(table[link, SHIFT], power)
        (high, root) = _hyperbola(used + table[link, SHIFT], power)
        delay = scale * used * (high + low) / (root + low_root)
        return delay, scale * rate * high / root, scale * rate * used * (power / root**2) / root
    waiting = 1 / (1 - min(used, KNEE))
    delay, slope = rate * waiting * (1 + max(used - KNEE, 0.0) * waiting), (rate * waiting) ** 2
    return delay, slope, 2 * slope * used * waiting if used < KNEE else 0.0


@inlined
def _hyperbola(place: float, squared: float) -> tuple[float, float]:
    """Return place + √(place² + squared) without cancellation, and that root."""
    root = math.sqrt(max(place * place + squared, TINY))
    return squared / (root - place) if place < 0 else place + root, root


@inlined
def tangent_range(table: Floats, link: int, load: float) -> float:
    """Return how far the load may change before the price's tangent no longer stands in for the price."""
    form = table[link, FORM]
    traffic: float = load + table[link, PRELOAD]
    if form == BPR and table[link, SCALE] == 0:
        return np.inf
    if form == MM1:
        traffic = min(traffic, max(1 - table[link, RATE] * traffic, 1 - KNEE) / table[link, RATE])
    elif form == STAYING and table[link, RATE] > 0:
        left = 1 - min(table[link, RATE] * traffic, table[link, SHIFT])
        traffic = left / table[link, RATE] / (1 + table[link, POWER])
    elif form == BPR2:
        traffic = min(traffic, abs(1 / table[link, RATE] - traffic))
    elif form in (CONICAL, AKCELIK):
        traffic = (
            _hyperbola(table[link, RATE] * traffic + table[link, SHIFT], table[link, POWER])[1]
            / table[link, RATE]
        )
    return TANGENT_SHARE * traffic
