"""Trace traffic through routers that mix it, to find whose traffic is delivered and along which paths.

All the traffic here has one sink. A router is taken to treat all that enters it alike.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from flowmodel.arrays import Floats, sum_by
from flowmodel.model.network import Network

DUST = 1e-9
"""A path with less than this share of its commodity is not listed."""


class Mixture(NamedTuple):
    arrives: Floats
    """For each router, the share of what enters it that reaches the sink."""
    useful: Floats
    """For each link, the part of its flow that came from a source and reaches the sink."""


def mixture(network: Network, sink: int, supply: Floats, flow: Floats) -> Mixture:
    """Compute how much of the traffic reaches the sink, by router and by link.

    Flow that enters a router and does not leave is stuck there. Flow that leaves but never entered is
    ignored.
    """
    count, tail, head = len(network.nodes), network.tail, network.head
    flow = np.where(tail == sink, 0.0, flow)
    # The factor just over 1 keeps the system nonsingular where flow only goes round a cycle.
    through = np.maximum(supply + sum_by(head, flow, count), sum_by(tail, flow, count)) * (1 + 1e-14)
    share = np.divide(flow, through[tail], out=np.zeros(len(flow)), where=flow > 0)
    system = splu(
        sparse.eye_array(count, format="csc") - sparse.csc_array((share, (tail, head)), (count, count))
    )
    arrives = np.clip(system.solve((np.arange(count) == sink) * 1.0), 0.0, 1.0)
    visits = np.maximum(system.solve(supply, "T"), 0.0)
    return Mixture(arrives, np.minimum(visits[tail] * share * arrives[head], flow))


class Peeler:
    """Decomposes link flows into loop-free paths to one sink, widest link first, cancelling any loops."""

    def __init__(self, network: Network, sink: int, flow: Floats) -> None:
        self._sink, self._head, self._left = sink, network.head.tolist(), flow.tolist()
        self._leaving: dict[int, list[int]] = {}
        for link in np.flatnonzero(flow > 0).tolist():
            self._leaving.setdefault(int(network.tail[link]), []).append(link)

    def paths(self, source: int, amount: float) -> Iterator[tuple[float, list[int]]]:
        """Yield the (flow, links) of paths from the source that carry the amount, or all that is left."""
        dust = DUST * amount
        while amount > dust and (links := self._walk(source)):
            flow = self._take(links, amount)
            amount -= flow
            if flow > dust:
                yield flow, links

    def _walk(self, source: int) -> list[int]:
        nodes, links = [source], list[int]()
        while nodes[-1] != self._sink:
            link = max(self._leaving.get(nodes[-1], ()), key=self._left.__getitem__, default=None)
            if link is None or self._left[link] <= 0:
                if not links:
                    break
                self._left[links.pop()] = 0.0
                nodes.pop()
            elif self._head[link] in nodes:
                start = nodes.index(self._head[link])
                self._take([*links[start:], link], np.inf)
                del nodes[start + 1 :], links[start:]
            else:
                nodes.append(self._head[link])
                links.append(link)
        return links

    def _take(self, links: list[int], most: float) -> float:
        flow: float = min(most, *(self._left[link] for link in links))
        for link in links:
            self._left[link] -= flow
        return flow
