"""Turns at junctions, with their penalties and bans."""

from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Floats, Indices, Ints, Longs, ranges, starts_of
from flowmodel.model.network import Network
from flowmodel.model.paths import Paths


class Turns(NamedTuple):
    """Every turn at some junctions, from link `first` onto link `second`, sorted by those two."""

    first: Ints
    second: Ints
    stated: Floats
    """The rows of `penalties`, concatenated."""

    @property
    def penalties(self) -> Floats:
        """The time that each turn takes, with a row for each vehicle class. A ban is infinite."""
        return self.stated.reshape(-1, len(self.first))

    def find(self, first: Indices, second: Indices) -> Longs:
        """Return the number of each of these turns, or -1 if it is at another junction."""
        return places_of(pair_key(self.first, self.second), pair_key(first, second))

    def made_by(self, paths: Paths) -> tuple[Longs, Longs]:
        """Return the path and the turn, for each of these turns that a path makes."""
        onward = np.isin(paths.links, self.first)
        onward[paths.start[1:] - 1] = False
        places = np.flatnonzero(onward)
        turn = self.find(paths.links[places], paths.links[places + 1])
        return np.searchsorted(paths.start, places[turn >= 0], "right") - 1, turn[turn >= 0]


def pair_key(first: Indices, second: Indices) -> Longs:
    return first.astype(np.int64) << 32 | second


def places_of(ordered: Longs, wanted: Longs) -> Longs:
    """Return the place of each wanted key among sorted ones, or -1."""
    at = np.searchsorted(ordered, wanted)
    return np.where(np.append(ordered, -1)[at] == wanted, at, -1)


def turns_at(network: Network, junctions: Indices) -> tuple[Ints, Ints]:
    """Return the links before and after every turn at these nodes, in the order of `Turns`."""
    proper = network.tail != network.head
    approaches = np.flatnonzero(proper & np.isin(network.head, junctions))
    exits = np.flatnonzero(proper)[np.argsort(network.tail[proper], kind="stable")]
    begin = starts_of(np.bincount(network.tail[exits], minlength=len(network.nodes)))
    low, high = begin[network.head[approaches]], begin[network.head[approaches] + 1]
    return np.repeat(approaches, high - low).astype(np.int32), exits[ranges(low, high)].astype(np.int32)
