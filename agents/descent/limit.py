"""The speed limit: a move goes only as far as lowers the potential, against the totals as they are now."""

import numpy as np

from agents.descent.balance import Choices, balance
from agents.descent.sweep import Sweep
from flowmodel.arrays import Floats, Ints
from flowmodel.compiled import kernel
from flowmodel.pricing import Curves, best_fraction, market_at
from flowmodel.routing import Routing, link_loads, pruned


def within_limit(swept: Sweep, choices: Choices, curves: Curves, totals: Floats, passes: int) -> Routing:
    """The sweep's routing, fitted to fresh totals by some passes of balancing, and then cut short."""
    routing, flow = swept.routing, swept.routing.flow.copy()
    proposed = totals + link_loads(routing, flow - swept.before, len(totals))
    balance(choices, flow, market_at(curves, proposed), passes)
    change = _net_change(routing.first_path, swept.before, flow)
    fraction = best_fraction(curves, totals, link_loads(routing, change, len(totals)))
    return pruned(routing, flow if fraction == 1 else swept.before + fraction * change)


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
