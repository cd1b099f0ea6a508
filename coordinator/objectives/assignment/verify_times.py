"""The checker's own arithmetic of travel times."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from flowmodel.arrays import Floats
from flowmodel.model.network import Network
from flowmodel.model.roads import AKCELIK, BPR, BPR2, CONICAL, KNEE, MM1, POLYNOMIAL, RAMP, SLIVER


class Times(NamedTuple):
    time: Floats
    externality: Floats
    """The delay that one more traveller causes the others: the flow times the slope of the time."""
    integral: Floats


def times_beside(network: Network, loads: Floats, preload: Floats) -> Times:
    """Return the times of loads that come on top of a preload. Only their own delays and costs count."""
    whole, share = _times(network, loads + preload), loads / np.where(loads > 0, loads + preload, 1.0)
    before, halfway = _times(network, preload), _times(network, preload + loads / 2)
    simpson = loads * (before.time + 4 * halfway.time + whole.time) / 6
    integral = np.where(loads < SLIVER * preload, simpson, whole.integral - before.integral)
    return Times(whole.time, whole.externality * share, integral)


def ramps(network: Network, traffic: Floats) -> tuple[Floats, Floats]:
    """Return the share of its externality that each link's price lacks, and its traffic beyond capacity."""
    assert network.roads is not None
    beyond = np.maximum(traffic - network.capacity, 0.0) * (network.roads.form == BPR2)
    way = np.divide(beyond, RAMP * network.capacity, out=np.ones(len(beyond)), where=beyond > 0)
    return np.maximum(1 - way, 0.0) / 2, beyond


def _times(network: Network, loads: Floats) -> Times:
    assert network.roads is not None
    roads, found = network.roads, np.zeros((3, len(loads)))
    free = np.where(np.isinf(roads.free_flow_time), 0.0, roads.free_flow_time)
    capacity = np.where(network.usable, network.capacity, np.inf)

    at = roads.form == BPR
    flow, power, scale = loads[at], roads.power[at], free[at] * roads.b[at]
    delay = scale * np.where(scale > 0, flow / capacity[at], 0.0) ** power
    found[:, at] = free[at] + delay, power * delay, flow * (free[at] + delay / (power + 1))

    at = roads.form == BPR2
    used, power, scale = loads[at] / capacity[at], roads.power[at], free[at] * roads.b[at]
    used, exponent = np.where(scale > 0, used, 0.0), np.where(used > 1, 2 * power, power)
    area = used ** (exponent + 1) / (exponent + 1) + (used > 1) * (1 / (power + 1) - 1 / (2 * power + 1))
    delay, width = scale * used**exponent, network.capacity[at]
    found[:, at] = free[at] + delay, exponent * delay, free[at] * loads[at] + scale * width * area

    at = roads.form == CONICAL
    used, alpha, beta = loads[at] / capacity[at], np.maximum(roads.b[at], 1.0), roads.power[at]
    root, rise, area = _root(alpha**2, -2 * alpha**2, alpha**2 + beta**2, used)
    integral = network.capacity[at] * ((2 - beta - alpha) * used + alpha * used**2 / 2 + area)
    found[:, at] = free[at] * [2 + root - alpha * (1 - used) - beta, used * (alpha + rise), integral]

    at = roads.form == AKCELIK
    used, scale, knee = loads[at] / capacity[at], roads.length[at] * roads.b[at], roads.tau[at] / capacity[at]
    root, rise, area = _root(np.ones(len(used)), knee - 2, np.ones(len(used)), used)
    queue = np.divide(knee * used, root + 1 - used, out=used - 1 + root, where=used < 1)
    integral = free[at] * loads[at] + scale * network.capacity[at] * (used**2 / 2 - used + area)
    found[:, at] = free[at] + scale * queue, scale * used * (1 + rise), integral

    at = roads.form == POLYNOMIAL
    flow, terms = loads[at], roads.polynomials[at].T
    time, slope, integral = (
        polynomial.polyval(flow, series, tensor=False)
        for series in (terms, polynomial.polyder(terms), polynomial.polyint(terms))
    )
    found[:, at] = time, flow * slope, integral

    at = roads.form == MM1
    flow, queued = loads[at], np.minimum(loads[at], KNEE * capacity[at])
    delay, over = 1 / (capacity[at] - queued), flow - queued
    integral = free[at] * flow - np.log1p(-queued / capacity[at]) + over * delay + (over * delay) ** 2 / 2
    found[:, at] = free[at] + delay + over * delay**2, flow * delay**2, integral
    return Times(*found)


def _root(a: Floats, b: Floats, c: Floats, x: Floats) -> tuple[Floats, Floats, Floats]:
    """Return √(ax² + bx + c), its derivative, and its integral from 0."""
    ends = np.array([np.zeros(len(x)), x], np.longdouble)
    root, line = np.sqrt(np.maximum((a * ends + b) * ends + c, 1e-150)), 2 * a * ends + b
    logarithm = np.log(np.maximum(line + 2 * np.sqrt(a) * root, 1e-150))
    area = line * root / (4 * a) + (4 * a * c - b**2) / (8 * a**1.5) * logarithm
    return root[1].astype(float), (line / (2 * root))[1].astype(float), (area[1] - area[0]).astype(float)
