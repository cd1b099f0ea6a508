"""Sums along the cheapest paths between all zones."""

import numpy as np

from flowmodel.arrays import Floats, Ints
from flowmodel.compiled import kernel, wide
from flowmodel.graph.search import NONE, Graph, Group, graph_of, group_of, new_tree, reach_all
from flowmodel.model.demands import demands_from
from flowmodel.model.network import Network
from flowmodel.model.problem import Problem
from flowmodel.progress import report_progress

ORIGINS_AT_ONCE = 64


def skim(network: Network, zones: Ints, ends: Ints, cost: Floats, along: Floats) -> Floats:
    """Return a matrix for each column of `along`, whose rows are links. No path gives infinity.

    Trips begin at the nodes `zones`, and end at the nodes `ends`.
    """
    graph, nobody = graph_of(network), group_of(Problem(network, demands_from({})), np.empty(0, np.int64))
    found = np.empty((along.shape[1], len(zones), len(zones)))
    for first in range(0, len(zones), ORIGINS_AT_ONCE):
        report_progress("Skimming", first / len(zones))
        origins = slice(first, first + ORIGINS_AT_ONCE)
        found[:, origins] = _sums(graph, nobody, zones[origins], ends, cost, np.ascontiguousarray(along))
    found[:, np.arange(len(zones)), np.arange(len(zones))] = 0.0
    return found


@kernel
def _sums(graph: Graph, nobody: Group, origins: Ints, zones: Ints, cost: Floats, along: Floats) -> Floats:
    tree, found = new_tree(graph, nobody), np.zeros((along.shape[1], len(origins), len(zones)))
    for row in range(len(origins)):
        reach_all(graph, wide(origins[row]), cost, tree)
        for column in range(len(zones)):
            label = tree.best[zones[column]]
            for each in range(len(found) if label == NONE else 0):
                found[each, row, column] = np.inf
            while label != NONE and tree.link[label] != NONE:
                for each in range(len(found)):
                    found[each, row, column] += along[tree.link[label], each]
                label = tree.parent[label]
    return found
