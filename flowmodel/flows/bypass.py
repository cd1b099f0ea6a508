"""A way round the network for traffic that is not carried, so that every commodity can route all its demand.

One further node, the hub, has a link from every node at a price of 1, and a free link to every node. A
commodity that may take only one hop has no use for these, so each real link then also gets a copy at a price
of 1. All these links come after the real ones.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from flowmodel.arrays import Floats, Indices, starts_of
from flowmodel.graph.delays import least_delays
from flowmodel.model.paths import Paths, join_paths
from flowmodel.model.problem import Problem
from flowmodel.model.transform import Further, Stage, Transform, extend


def with_bypass(problem: Problem) -> Transform:
    return Transform(problem).then(_add_bypass)


def bypass_prices(transform: Transform) -> Floats:
    """Return the prices of the further links."""
    real = transform.real.network
    return np.where(transform.routed.network.tail[len(real.ids) :] == len(real.nodes), 0.0, 1.0)


def _add_bypass(problem: Problem) -> Stage:
    """If the problem has tunnels, each commodity gets a further one."""
    real, nodes = problem.network, np.arange(len(problem.network.nodes))
    copies = len(real.ids) * bool(problem.max_hops == 1 or (problem.hop_limits == 1).any())
    hub, uncarried = np.full(len(nodes), len(nodes)), partial(_bypass_paths, problem)
    if problem.keeps_delay_limits:  # The bypass takes no time, and must not count as the quickest path.
        least, demands = least_delays(problem), problem.demands
        limits = {**demands.columns, "max_delay": np.maximum(problem.delay_limits(least), least)}
        problem = replace(problem, demands=replace(demands, columns=limits), max_stretch=None)
    if problem.tunnels is not None:
        further = uncarried(np.arange(len(problem.demands)), np.zeros(len(problem.demands)))
        problem = replace(problem, tunnels=join_paths([problem.tunnels, further]).by_commodity())
    tail = np.concatenate([nodes, hub, real.tail[:copies]])
    head = np.concatenate([hub, nodes, real.head[:copies]])
    return Stage(extend(problem, Further(np.zeros(1, np.bool_), tail, head)), uncarried)


def _bypass_paths(problem: Problem, commodities: Indices, flow: Floats) -> Paths:
    """Return the paths on which those commodities of the real problem leave that much uncarried."""
    real, nodes, links = problem.network, len(problem.network.nodes), len(problem.network.ids)
    source, target = problem.demands.source[commodities], problem.demands.target[commodities]
    steps = np.column_stack([links + source, links + nodes + target])
    if len(short := np.flatnonzero(problem.hop_limits[commodities] == 1)):
        direct = {ends: link for link, ends in enumerate(real.ends())}
        for at, pair in zip(
            short, zip(source[short].tolist(), target[short].tolist(), strict=True), strict=True
        ):
            if pair in direct:
                steps[at] = links + 2 * nodes + direct[pair], -1
    taken = steps >= 0
    return Paths(
        commodities.astype(np.int32), flow, starts_of(taken.sum(axis=1)), steps[taken].astype(np.int32)
    )
