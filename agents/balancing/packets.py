"""The `packets` rule: section 4 of Awerbuch and Leighton's edge balancing."""

import math
from functools import cached_property

import numpy as np

from agents.balancing.exponential import HIGHEST_EXPONENT, Static, Terms, end_queues
from agents.balancing.ledger import Ledger, Outlook, Place
from flowmodel.arrays import Floats, Ints
from flowmodel.compiled import inner, kernel, wide
from flowmodel.graph.search import Graph, Tree, graph_of, new_tree, reach_all

ROUNDING_ALLOWANCE = 2.0
"""The "small constant factor" by which α shrinks, to allow for rounding queues to whole packets."""


class Packets(Static):
    def terms(self, reach: int) -> Terms:
        steepness = self.surplus / (8 * ROUNDING_ALLOWANCE * max(reach, 1) * self.size)
        return super().terms(reach)._replace(steepness=steepness)

    def reach(self, place: Place, ledger: Ledger, heard: int) -> int:
        """Return the guess of L, doubled when a source queue is higher than free-flowing traffic needs."""
        reach = max(ledger.clock.reach, heard, self._shortest_reach)
        overfull = np.any(ledger.waiting * self.terms(reach).steepness[place.commodities] > self.surplus)
        return 2 * reach if overfull and reach < len(self.network.nodes) else reach

    def admit(self, place: Place, ledger: Ledger, level: Floats) -> Floats:
        """Return the whole packets that cross the source's own link, by the same test as on other links."""
        own, packet = place.commodities, self.size[place.commodities] * (1 + self.surplus)
        source = self.job.problem.demands.source[own]
        behind = np.floor(ledger.waiting / packet)
        ahead = np.ceil(level[source, own] / (self.degree[source] + 1) / packet)
        return np.asarray(np.minimum(np.maximum((behind - ahead) // 2, 0.0) * packet, ledger.waiting))

    def push(self, place: Place, ledger: Ledger, outlook: Outlook) -> Floats:
        packet, reach = self.size * (1 + self.surplus), ledger.clock.reach
        return packet_pushes(outlook, self.terms(reach), packet, self._distance, float(reach))

    @cached_property
    def _distance(self) -> Floats:
        """Each router's hops to each commodity's sink over wide enough links (the paper's preprocessing)."""
        backward = graph_of(self.network, reverse=True)
        tree = new_tree(backward, self.job.everyone)
        return _hops_to_sinks(backward, tree, self.sink, self.network.capacity, self.terms(1).narrowest)

    @cached_property
    def _shortest_reach(self) -> int:
        """The smallest power of two that, as the distance limit L, lets every commodity reach its sink."""
        hops = self._distance[self.job.problem.demands.source, self.kind_of]
        return int(2 ** math.ceil(math.log2(hops[np.isfinite(hops)].max(initial=0.0) + 1)))


@kernel
def _hops_to_sinks(backward: Graph, tree: Tree, sink: Ints, capacity: Floats, narrowest: Floats) -> Floats:
    distance, length = np.empty((len(backward.relay), len(sink))), np.empty(len(capacity))
    for kind in range(len(sink)):
        for link in range(len(capacity)):
            length[link] = 1.0 if capacity[link] >= narrowest[kind] else np.inf
        reach_all(backward, wide(sink[kind]), length, tree)
        for node in range(len(backward.relay)):
            distance[node, kind] = tree.distance[node]
    return distance


@kernel
def packet_pushes(outlook: Outlook, terms: Terms, packet: Floats, distance: Floats, reach: float) -> Floats:
    """On each link, route a packet of the commodity that gains most, until none gains or the link is full.

    The last packet goes in part; the rest of it competes again at the next tick.
    """
    kinds = len(packet)
    pushed = np.zeros((len(outlook.tail), kinds))
    kind_at = np.empty(kinds, np.int64)
    behind = np.empty(kinds)
    ahead = np.empty(kinds)
    gain = np.empty(kinds)
    for router in range(len(outlook.queue)):
        for link in range(outlook.first_link[router], outlook.first_link[router + 1]):
            room, count, wanted = outlook.capacity[link], 0, 0.0
            for kind in range(kinds):
                if room >= terms.narrowest[kind] and distance[outlook.head[link], kind] <= reach:
                    tail, head = end_queues(outlook, terms, router, link, kind)
                    tail, head = np.floor(tail / packet[kind]), np.ceil(head / packet[kind])
                    if tail >= head + 2:
                        kind_at[count], behind[count], ahead[count] = kind, tail, head
                        pushed[link, kind] = (tail - head) // 2 * packet[kind]
                        count, wanted = count + 1, wanted + pushed[link, kind]
            if wanted <= room:  # Every packet that gains fits, so their order does not matter.
                continue
            for at in range(count):
                pushed[link, kind_at[at]] = 0.0
                gain[at] = _gain(terms.steepness[kind_at[at]], packet[kind_at[at]], behind[at], ahead[at])
            while room > 0:
                at = wide(np.argmax(gain[:count]))
                if gain[at] <= 0:
                    break
                kind = kind_at[at]
                amount = min(packet[kind], room)
                pushed[link, kind] += amount
                room, behind[at], ahead[at] = room - amount, behind[at] - 1, ahead[at] + 1
                gain[at] = _gain(terms.steepness[kind], packet[kind], behind[at], ahead[at])
    return pushed


@inner
def _gain(steepness: float, packet: float, behind: float, ahead: float) -> float:
    """Return φ'(tail) − φ'(head) for queues of whole packets, or 0 if the tail leads by less than two."""
    if behind < ahead + 2:
        return 0.0
    higher = math.exp(min(steepness * packet * behind, HIGHEST_EXPONENT))
    return -steepness * higher * math.expm1(steepness * packet * (ahead - behind))
