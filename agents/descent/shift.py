"""The one move of `descent`: flow between two runs of links, for any kind of price."""

from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Floats, Ints, Longs
from flowmodel.compiled import inner, kernel, wide
from flowmodel.pricing import Market, headroom, reprice

TIE = 1e-13
"""Two costs this close, relatively, are equal."""


class Choices(NamedTuple):
    """Pairs of runs of links between the same two nodes, with no link in common.

    Choice `c` has its old run in `links` from `start[2c]`, and its new run from `start[2c + 1]`. The flow
    `moved` from old to new lies between `least`, which is 0 or less, and `most`.
    """

    start: Longs
    links: Ints
    least: Floats
    most: Floats
    moved: Floats


@inner
def shift_flow(choices: Choices, choice: int, market: Market) -> None:
    """A Newton step towards the cheaper run: the price difference over the summed slopes.

    Exponential prices take it on their logarithms, or no step could lower an exponent by more than 1.
    """
    begin, middle, end = (
        choices.start[2 * choice],
        choices.start[2 * choice + 1],
        choices.start[2 * choice + 2],
    )
    old, new, old_slope, new_slope = 0.0, 0.0, 0.0, 0.0
    for at in range(begin, middle):
        link = np.uint32(choices.links[at])
        old, old_slope = old + market.price[link], old_slope + market.slope[link]
    for at in range(middle, end):
        link = np.uint32(choices.links[at])
        new, new_slope = new + market.price[link], new_slope + market.slope[link]
    onward, before = old > new, choices.moved[choice]
    limit = choices.most[choice] if onward else choices.least[choice]
    if before == limit or abs(old - new) <= TIE * old:
        return
    if len(market.curves.latency):
        amount = abs(old - new) / (old_slope + new_slope)
    else:
        amount = abs(np.log(old / new)) / (old_slope / old + new_slope / new)
    for at in range(middle if onward else begin, end if onward else middle):
        amount = min(amount, headroom(market, wide(choices.links[at])))
    moved = limit if amount >= abs(limit - before) else before + (amount if onward else -amount)
    choices.moved[choice], amount = moved, moved - before
    for at in range(begin, end):
        link = np.uint32(choices.links[at])
        reprice(market, wide(link), market.load[link] + (amount if at >= middle else -amount))


@kernel
def balance(choices: Choices, market: Market, passes: int) -> None:
    for _ in range(passes):
        for choice in range(len(choices.moved)):
            shift_flow(choices, wide(choice), market)


@kernel
def load_change(choices: Choices, moved: Floats, link_count: int) -> Floats:
    change = np.zeros(link_count)
    for choice in range(len(moved)):
        if moved[choice] != 0:
            middle = choices.start[2 * choice + 1]
            for at in range(choices.start[2 * choice], choices.start[2 * choice + 2]):
                change[np.uint32(choices.links[at])] += moved[choice] if at >= middle else -moved[choice]
    return change
