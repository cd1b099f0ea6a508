"""The one move of `descent`: flow from a dear run of links to a cheap one, for any kind of price."""

from flowmodel.arrays import Ints
from flowmodel.compiled import inner, wide
from flowmodel.pricing import Market, headroom, reprice

TIE = 1e-13
"""Two costs this close, relatively, are equal."""


@inner
def shift_flow(dear: Ints, cheap: Ints, available: float, market: Market, marks: Ints) -> float:
    """Move up to `available` by a Newton step, update the market, and return the amount.

    The step is the price difference over the summed slopes of the links that the two do not share.
    `marks` holds a zero for each link, before and after.
    """
    for link in dear:
        marks[link] += 1
    for link in cheap:
        marks[link] -= 1
    paid, saved, slope, amount = 0.0, 0.0, 0.0, available
    for link in dear:
        if marks[link]:
            saved, slope = saved + market.price[link], slope + market.slope[link]
    for link in cheap:
        if marks[link]:
            paid, slope = paid + market.price[link], slope + market.slope[link]
            amount = min(amount, headroom(market, wide(link)))
    if saved - paid <= TIE * saved:
        amount = 0.0
    elif saved - paid < slope * amount:
        amount = (saved - paid) / slope
    for links in (dear, cheap):
        for link in links:
            if marks[link] and amount > 0:
                reprice(market, wide(link), market.load[link] - marks[link] * amount)
            marks[link] = 0
    return amount
