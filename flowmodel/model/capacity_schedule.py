"""Capacities that change from tick to tick.

A link's capacity is a function of its router's tick, so there is no clock to share and nothing to remember.
It never exceeds the capacity that the link has in the problem.
"""

from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Floats, Longs
from flowmodel.model.network import Network

SPELL = 10
"""The number of ticks between two draws of the random model."""


class CapacitySchedule(NamedTuple):
    """The links' capacities over time. `kind` is "steady", "trace", "random" or "adversary"."""

    kind: str = "steady"
    level: float = 0.0
    """For "random", the chance that a link is down. For "adversary", the multiple of the demand that fits."""
    seed: int = 0
    keys: Longs = np.zeros(0, np.int64)
    """For "trace", link × 2³² + tick of each change, sorted. Every link has a change at tick 0."""
    values: Floats = np.zeros(0)
    """For "trace", the capacity from each change on. For "adversary", all links' capacities at even ticks,
    followed by those at odd ticks."""

    @property
    def last_change(self) -> int:
        return int((self.keys & (2**32 - 1)).max(initial=0))

    def capacity_at(self, network: Network, tick: int) -> Floats:
        count = len(network.ids)
        if self.kind == "trace":
            now = (np.arange(count) << 32) + min(tick, 2**32 - 1)
            whole = self.values[np.searchsorted(self.keys, now, "right") - 1]
            return np.clip(whole - network.stated.preload, 0.0, network.capacity)
        if self.kind == "random":
            draws = np.random.default_rng([self.seed, tick // SPELL]).random(count)
            return np.where(draws < self.level, 0.0, network.capacity)
        if self.kind == "adversary":
            return np.minimum(network.capacity, self.values[tick % 2 * count :][:count])
        return network.capacity

    def mean_capacities(self, network: Network) -> Floats:
        """Return each link's mean capacity."""
        if self.kind == "random":
            return network.capacity * (1 - self.level)
        return (
            self.capacity_at(network, self.last_change) + self.capacity_at(network, self.last_change + 1)
        ) / 2


STEADY = CapacitySchedule()


def raised_capacities(schedule: CapacitySchedule, network: Network) -> list[dict[str, object]]:
    """Return the changes that raise each link's capacity to the highest value that a trace gives it."""
    network = network.stated
    most = network.capacity.copy()
    if schedule.kind == "trace":
        np.maximum.at(most, schedule.keys >> 32, schedule.values)
    raised = dict.fromkeys(network.ids[link] for link in np.flatnonzero(most > network.capacity))
    return [{"link": name, "capacity": most[network.links_called(name)].tolist()} for name in raised]
