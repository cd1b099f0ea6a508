"""Vehicle classes. All share each link's time, and each has its own costs and its own open links."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Flags, Floats
from flowmodel.model.network import Network


class VehicleClass(NamedTuple):
    name: str
    pce: float = 1.0
    """The load of one vehicle, in passenger-car equivalents."""
    toll_factor: float | None = None
    distance_factor: float | None = None
    """A factor is None until travel times are complete, if it is to be the network's."""
    allowed: Flags | None = None
    """The links that it may use, or None for all."""
    uses: str = ""
    """The modes from which those were found."""
    delays: Floats | None = None
    """What each link takes this class beyond its time. Only the further links of a transform take any."""

    def with_further_links(self, count: int) -> "VehicleClass":
        """Return the class on a network with that many more links, which are open to it."""
        return self._replace(
            allowed=None if self.allowed is None else np.pad(self.allowed, (0, count), constant_values=True),
            delays=None if self.delays is None else np.pad(self.delays, (0, count)),
        )

    def with_delays(self, delays: Floats) -> "VehicleClass":
        """Return the class with these further delays. An infinite one bans it from the link."""
        allowed, finite = np.isfinite(delays), np.nan_to_num(delays, posinf=0.0)
        return self._replace(
            allowed=allowed if self.allowed is None else allowed & self.allowed,
            delays=finite if self.delays is None else finite + self.delays,
        )

    def view(self, network: Network, free_flow_cost: Floats | None) -> tuple[Network, Floats | None]:
        """Return the network with this class's bans and factors, and its links' costs when empty."""
        if self.allowed is not None:
            network = replace(network, capacity=network.capacity * self.allowed)
        if network.roads is None or free_flow_cost is None:
            return network, free_flow_cost
        roads = network.roads._replace(
            toll_factor=self.toll_factor or 0.0, distance_factor=self.distance_factor or 0.0
        )
        cost = np.maximum(free_flow_cost + (roads.surcharge - network.roads.surcharge), 0.0)
        return replace(network, roads=roads), cost
