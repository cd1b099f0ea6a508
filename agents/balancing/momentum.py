"""The `momentum` rule: routers keep one queue per target, and each push adds a share of the last one."""

import numpy as np

from agents.balancing.ledger import Ledger, Outlook, Place
from agents.balancing.router import RouterRule
from agents.job import Job
from flowmodel.arrays import Floats
from flowmodel.compiled import inner, kernel

MOMENTUM = 0.9


class Momentum(RouterRule):
    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.kind_of = job.problem.demands.target
        self.sink = np.arange(len(self.network.nodes), dtype=np.int32)

    def admit(self, place: Place, ledger: Ledger, level: Floats) -> Floats:
        return ledger.waiting

    def push(self, place: Place, ledger: Ledger, outlook: Outlook) -> Floats:
        return pushes(outlook, ledger.pushed, MOMENTUM)

    def potential(self, queue: Floats, waiting: Floats, reach: int) -> float:
        """Return half the sum of the squared queues, each measured in ticks of the whole demand."""
        return float(((queue / (self.demand.sum() or 1.0)) ** 2).sum() / 2)


@kernel
def pushes(outlook: Outlook, last: Floats, momentum: float) -> Floats:
    """Return the push of each kind on each link, cut to the link's capacity and the router's queue.

    A push is momentum × the last push + the difference in queues / the sum of both routers' degrees.
    """
    pushed, kinds = np.empty(last.shape), last.shape[1]
    for router in range(len(outlook.queue)):
        first, end = outlook.first_link[router], outlook.first_link[router + 1]
        for link in range(first, end):
            tail, head = outlook.tail[link], outlook.head[link]
            gain = 1 / (outlook.degree[tail] + outlook.degree[head])
            for kind in range(kinds):
                slope = outlook.level[tail, kind] - outlook.level[head, kind]
                pushed[link, kind] = max(momentum * last[link, kind] + gain * slope, 0.0)
            _cut_to(pushed[link], outlook.capacity[link])
        for kind in range(kinds):
            wanted = 0.0
            for link in range(first, end):
                wanted += pushed[link, kind]
            if wanted > outlook.queue[router, kind]:
                for link in range(first, end):
                    pushed[link, kind] *= outlook.queue[router, kind] / wanted
    return pushed


@inner
def _cut_to(wanted: Floats, capacity: float) -> None:
    """Take the same amount off every kind so that the rest fits the capacity. The largest pushes remain."""
    threshold, total = 0.0, 0.0
    for _ in range(len(wanted) + 1):
        total, active = 0.0, 0
        for amount in wanted:
            if amount > threshold:
                total, active = total + amount - threshold, active + 1
        if total <= capacity * (1 + 1e-12):
            break
        threshold += (total - capacity) / active
    fit = capacity / total if total > capacity else 1.0
    for kind in range(len(wanted)):
        wanted[kind] = max(wanted[kind] - threshold, 0.0) * fit
