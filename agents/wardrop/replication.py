"""The `replication` rule: Algorithm 1, in two passes over a commodity's links."""

import numpy as np

from agents.wardrop.dag_rule import REACH, DagRule, Round
from agents.wardrop.sums import look_onward, new_onward
from flowmodel.arrays import Floats
from flowmodel.compiled import kernel, wide
from flowmodel.graph.dags import Dags
from flowmodel.graph.search import Graph, Group


class Replication(DagRule):
    def reroute(self, slot: int, dags: Dags, now: Round) -> Floats:
        graph, group = self.job.graph, self.job.group(slot)
        rates = migration_rates(
            graph, group, dags, now.price, now.load * now.steepest / self.job.tuning.options["speed"]
        )
        return replicate(graph, group, dags, now.price, rates)


@kernel
def migration_rates(graph: Graph, group: Group, dags: Dags, price: Floats, stiffness: Floats) -> Floats:
    """Return each member's λ = 1 / ℓ'max, where ℓ'max is the greatest Σ load × slope on any of its paths."""
    onward, rates = new_onward(graph), np.empty(len(group.demand))
    for member in range(len(rates)):
        source = group.source[member]
        look_onward(graph, dags, wide(member), stiffness, onward)
        stiffest = onward.most[source]
        look_onward(graph, dags, wide(member), price, onward)
        widest = max(onward.most[source] - onward.mean[source], onward.mean[source] - onward.least[source])
        rates[member] = 1 / max(stiffest, widest / REACH) if widest > 0 else 0.0
    return rates


@kernel
def replicate(graph: Graph, group: Group, dags: Dags, price: Floats, rates: Floats) -> Floats:
    """Return f + λ f (L − L_e) of line 6, where L_e is the mean cost up to the link, on it, and beyond it."""
    onward, spent, flow = new_onward(graph), np.empty(len(graph.relay)), np.empty(len(dags.flow))
    for member in range(len(rates)):
        look_onward(graph, dags, wide(member), price, onward)
        source = group.source[member]
        spent[source] = 0.0
        for at in range(dags.first[member], dags.first[member + 1]):
            spent[graph.head[dags.link[at]]] = 0.0
        for at in range(dags.first[member], dags.first[member + 1]):
            link = dags.link[at]
            tail, head = graph.tail[link], graph.head[link]
            so_far = spent[tail] / onward.flow[tail] + price[link]
            spent[head] += dags.flow[at] * so_far
            flow[at] = dags.flow[at] * (
                1 + rates[member] * (onward.mean[source] - so_far - onward.mean[head])
            )
    return flow
