"""Each link's worst utilization over a study's cases, and the capacity that would keep it within a limit."""

from collections.abc import Sequence

import numpy as np

from evenflow.studies.tables import ROUNDING, Row
from flowmodel.arrays import Column, Floats
from flowmodel.model.network import Network


class Sizes:
    """The most traffic that each link has had in any case, and the first case in which it had that."""

    def __init__(self, network: Network) -> None:
        self._network, self._traffic = network, np.full(len(network.ids), -1.0)
        self._failure, self.matrix = (np.full(len(network.ids), "", object) for _ in range(2))

    def add(self, rows: Sequence[Row], network: Network, loads: Floats) -> None:
        """Take in the cases of one failure, with a row of loads for each. They must come in order."""
        traffic = network.occupancy(loads)
        most, case = traffic.max(axis=0), traffic.argmax(axis=0)
        worse = most > self._traffic * (1 + ROUNDING)
        self._traffic[worse], self._failure[worse] = most[worse], rows[0]["failure"]
        self.matrix[worse] = [rows[at]["matrix"] for at in case[worse].tolist()]

    def columns(self, limit: float, slack: float = 0.0) -> dict[str, Column]:
        """Return the columns of worst.csv. A link gets the share `slack` more than it needs."""
        capacity = self._network.capacity
        needed = self._traffic / limit * (1 + slack)
        return {
            "utilization": self._traffic * self._network.per_capacity,
            "failure": self._failure,
            "needed_capacity": np.where(needed > capacity * (1 + ROUNDING), needed, capacity),
        }
