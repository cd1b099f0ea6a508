"""Strict priorities. A commodity's priority is the number with which the name of its class begins."""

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


def priority_named(class_name: str) -> int | None:
    number = class_name.partition(" ")[0]
    return int(number) if number.isascii() and number.isdigit() else None


def priorities_of(demands: Demands) -> list[int]:
    """Return the priorities, the most important first, or an empty list if the demands have none."""
    return sorted({each for each in map(priority_named, demands.class_names) if each is not None})


def tier_count(demands: Demands) -> int:
    return len(priorities_of(demands)) or 1


def tiers_of(demands: Demands) -> Ints:
    """Return each commodity's tier, which is how many priorities are more important than its own."""
    places = np.searchsorted(priorities_of(demands), [priority_named(n) or 0 for n in demands.class_names])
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
