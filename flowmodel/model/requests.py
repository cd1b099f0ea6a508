"""Requests for admission and the decisions on them, as arrays in order of arrival."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from flowmodel.arrays import Floats, Ints, Longs
from flowmodel.model.paths import Paths, join_paths, paths_from

ACCEPTED, UNFIT, COSTLY, FULL, UNDECIDED = range(5)
VERDICTS = ("accepted", "unfit", "dear", "full", "undecided")
REASONS = (
    "",
    "even the empty network could not carry it",
    "its cheapest routing costs twice its benefit or more",
    "the capacity that is left cannot carry it",
    "the run ended before its turn",
)
HORIZON = 1e3
"""The time scale as a multiple of the first positive, finite time in the requests. See `measure`."""


class Requests(NamedTuple):
    """The requests' data other than source, target and demand. Each holds capacity from `start` until `end`.

    If request `j` lists machines, it may use only the links `machine[first_machine[j]:first_machine[j + 1]]`,
    and a unit of its flow loads each by its `usage`.
    """

    ids: Sequence[str]
    benefit: Floats
    start: Floats
    end: Floats
    first_machine: Longs
    machine: Ints
    usage: Floats

    @property
    def time_scale(self) -> float:
        """The span within which all times weigh about equally, in the unit of the requests' times.

        Once a request has named a positive, finite time, later requests do not change it.
        """
        named = np.column_stack([self.end, self.start]).ravel()
        return HORIZON * float(next(iter(named[(named > 0) & (named < np.inf)]), 1.0))


def measure(start: Floats, end: Floats, scale: float) -> Floats:
    """Return each time span's weight: its length, discounted beyond `scale` so that all of time weighs 1."""
    finite = np.where(end < np.inf, end, start)
    return scale / (scale + start) * np.where(end < np.inf, (finite - start) / (scale + finite), 1.0)


class Decisions(NamedTuple):
    """The decisions on a run of consecutive requests."""

    verdict: Ints
    surplus: Floats
    """Each request's d × z: its benefit minus its least cost at the prices when decided, if positive."""
    paths: Paths
    """The paths of the accepted requests, by request number. The flows are shares of the demand."""
    capacities: Sequence[tuple[int, Floats]] = ()
    """Earlier capacities, oldest first, each with the number of requests decided when it was changed."""


NO_DECISIONS = Decisions(np.empty(0, np.int32), np.empty(0), paths_from([]))


def decisions_from(record: Sequence[Any]) -> Decisions:
    return Decisions(record[0], record[1], Paths(*record[2]), [tuple(era) for era in record[3]])


def in_sequence(parts: Sequence[Decisions]) -> Decisions:
    return Decisions(
        np.concatenate([part.verdict for part in parts]),
        np.concatenate([part.surplus for part in parts]),
        join_paths([part.paths for part in parts]),
        [era for part in parts for era in part.capacities],
    )
