"""The basic move of `descent`: shifting flow between two runs of links, for any kind of price."""

import math
from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Ints
from flowmodel.compiled import inlined, wide
from flowmodel.flows.pricing import LinkState, add_load

TIE = 1e-13
"""Two costs count as equal if their relative difference is at most this."""
CLOSE = 0.3
"""A shift ends once the difference between the two costs is within this share of what it was."""
NEWTON_ATTEMPTS, MOST_ATTEMPTS, PLUNGE = 6, 30, 16.0
"""From far above, Newton's method descends a steep price by only a fraction per step. So after
NEWTON_ATTEMPTS the amount falls by PLUNGE until it is too little, and the bracket's ratio is then
bisected."""


class Runs(NamedTuple):
    """In an array of links, the old run is `links[begin:middle]`, and the new one is `links[middle:end]`."""

    begin: int
    middle: int
    end: int
    surcharge: float
    """How much more the old run costs than the new in a vehicle class's surcharges."""


@inlined
def shift_flow(state: LinkState, links: Ints, runs: Runs, least: float, most: float) -> tuple[float, float]:
    """Move flow to the cheaper run until the two cost about the same.

    Returns the flow moved from old to new, between `least` ≤ 0 and `most`, and how much more the old run cost
    at first. One Newton step usually finds the amount. A price can have a corner, though, so further steps
    stay within a bracket, and bisect it if they would leave it.
    """
    begin, middle, end = np.uint64(runs.begin), np.uint64(runs.middle), np.uint64(runs.end)
    cost, slope = 0.0, 0.0
    for at in range(begin, middle):
        link = np.uint32(links[at])
        cost, slope = cost + state.price[link], slope + state.slope[link]
    saving = cost + runs.surcharge
    for at in range(middle, end):
        link = np.uint32(links[at])
        saving, slope = saving - state.price[link], slope + state.slope[link]
    sign, limit = (1.0, most) if saving > 0 else (-1.0, -least)
    difference = abs(saving)
    if limit <= 0 or difference <= TIE * cost:
        return 0.0, saving
    moved, short, beyond, amount = 0.0, 0.0, np.inf, min(difference / slope, limit)
    for attempt in range(MOST_ATTEMPTS + 1):
        step, moved, saving, slope = sign * (amount - moved), amount, sign * runs.surcharge, 0.0
        for at in range(begin, middle):
            link = np.uint32(links[at])
            add_load(state, wide(link), -step)
            saving, slope = saving + sign * state.price[link], slope + state.slope[link]
        for at in range(middle, end):
            link = np.uint32(links[at])
            add_load(state, wide(link), step)
            saving, slope = saving - sign * state.price[link], slope + state.slope[link]
        if abs(saving) <= CLOSE * difference + TIE * cost or (saving > 0 and moved == limit):
            break
        short, beyond = (moved, beyond) if saving > 0 else (short, moved)
        amount = min(moved + saving / slope, limit)
        if attempt >= MOST_ATTEMPTS - 1:
            amount = short
        elif attempt >= NEWTON_ATTEMPTS and 4 * short < beyond < np.inf:
            amount = math.sqrt(short) * math.sqrt(beyond) if short else beyond / PLUNGE
        elif not short < amount < beyond:
            amount = min((short + beyond) / 2, limit)
    return sign * moved, sign * difference
