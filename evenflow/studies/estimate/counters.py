"""What counters see of each demand."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from flowmodel.arrays import Floats, Ints, starts_of
from flowmodel.formats.counts import SENT, Counter
from flowmodel.graph.shares import link_shares
from flowmodel.model.paths import Paths
from flowmodel.model.problem import Problem

FEWEST_FOR_GROWTH = 10


def seen_by(counters: Sequence[Counter], problem: Problem, paths: Paths) -> tuple[Any, Floats]:
    """Return each counter's share of each demand on these paths, and the preload that it sees too."""
    network, demands = problem.network, problem.demands
    links, nodes, routed = len(network.ids), len(network.nodes), paths.routed(len(demands)) > 0
    ends = [
        sparse.csr_array((routed * 1.0, (end, np.arange(len(demands)))), (nodes, len(demands)))
        for end in (demands.source, demands.target)
    ]
    chosen = _places(counters, problem)
    preload = chosen[:, :links] @ network.preload * [not each.vehicle for each in counters]
    seen = chosen @ sparse.vstack([link_shares(problem, paths), *ends], format="csr")
    return _of_class(seen, counters, problem, problem.vehicle_of), preload


def crossing(counters: Sequence[Counter], problem: Problem, on_links: Any, vehicle_of: Ints) -> Any:
    """Return what each counter sees of some flows, which are columns by link and each of one class."""
    return _of_class(
        _places(counters, problem)[:, : on_links.shape[0]] @ on_links, counters, problem, vehicle_of
    )


def _places(counters: Sequence[Counter], problem: Problem) -> Any:
    """Return a column for each link, for what each node sends, and for what it receives."""
    links, nodes = len(problem.network.ids), len(problem.network.nodes)
    places = [each.links or (links + each.node + nodes * (each.side != SENT),) for each in counters]
    flat, starts = np.concatenate(places), starts_of(np.array(list(map(len, places))))
    return sparse.csr_array((np.ones(len(flat)), flat, starts), (len(counters), links + 2 * nodes))


def _of_class(seen: Any, counters: Sequence[Counter], problem: Problem, vehicle_of: Ints) -> Any:
    names, seen = [each.name for each in problem.vehicles], sparse.csr_array(seen)
    wanted = np.repeat(
        [names.index(each.vehicle) if each.vehicle else -1 for each in counters], np.diff(seen.indptr)
    )
    seen.data *= (wanted < 0) | (wanted == vehicle_of[seen.indices])
    return seen


def growth(modelled: Floats, counted: Floats) -> float:
    """Return the factor by which all demand has grown: a weighted median. A few counts show none."""
    if (known := (modelled > 0) & (counted > 0)).sum() < FEWEST_FOR_GROWTH:
        return 1.0
    weights = np.sqrt(modelled * np.abs(counted))[known]
    return float(np.quantile(counted[known] / modelled[known], 0.5, weights=weights, method="inverted_cdf"))
