"""Two rules of one's own. docs/laboratory.md explains why the first converges and the second does not."""

import numpy as np


def path_costs(view):
    """Price each link steeply by its utilization, and add the prices up along each path."""
    costs = []
    for links in view.paths:
        capacity = view.capacities[links]
        costs.append(((view.loads[links] / capacity) ** 16 / capacity).sum())
    return np.array(costs)


def drift(view):
    """Move a little flow to the cheapest path, and the less the nearer a path is to the cheapest."""
    costs = path_costs(view)
    leaving = 0.02 * view.flows * (1 - costs.min() / np.maximum(costs, 1e-300))
    flows = view.flows - leaving
    flows[costs.argmin()] += leaving.sum()
    return flows


def stampede(view):
    """Move all flow to the cheapest path."""
    flows = np.zeros(len(view.paths))
    flows[path_costs(view).argmin()] = view.demand
    return flows
