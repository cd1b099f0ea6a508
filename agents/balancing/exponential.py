"""The rules `exponential` and `static`: sections 2 and 3 of Awerbuch and Leighton's edge balancing.

The paper has a queue at each end of each link, and evens out a router's queues at the end of every round
(phase 4). So one total per router and commodity is enough: each queue is an equal share of it. The paper also
has a single link out of each source. That link is added here, with no limit on its capacity; the traffic
behind it is the commodity's `waiting`: its source queue and overflow buffer.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.balancing.ledger import Ledger, Outlook, Place
from agents.balancing.router import RouterRule
from agents.job import Job
from flowmodel.arrays import Floats, Ints
from flowmodel.compiled import inner, kernel

HIGHEST_EXPONENT = 300.0


class Terms(NamedTuple):
    """The paper's constants, with one element per commodity."""

    source: Ints
    steepness: Floats
    """The paper's α: a queue of size q has the potential exp(αq)."""
    narrowest: Floats
    """The least capacity that a link needs for the commodity to use it."""


class Exponential(RouterRule):
    def __init__(self, job: Job) -> None:
        super().__init__(job)
        demands, self.surplus = job.problem.demands, job.tuning.options["epsilon"]
        self.kind_of, self.sink = np.arange(len(demands), dtype=np.int32), demands.target
        # A commodity that has left still has traffic to drain, and needs a scale for that.
        self.size = np.where(demands.amount > 0, demands.amount, demands.amount.max(initial=0.0) or 1.0)

    def terms(self, reach: int) -> Terms:
        """Return the constants of equation 5.

        L is the number of nodes, since no path is longer, even with the source's own link.
        """
        steepness = self.surplus / (8 * len(self.network.nodes) * self.size)
        return Terms(self.job.problem.demands.source, steepness, np.zeros(self.kinds))

    def highest_exponent(self) -> float:
        """Return α × Q, where Q is the most that a source queue holds (section 2.4.3)."""
        epsilon = self.surplus
        return math.log(2 * max(self.kinds, 1) * (1 + 2 * epsilon) / (epsilon * (1 - 2 * epsilon)))

    def backlog_bound(self, reach: int) -> float | None:
        """Return the sum of the commodities' bounds of section 2.4.3."""
        queues = self.kinds + self.highest_exponent() + math.log(max(self.kinds, 1))
        return float((2 * self._edges * queues / self.terms(reach).steepness).sum())

    @property
    def _edges(self) -> int:
        """The paper's M, with the link that each source is given."""
        return len(self.network.ids) + self.kinds

    def admit(self, place: Place, ledger: Ledger, level: Floats) -> Floats:
        """Return the traffic that enters at each source: phase 1, and phase 2 on the source's own link."""
        terms, own = self.terms(ledger.clock.reach), place.commodities
        behind = np.minimum(ledger.waiting, self.highest_exponent() / terms.steepness[own])
        ahead = level[terms.source[own], own] / (self.degree[terms.source[own]] + 1)
        return np.asarray(np.maximum(behind - ahead, 0.0) / 2)

    def push(self, place: Place, ledger: Ledger, outlook: Outlook) -> Floats:
        return balancing_pushes(outlook, self.terms(ledger.clock.reach))

    def heights(self, queue: Floats) -> tuple[Floats, Floats]:
        """Return the size and the number of each router's queues for each commodity."""
        count = np.repeat(self.degree[:, None], self.kinds, axis=1)
        count[self.job.problem.demands.source, self.kind_of] += 1
        return queue / np.maximum(count, 1), count

    def potential(self, queue: Floats, waiting: Floats, reach: int) -> float:
        steepness, (height, count) = self.terms(reach).steepness, self.heights(queue)
        inside = (count * np.exp(np.minimum(steepness * height, HIGHEST_EXPONENT))).sum()
        kept = np.minimum(steepness * waiting, min(self.highest_exponent(), HIGHEST_EXPONENT))
        return float(inside + (np.exp(kept) * (1 + steepness * waiting - kept)).sum())


class Static(Exponential):
    def terms(self, reach: int) -> Terms:
        return super().terms(reach)._replace(narrowest=self.surplus * self.size / len(self.network.ids))

    def highest_exponent(self) -> float:
        """Return infinity, since this rule has no overflow buffer."""
        return math.inf

    def backlog_bound(self, reach: int) -> float | None:
        """Return the sum of the commodities' bounds of section 3, with c = 2."""
        queues = math.log(2 * max(self.kinds, 1) ** 2 * self._edges / self.surplus**2)
        return float((2 * self._edges * queues / self.terms(reach).steepness).sum())


@inner
def end_queues(outlook: Outlook, terms: Terms, router: int, link: int, kind: int) -> tuple[float, float]:
    """Return the commodity's queues at the tail and the head of a link."""
    tail, head = outlook.tail[link], outlook.head[link]
    behind = min(outlook.level[tail, kind], outlook.queue[router, kind])
    return (
        behind / (outlook.degree[tail] + (terms.source[kind] == tail)),
        outlook.level[head, kind] / (outlook.degree[head] + (terms.source[kind] == head)),
    )


@kernel
def balancing_pushes(outlook: Outlook, terms: Terms) -> Floats:
    """Return the pushes that minimize the potential of each link's queues within its capacity (phase 2)."""
    kinds = len(terms.source)
    pushed, even, weight = np.zeros((len(outlook.tail), kinds)), np.empty(kinds), np.empty(kinds)
    for router in range(len(outlook.queue)):
        for link in range(outlook.first_link[router], outlook.first_link[router + 1]):
            capacity = outlook.capacity[link]
            for kind in range(kinds):
                behind, ahead = end_queues(outlook, terms, router, link, kind)
                steepness = terms.steepness[kind]
                even[kind] = max(behind - ahead, 0.0) / 2 * (capacity >= terms.narrowest[kind])
                weight[kind] = (
                    2 * steepness * math.exp(min(steepness * (behind + ahead) / 2, HIGHEST_EXPONENT))
                )
            if capacity > 0:
                _share(even, weight, terms.steepness, capacity, pushed[link])
    return pushed


@inner
def _share(even: Floats, weight: Floats, steepness: Floats, capacity: float, pushed: Floats) -> None:
    """Share a link's capacity by finding the gain τ that the last unit of every pushed commodity makes.

    Stopping x short of `even`, the push that levels both queues, leaves a gain of weight × sinh(αx). The
    total is convex and falling in τ, so Newton's method closes in on the capacity from above.
    """
    gain, total = 0.0, 0.0
    for _ in range(200):
        total, slope = 0.0, 0.0
        for kind in range(len(even)):
            if even[kind] > 0:
                pushed[kind] = max(even[kind] - math.asinh(gain / weight[kind]) / steepness[kind], 0.0)
                if pushed[kind] > 0:
                    total += pushed[kind]
                    slope += 1 / (steepness[kind] * math.hypot(weight[kind], gain))
        if total <= capacity * (1 + 1e-9):
            break
        gain += (total - capacity) / slope
    if total > capacity:
        for kind in range(len(even)):
            pushed[kind] *= capacity / total
