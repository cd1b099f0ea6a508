"""Strict priorities for fair sharing: each priority shares the room that the more important ones leave."""

from collections.abc import Iterator
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Floats, Ints, Longs
from flowmodel.flows.sharing import Sharing, fairness_gap, first_splits, part_of, splits_of, tunnel_loads
from flowmodel.model.network import Network
from flowmodel.model.priorities import rooms_left


class Tier(NamedTuple):
    """One priority in its room. A commodity whose tunnels all lack room is *shut out*, and gets nothing."""

    sharing: Sharing
    """The sharing among the commodities that are not shut out."""
    members: Longs
    tunnels: Longs
    """Where the members and the tunnels of `sharing` are among those of all priorities."""
    closed: Longs
    """Where the priority's tunnels that lack room are."""

    def put(self, flow: Floats, own: Floats) -> None:
        """Write the priority's flows into those of all priorities."""
        flow[self.tunnels] = own
        flow[self.closed] = 0.0

    def splits(self, flow: Floats, otherwise: Floats) -> Floats:
        """Return the splits of the priority's flows, or else of `otherwise`, or else equal ones."""
        equal = first_splits(self.sharing, "uniform", 0) if len(self.closed) else np.zeros(len(self.tunnels))
        return splits_of(
            self.sharing, flow[self.tunnels], splits_of(self.sharing, otherwise[self.tunnels], equal)
        )

    def gap(self, flow: Floats) -> float:
        return np.inf if flow[self.closed].any() else fairness_gap(self.sharing, flow[self.tunnels])


class Tiers:
    def __init__(self, network: Network, sharing: Sharing, tier_of: Ints, count: int) -> None:
        """`tier_of` has one entry per member of the sharing."""
        self.tier_of, self.count = tier_of, count
        self._network, self._sharing = network, sharing
        self._in_room = lru_cache(2 * count)(partial(_tier_in_room, sharing, tier_of, count))

    def under(self, flow: Floats) -> Iterator[Tier]:
        """Yield each priority in the room that `flow` leaves it. The caller may change `flow` as it goes."""

        def loads_of(at: int) -> Floats:
            return tunnel_loads(self._sharing, flow * (self.tier_of[self._sharing.member] == at))

        for at, room in enumerate(rooms_left(self._network, self.count, loads_of)):
            yield self._in_room(at, room.tobytes() if at else b"")


def _tier_in_room(whole: Sharing, tier_of: Ints, count: int, at: int, room: bytes) -> Tier:
    chosen = tier_of == at
    if count == 1:
        return Tier(whole, np.arange(len(chosen)), np.arange(len(whole.member)), np.empty(0, np.int64))
    sharing, members, tunnels = part_of(whole, chosen, np.frombuffer(room).copy() if room else whole.capacity)
    closed = chosen[whole.member]
    closed[tunnels[sharing.open]] = False
    return Tier(sharing, members, tunnels, np.flatnonzero(closed))
