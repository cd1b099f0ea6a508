"""Link prices as functions of load: the derivative of the potential that agents descend.

A new kind of price is a branch in `_set_price`; the kernels that move flow stay as they are.
"""

import math
from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Floats, Ints
from flowmodel.compiled import inlined, inner, kernel, wide
from flowmodel.flows.latency import latency_table, price_and_slope, tangent_range
from flowmodel.flows.penalty import INTERCEPT, RATE, ROUNDING, TOLL, rounded_ramp
from flowmodel.model.network import Network

LOWEST_EXPONENT = -200.0
HIGHEST_EXPONENT = 200.0
FINEST_SUM = 4
UNSHARED = np.empty(0, np.int32)


class Curves(NamedTuple):
    """The price curves: price = scale × exp(rate × (load + preload) − offset). Each array is by link.

    If the `latency` or the `penalty` table has rows, it gives the prices instead.
    """

    scale: Floats = np.empty(0)
    rate: Floats = np.empty(0)
    offset: float = 0.0
    latency: Floats = np.empty((0, 0))
    penalty: Floats = np.empty((0, 0))
    preload: Floats = np.empty(0)
    """It is empty if there is none. A table has the preload in its own columns."""
    twin: Ints = UNSHARED
    """As in `Network`. Twins have one price, which is that of their combined load."""
    anchor: Floats = np.empty(0)
    gain: Floats = np.empty(0)
    """If it is not empty, a link is priced as if its load were `gain` times as far from `anchor` as it is."""


class LinkState(NamedTuple):
    """Each link's load, with the price and the price's slope at that load."""

    curves: Curves
    load: Floats
    price: Floats
    slope: Floats
    leeway: Floats
    """How much more each link's load may change before `add_load` recomputes its price exactly."""


def exponential(network: Network, sharpness: float, congestion: float) -> Curves:
    """Return the curves exp(λ(u − U)/U) / capacity, for utilization u, congestion U and sharpness λ."""
    rate = network.per_capacity * (sharpness / congestion if congestion > 0 else 0.0)
    offset, preload = float(sharpness) if congestion > 0 else 0.0, network.combined(network.preload)
    return Curves(network.per_capacity, rate, offset, preload=preload, twin=_twins(network))


def penalized(network: Network, table: Floats) -> Curves:
    """Return the curves of a penalty table."""
    return Curves(penalty=table, twin=_twins(network))


def _twins(network: Network) -> Ints:
    return UNSHARED if network.twin is None else network.twin


def travel(network: Network, marginal: bool = False, weighted: bool = True) -> Curves:
    """Return the curves of each link's travel cost or, if `marginal`, of its marginal cost to all traffic."""
    return Curves(latency=latency_table(network, marginal, weighted))


def soft_congestion(network: Network, curves: Curves, loads: Floats) -> float:
    """Return the potential of exponential prices, as a utilization: U + (U/λ) ln Σ exp(λ(u − U)/U).

    For a given λ/U it falls exactly when the potential does, and it stays comparable as λ grows.
    """
    if (congestion := network.congestion(loads)) == 0:
        return 0.0
    exponents = curves.rate * network.occupancy(loads) - curves.offset
    total = (network.fraction * np.exp(np.clip(exponents, LOWEST_EXPONENT, HIGHEST_EXPONENT)))[
        curves.rate > 0
    ].sum()
    return congestion * (1 + math.log(total) / curves.offset)


@inlined
def reprice(state: LinkState, link: int, load: float) -> None:
    state.load[link] = load
    if len(state.curves.twin) and state.curves.twin[link] >= 0:
        twin = state.curves.twin[link]
        load += state.load[twin]
        _set_price(state, wide(twin), load)
    _set_price(state, link, load)


@inlined
def _set_price(state: LinkState, link: int, load: float) -> None:
    curves = state.curves
    if len(curves.gain):
        load = curves.anchor[link] + curves.gain[link] * (load - curves.anchor[link])
    if len(curves.penalty):
        table = curves.penalty
        price, rise = rounded_ramp(table[link, INTERCEPT] + table[link, RATE] * load, table[link, ROUNDING])
        state.price[link], state.slope[link] = price + table[link, TOLL], rise * table[link, RATE]
    elif len(curves.latency):
        state.price[link], state.slope[link] = price_and_slope(curves.latency, link, load)
        state.leeway[link] = tangent_range(curves.latency, link, load)
    else:
        load += curves.preload[link] if len(curves.preload) else 0.0
        exponent = min(max(curves.rate[link] * load - curves.offset, LOWEST_EXPONENT), HIGHEST_EXPONENT)
        price = curves.scale[link] * math.exp(exponent)
        state.price[link], state.slope[link] = price, price * curves.rate[link]
    if len(curves.gain):
        state.slope[link] *= curves.gain[link]
        state.leeway[link] /= curves.gain[link]


@inlined
def add_load(state: LinkState, link: int, amount: float) -> None:
    """Change a link's load. For small changes a travel time follows its tangent, which is much quicker.

    A tangent lies under the curve, and is not followed below 0: no search ends on a cycle of negative prices.
    """
    if len(state.curves.latency):
        state.leeway[link] -= abs(amount)
        price = state.price[link] + amount * state.slope[link]
        if state.leeway[link] >= 0 and price >= 0:
            state.load[link] += amount
            state.price[link] = price
            return
    reprice(state, link, state.load[link] + amount)


@kernel
def _blank_state(curves: Curves, loads: Floats) -> LinkState:
    return LinkState(curves, loads.copy(), np.empty(len(loads)), np.empty(len(loads)), np.empty(len(loads)))


@kernel
def link_state_at(curves: Curves, loads: Floats) -> LinkState:
    state = _blank_state(curves, loads)
    for link in range(len(loads)):
        reprice(state, link, loads[link])
    return state


@kernel
def descends(curves: Curves, loads: Floats, change: Floats, surcharge: float) -> bool:
    """Whether the change, which also costs that surcharge, is certain not to raise the potential.

    The potential is convex, so a right Riemann sum of its derivative is an upper bound on its change. Finer
    sums are tried in order.
    """
    state, total, parts = _blank_state(curves, loads), 0.0, 1
    while parts <= FINEST_SUM:
        for part in range(1, parts + 1, 2):
            total += _derivative(state, loads, change, part / parts) + surcharge
        if total <= 0:
            return True
        parts *= 2
    return False


@kernel
def best_fraction(curves: Curves, loads: Floats, change: Floats, surcharge: float) -> float:
    """Return the θ in [0, 1] that minimizes the potential at loads + θ × change, or just under it."""
    state = _blank_state(curves, loads)
    if _derivative(state, loads, change, 1.0) + surcharge <= 0:
        return 1.0
    low, high = 0.0, 1.0
    for _ in range(40):
        fraction = (low + high) / 2
        if _derivative(state, loads, change, fraction) + surcharge <= 0:
            low = fraction
        else:
            high = fraction
        if high - low <= 0.01 * low:
            break
    return low


@inner
def _derivative(state: LinkState, loads: Floats, change: Floats, fraction: float) -> float:
    derivative = 0.0
    for link in range(len(state.curves.twin)):
        state.load[link] = loads[link] + fraction * change[link]
    for link in range(len(loads)):
        if change[link] != 0:
            reprice(state, link, loads[link] + fraction * change[link])
            derivative += state.price[link] * change[link]
    return derivative
