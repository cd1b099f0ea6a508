"""Link prices as functions of load: the derivative of the potential that agents descend.

A new kind of price is a branch in `reprice` and one in `headroom`; the kernels that move flow stay as they
are.
"""

import math
from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Floats
from flowmodel.compiled import inlined, inner, kernel
from flowmodel.latency import latency_table, price_and_slope, safe_step
from flowmodel.problem import Network

LOWEST_EXPONENT = -200.0
HIGHEST_EXPONENT = 200.0


class Curves(NamedTuple):
    """price = scale × exp(rate × load − offset) + toll, with a scale and a rate for each link.

    If `latency` has rows, it is a table of `flowmodel.latency`, which gives the prices instead.
    """

    scale: Floats
    rate: Floats
    offset: float
    toll: float
    latency: Floats = np.empty((0, 0))


class Market(NamedTuple):
    """Each link's load, with the price and the price's slope at that load."""

    curves: Curves
    load: Floats
    price: Floats
    slope: Floats


def exponential(network: Network, sharpness: float, congestion: float, toll: float = 0.0) -> Curves:
    """exp(λ(u − U)/U) / capacity + toll, for utilization u, congestion U and sharpness λ."""
    rate = network.per_capacity * (sharpness / congestion if congestion > 0 else 0.0)
    return Curves(network.per_capacity, rate, float(sharpness) if congestion > 0 else 0.0, float(toll))


def travel(network: Network, marginal: bool = False, weighted: bool = True) -> Curves:
    """The cost of travelling a link or, if `marginal`, what one more traveller adds to everyone's."""
    return Curves(np.empty(0), np.empty(0), 0.0, 0.0, latency_table(network, marginal, weighted))


def exponents(curves: Curves, loads: Floats) -> Floats:
    return np.clip(curves.rate * loads - curves.offset, LOWEST_EXPONENT, HIGHEST_EXPONENT)


def potential(curves: Curves, loads: Floats) -> float:
    """The function whose derivative in each link's load is that link's price."""
    live = curves.rate > 0
    terms = np.exp(exponents(curves, loads))[live] * curves.scale[live] / curves.rate[live]
    return float(terms.sum() + curves.toll * loads.sum())


def soft_congestion(curves: Curves, loads: Floats, congestion: float) -> float:
    """The potential without its toll, as a utilization: U + (U/λ) ln Σ exp(λ(u − U)/U).

    For a given λ/U it falls exactly when the potential does, and it stays comparable as λ grows.
    """
    if congestion == 0:
        return 0.0
    total = np.exp(exponents(curves, loads))[curves.rate > 0].sum()
    return congestion * (1 + math.log(total) / curves.offset)


@inlined
def reprice(market: Market, link: int, load: float) -> None:
    curves = market.curves
    market.load[link] = load
    if len(curves.latency):
        market.price[link], market.slope[link] = price_and_slope(curves.latency, link, load)
        return
    exponent = min(max(curves.rate[link] * load - curves.offset, LOWEST_EXPONENT), HIGHEST_EXPONENT)
    steep = curves.scale[link] * math.exp(exponent)
    market.price[link] = steep + curves.toll
    market.slope[link] = steep * curves.rate[link]


@inlined
def headroom(market: Market, link: int) -> float:
    """The most that one move may add to a link, where a Newton step cannot be trusted any further."""
    curves = market.curves
    if len(curves.latency):
        return safe_step(curves.latency, link, market.load[link])
    below = curves.offset - curves.rate[link] * market.load[link]
    return float(max(1.0, 0.5 * below) / curves.rate[link])


@kernel
def market_at(curves: Curves, loads: Floats) -> Market:
    market = Market(curves, np.empty(len(loads)), np.empty(len(loads)), np.empty(len(loads)))
    for link in range(len(loads)):
        reprice(market, link, loads[link])
    return market


@kernel
def best_fraction(curves: Curves, loads: Floats, change: Floats) -> float:
    """The θ in [0, 1] that minimizes the potential at loads + θ × change, or just under it."""
    market = market_at(curves, loads)
    low, high, fraction = 0.0, 1.0, 1.0
    for _ in range(40):
        if _derivative(market, loads, change, fraction) <= 0:
            low = fraction
        else:
            high = fraction
        if high - low <= 0.01 * low:
            break
        fraction = (low + high) / 2
    return low


@kernel
def descends(curves: Curves, loads: Floats, change: Floats) -> bool:
    """True only if the change lowers the potential. That is convex, so a right Riemann sum errs upwards."""
    market, total = market_at(curves, loads), 0.0
    for quarter in range(1, 5):
        total += _derivative(market, loads, change, quarter / 4)
    return total < 0


@inner
def _derivative(market: Market, loads: Floats, change: Floats, fraction: float) -> float:
    derivative = 0.0
    for link in range(len(loads)):
        if change[link] != 0:
            reprice(market, link, loads[link] + fraction * change[link])
            derivative += market.price[link] * change[link]
    return derivative
