"""Strict priorities. Each priority is a class of commodities, whose name is its number."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from flowmodel.arrays import Floats, Ints
from flowmodel.model.demands import ClassOf, Demands
from flowmodel.model.network import LEAST_ROOM, Network
from flowmodel.quantities import whole


def _name_priority(cell: object, what: str) -> str:
    return str(whole(cell, what, 0))


PRIORITY = ClassOf("priority", _name_priority, partial(max, key=int))


def priorities_of(demands: Demands) -> list[int]:
    """Return the priorities, the most important first, or an empty list if the demands have none."""
    return [] if demands.classes is None else sorted(map(int, demands.class_names))


def tiers_of(demands: Demands) -> Ints:
    """Return each commodity's tier, which is how many priorities are more important than its own."""
    places = np.argsort(np.argsort([int(name or 0) for name in demands.class_names]))
    return places[demands.class_numbers].astype(np.int32)


def rooms_left(network: Network, count: int, loads_of: Callable[[int], Floats]) -> Iterator[Floats]:
    """Yield the room that each tier has once the more important ones are served.

    A tier's loads are asked for only when the next room is, so the caller may settle them in between.
    """
    given = np.zeros(len(network.ids))
    for tier in range(count):
        if tier:
            given += loads_of(tier - 1)
        room = network.capacity - network.combined(given)
        yield np.where(network.usable & (room >= LEAST_ROOM * network.capacity), room, 0.0)
