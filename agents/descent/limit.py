"""The speed limit: a move goes only as far as lowers the potential, against the totals as they are now."""

import numpy as np

from agents.descent.shift import Choices, balance, load_change
from agents.descent.sweep import Sweep, Ties
from flowmodel.arrays import Floats
from flowmodel.compiled import kernel
from flowmodel.pricing import Curves, best_fraction, descends, market_at
from flowmodel.routing import Routing, pruned


def within_limit(swept: Sweep, curves: Curves, totals: Floats, passes: int, stretch: float = 1.0) -> Routing:
    """The sweep's move, fitted to fresh totals by some passes of balancing, and then cut short.

    With a `stretch` above 1, each choice goes that much further, if that still lowers the potential. Where
    two actors' commodities must trade places, each then makes room for the other's next step.
    """
    choices, links = swept.choices._replace(moved=swept.choices.moved.copy()), len(totals)
    balance(choices, market_at(curves, totals + load_change(choices, choices.moved, links)), passes)
    moved = np.clip(stretch * choices.moved, choices.least, choices.most)
    if stretch == 1 or not descends(curves, totals, load_change(choices, moved, links)):
        moved = choices.moved * best_fraction(curves, totals, load_change(choices, choices.moved, links))
    return pruned(swept.routing, _shared_out(swept.routing.flow, choices, swept.ties, moved))


@kernel
def _shared_out(before: Floats, choices: Choices, ties: Ties, moved: Floats) -> Floats:
    """Take what each choice moves from its paths, emptying one after another so that few members split."""
    flow, left = before.copy(), moved.copy()
    for tie in range(len(ties.path)):
        path, choice, cheapest = ties.path[tie], ties.choice[tie], ties.cheapest[tie]
        taken = 0.0
        if moved[choice] > 0:
            taken = before[path] if moved[choice] >= choices.most[choice] else min(before[path], left[choice])
        elif tie == 0 or ties.cheapest[tie - 1] != cheapest:
            taken = (
                -before[cheapest]
                if moved[choice] <= choices.least[choice]
                else max(-before[cheapest], left[choice])
            )
        flow[path], flow[cheapest], left[choice] = (
            flow[path] - taken,
            flow[cheapest] + taken,
            left[choice] - taken,
        )
    return flow
