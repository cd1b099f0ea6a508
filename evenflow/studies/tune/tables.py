"""The tables of a plan."""

import numpy as np

from evenflow.studies.tables import Row, Table, link_columns
from evenflow.studies.tune import POLICY, WEIGHT
from evenflow.studies.tune.changes import Changes
from flowmodel.arrays import Floats, Ints, Longs
from flowmodel.graph.search import NONE
from flowmodel.model.network import Network
from flowmodel.model.paths import NODE_SEPARATOR
from flowmodel.results.tables import columns_of

COLUMNS = {
    "step": 0,
    **dict.fromkeys(("kind", "source", "target", "link", "old", "new"), ""),
    "congestion": 0.0,
}


def change_table(network: Network, changes: Changes, order: Longs, peaks: Floats) -> Table:
    def names(nodes: Ints) -> list[str]:
        return [network.nodes[node] for node in nodes.tolist() if node != NONE]

    rows = list[Row]()
    for step, (change, peak) in enumerate(zip(order.tolist(), peaks.tolist(), strict=True), 1):
        if change < len(changes.demand):
            old, new = map(names, changes.lists[change])
            cells = (POLICY, old[0], old[-1], "", *(NODE_SEPARATOR.join(each[1:-1]) for each in (old, new)))
        else:
            at = change - len(changes.demand)
            link = int(changes.dials.links[changes.dials.first[changes.dial[at]]])
            ends = network.nodes[network.tail[link]], network.nodes[network.head[link]]
            cells = (WEIGHT, *ends, str(link), *(f"{value:.0f}" for value in changes.values[at]))
        rows.append(dict(zip(COLUMNS, (step, *cells, peak), strict=True)))
    return columns_of(rows, COLUMNS)


def weight_table(network: Network) -> Table:
    weight, columns = network.metric, link_columns(network)
    del columns["capacity"]
    return columns | {
        "weight": weight.astype(np.int64) if (weight % 1 == 0).all() and weight.max() < 2**53 else weight
    }


def weight_steps(changes: Changes, order: Longs) -> Floats:
    """Return the step at which each link's weight changes, or NaN."""
    steps = np.full(len(changes.dials.today), np.nan)
    steps[changes.dial] = 1 + np.argsort(order)[len(changes.demand) :]
    return changes.dials.weights(steps, np.full(len(changes.dials.of_link), np.nan))
