"""The speed limit: a move goes only as far as lowers the potential, against the totals as they are now."""

import numpy as np

from agents.descent.balance import Choices, balance
from agents.descent.sweep import Sweep
from flowmodel.arrays import Floats, Ints
from flowmodel.compiled import kernel
from flowmodel.pricing import Curves, best_fraction, descends, market_at
from flowmodel.routing import Routing, link_loads, pruned


def within_limit(
    swept: Sweep, choices: Choices, curves: Curves, totals: Floats, passes: int, stretch: float = 1.0
) -> Routing:
    """The sweep's routing, fitted to fresh totals by some passes of balancing, and then cut short.

    With a `stretch` above 1, each member goes that much further, if that still lowers the potential. Where
    two actors' commodities must trade places, each then makes room for the other's next step.
    """
    routing, flow, links = swept.routing, swept.routing.flow.copy(), len(totals)
    balance(
        choices, flow, market_at(curves, totals + link_loads(routing, flow - swept.before, links)), passes
    )
    change = _net_change(routing.first_path, swept.before, flow)
    if stretch > 1:
        further = _stretched(routing.first_path, swept.before, change, stretch)
        if descends(curves, totals, link_loads(routing, further, links)):
            return pruned(routing, np.where(flow > 0, swept.before + further, 0.0))
    fraction = best_fraction(curves, totals, link_loads(routing, change, links))
    return pruned(routing, flow if fraction == 1 else swept.before + fraction * change)


@kernel
def _stretched(first_path: Ints, before: Floats, change: Floats, stretch: float) -> Floats:
    """The change times `stretch`, for each member that has ample flow for that."""
    further = np.empty(len(change))
    for member in range(len(first_path) - 1):
        factor = stretch
        for path in range(first_path[member], first_path[member + 1]):
            if change[path] < 0 and before[path] + stretch * change[path] <= 0:
                factor = 1.0
        for path in range(first_path[member], first_path[member + 1]):
            further[path] = factor * change[path]
    return further


@kernel
def _net_change(first_path: Ints, before: Floats, after: Floats) -> Floats:
    """The difference, with each member's rounding error taken off its busiest path.

    Near the optimum that error, priced along a whole path, would outweigh what the move gains.
    """
    change = np.empty(len(after))
    for member in range(len(first_path) - 1):
        busiest, error = first_path[member], 0.0
        for path in range(first_path[member], first_path[member + 1]):
            change[path] = after[path] - before[path]
            error += change[path]
            if after[path] > after[busiest]:
                busiest = path
        change[busiest] -= error
    return change
