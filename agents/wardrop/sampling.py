"""The `sampling` rule: Algorithm 2. Each commodity is scaled to a unit flow, and m counts its DAG's links."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from agents.tuning import Tuning
from agents.wardrop.dag_rule import DagRule, Round
from agents.wardrop.sums import Onward, look_onward, new_onward
from billboard.codec import digest
from flowmodel.arrays import Floats, Longs
from flowmodel.compiled import kernel, wide
from flowmodel.graph.dags import Dags
from flowmodel.graph.search import Graph, Group
from flowmodel.model.problem import Problem


class _Draw(NamedTuple):
    path: Longs
    """The positions in the `Dags` of the sampled path's links."""
    assigned: Floats
    """The flow of the paths sampled so far, for each position in the `Dags`."""


def speed_advice(problem: Problem, tuning: Tuning) -> str:
    """Say so if the flows would hardly move: a sampled path sheds under 1 / (7 log m × 4d) of its flow."""
    if tuning.options["speed"] > 1:
        return ""
    return (
        "at its published speed, sampling needs thousands of rounds even on a small city;"
        " try --speed 16, which is beyond the paper's guarantee"
    )


class Sampling(DagRule):
    def reroute(self, slot: int, dags: Dags, now: Round) -> Floats:
        """Return the flows after one round.

        The random draws depend only on the board's contents and the seed, so a step stays a function of the
        board.
        """
        priced = now.price > 0
        elasticity = float(np.max((now.load * now.steepest)[priced] / now.price[priced], initial=1.0))
        seed = digest(dags.flow.tobytes(), now.load.tobytes(), b"%d %d" % (self.job.tuning.seed, slot))
        damping = max(4 * elasticity / self.job.tuning.options["speed"], 1.0)
        graph, group = self.job.graph, self.job.group(slot)
        return rebalance(
            graph, group, dags, now.price, damping, np.random.default_rng(int.from_bytes(seed[:4]))
        )


@kernel
def rebalance(
    graph: Graph, group: Group, dags: Dags, price: Floats, damping: float, random: Generator
) -> Floats:
    """Return the flows after one round of Algorithm 2. `damping` is the 4d of line 5."""
    onward, flow = new_onward(graph), dags.flow.copy()
    draw = _Draw(np.empty(len(graph.relay), np.int64), np.zeros(len(flow)))
    for member in range(len(group.demand)):
        look_onward(graph, dags, wide(member), price, onward)
        begin, end, demand = dags.first[member], dags.first[member + 1], group.demand[member]
        source, removed = group.source[member], 0.0
        mean, log_m = onward.mean[source], math.log2(max(end - begin, 2))
        for _ in range(math.ceil((end - begin) * log_m) if onward.most[source] > mean else 0):
            hops = _sample(graph, dags, wide(source), wide(group.target[member]), end, onward, draw, random)
            cost, bottleneck, alive = 0.0, demand / (end - begin), True
            for at in draw.path[:hops]:
                cost, bottleneck = cost + price[dags.link[at]], min(bottleneck, dags.flow[at])
            if cost > mean:
                volume = bottleneck / (7 * log_m)
                amount = volume * (cost - mean) / (damping * cost)
                for at in draw.path[:hops]:
                    flow[at], draw.assigned[at] = flow[at] - amount, draw.assigned[at] + volume
                    step = min(demand / (end - begin), dags.flow[at]) / (7 * log_m)
                    alive &= draw.assigned[at] <= dags.flow[at] - step
                removed += amount
            if not alive:
                break
        for at in range(begin, end):
            flow[at] += dags.flow[at] / demand * removed
    return flow


@kernel
def _sample(
    graph: Graph, dags: Dags, node: int, target: int, end: int, onward: Onward, draw: _Draw, random: Generator
) -> int:
    """Draw a path of the implicit decomposition in proportion to its flow (line 2). Return its length."""
    hops = 0
    while node != target:
        at, left = onward.first_out[node], random.random() * onward.flow[node]
        while left > dags.flow[at] and at + 1 < end and graph.tail[dags.link[at + 1]] == node:
            left, at = left - dags.flow[at], at + 1
        draw.path[hops], hops, node = at, hops + 1, graph.head[dags.link[at]]
    return hops
