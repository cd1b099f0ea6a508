"""Each link's worst utilization over a study's cases, and the capacity that would keep it within a limit."""

from collections.abc import Sequence

import numpy as np

from flowmodel.arrays import Column, Floats
from flowmodel.model.network import Network

ROUNDING = 1e-9
INTACT = -1


class Peaks:
    """The most traffic that each link has had in any case, and the first case in which it had that."""

    def __init__(self, network: Network, loads: Floats) -> None:
        self._network, self._traffic = network, network.occupancy(loads)
        self.intact = network.congestion(loads)
        self._case = np.full(len(loads), INTACT)

    def add(self, case: int, network: Network, loads: Floats) -> None:
        """Take in a case. They must come in order."""
        traffic = network.occupancy(loads)
        worse = traffic > self._traffic * (1 + ROUNDING)
        self._traffic, self._case = np.where(worse, traffic, self._traffic), np.where(worse, case, self._case)

    def columns(self, names: Sequence[str], limit: float, slack: float = 0.0) -> dict[str, Column]:
        """Return the columns of worst.csv. A link gets the share `slack` more than it needs."""
        capacity = self._network.capacity
        needed = self._traffic / limit * (1 + slack)
        return {
            "utilization": self._traffic * self._network.per_capacity,
            "failure": np.array([*names, ""], object)[self._case],
            "needed_capacity": np.where(needed > capacity * (1 + ROUNDING), needed, capacity),
        }


def link_columns(network: Network) -> dict[str, Column]:
    names = np.array(network.nodes, object)
    return {
        "link": np.arange(len(network.ids)),
        "id": np.array(network.ids, object),
        "source": names[network.tail],
        "target": names[network.head],
        "capacity": network.capacity,
    }
