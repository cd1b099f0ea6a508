"""A way round the network for traffic that is not carried, so that every commodity can route all its demand.

One further node, the hub, has a link from every node at a price of 1, and a free link to every node. A
commodity that may take only one hop has no use for these, so each real link then also gets a copy at a price
of 1. All these links come after the real ones.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Floats, Indices, starts_of
from flowmodel.graph.delays import least_delays
from flowmodel.model.network import Network
from flowmodel.model.paths import Paths, join_paths
from flowmodel.model.problem import Problem


class Bypass(NamedTuple):
    problem: Problem
    """The problem with the further links, and with a further tunnel for each commodity if it has tunnels."""
    price: Floats
    """The prices of the further links."""


def add_bypass(problem: Problem) -> Bypass:
    real, nodes = problem.network, np.arange(len(problem.network.nodes), dtype=np.int32)
    copies = len(real.ids) * bool(problem.max_hops == 1 or (problem.hop_limits == 1).any())
    hub, further = np.full(len(nodes), len(nodes), np.int32), 2 * len(nodes) + copies
    network = Network(
        (*real.nodes, ""),
        (*real.ids, *[""] * further),
        np.concatenate([real.tail, nodes, hub, real.tail[:copies]]),
        np.concatenate([real.head, hub, nodes, real.head[:copies]]),
        np.append(real.capacity, np.ones(further)),
        zones=None if real.zones is None else np.append(real.zones, False),
        twin=None if real.twin is None else np.append(real.twin, np.full(further, -1, np.int32)),
    )
    if problem.keeps_delay_limits:  # The bypass takes no time, and must not count as the quickest path.
        least, demands = least_delays(problem), problem.demands
        limits = {**demands.columns, "max_delay": np.maximum(problem.delay_limits(least), least)}
        problem = replace(problem, demands=replace(demands, columns=limits), max_stretch=None)
        network = replace(network, columns={"delay": np.append(real.columns["delay"], np.zeros(further))})
    tunnels = problem.tunnels
    if tunnels is not None:
        everyone = np.arange(len(problem.demands))
        tunnels = join_paths(
            [tunnels, bypass_paths(problem, everyone, np.zeros(len(everyone)))]
        ).by_commodity()
    price = np.concatenate([np.ones(len(nodes)), np.zeros(len(nodes)), np.ones(copies)])
    return Bypass(replace(problem, network=network, tunnels=tunnels), price)


def bypass_paths(problem: Problem, commodities: Indices, flow: Floats) -> Paths:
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
