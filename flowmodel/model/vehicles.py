"""Vehicle classes. All share each link's time, and each has its own costs and its own open links."""

from typing import NamedTuple

from flowmodel.arrays import Flags


class VehicleClass(NamedTuple):
    name: str
    pce: float = 1.0
    """The load of one vehicle, in passenger-car equivalents."""
    toll_factor: float | None = None
    distance_factor: float | None = None
    """A factor is None until travel times are complete, if it is to be the network's."""
    allowed: Flags | None = None
    """The links that it may use, or None for all."""
