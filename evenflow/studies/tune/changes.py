"""The changes between two setups, and kernels that make them or take them back one at a time."""

from typing import NamedTuple

import numpy as np

from agents.segments.loading import copy_list, peak_of
from evenflow.studies.tune.bench import Setup
from evenflow.studies.tune.dials import Dials, turn
from evenflow.studies.tune.flows import Flows, add_list, keeps_time, soft_peak
from flowmodel.arrays import Flags, Floats, Ints, Longs
from flowmodel.compiled import inner, kernel

SHARPNESS = 30.0
"""Changes that leave the same peak are ranked by the potential of this sharpness."""


class Changes(NamedTuple):
    """The changes of policies come first. `lists` and `values` have the old at 0 and the new at 1."""

    demand: Longs
    lists: Ints
    dial: Longs
    values: Floats
    dials: Dials
    made: Flags

    def setup(self, today: Setup) -> Setup:
        """Return today's setup with the changes that are made."""
        lists, values, (steered, turned) = (
            today.lists.copy(),
            self.dials.today.copy(),
            self.by_kind(self.made),
        )
        lists[self.demand[steered]], values[self.dial[turned]] = (
            self.lists[steered, 1],
            self.values[turned, 1],
        )
        return Setup(self.dials.weights(values, today.weights), lists)

    def by_kind(self, flags: Flags) -> tuple[Flags, Flags]:
        return flags[: len(self.demand)], flags[len(self.demand) :]


def changes_between(today: Setup, after: Setup, dials: Dials, made: bool) -> Changes:
    demand, values = np.flatnonzero((after.lists != today.lists).any(axis=1)), dials.values(after.weights)
    dial = np.flatnonzero(values != dials.today)
    return Changes(
        demand,
        np.stack([today.lists[demand], after.lists[demand]], axis=1),
        dial,
        np.column_stack([dials.today[dial], values[dial]]),
        dials,
        np.full(len(demand) + len(dial), made),
    )


@inner
def switch(flows: Flows, changes: Changes, change: int) -> float:
    """Make a change or take it back, and return the peak."""
    changes.made[change] = not changes.made[change]
    side = 1 if changes.made[change] else 0
    if change < len(changes.demand):
        demand = changes.demand[change]
        add_list(flows, demand, changes.lists[change, 1 - side], -1.0)
        add_list(flows, demand, changes.lists[change, side], 1.0)
        copy_list(changes.lists[change, side], flows.loading.lists[demand])
    else:
        at = change - len(changes.demand)
        turn(flows, changes.dials, changes.dial[at], changes.values[at, side])
    return peak_of(flows.loading)


@kernel
def try_each(flows: Flows, changes: Changes, chosen: Longs) -> tuple[Floats, Floats]:
    """Return the peak and the soft peak after each switch alone."""
    peaks, soft = np.empty(len(chosen)), np.empty(len(chosen))
    for at in range(len(chosen)):
        peaks[at] = switch(flows, changes, chosen[at])
        soft[at] = soft_peak(flows.loading, peaks[at], SHARPNESS)
        switch(flows, changes, chosen[at])
    return peaks, soft


@kernel
def switch_within(flows: Flows, changes: Changes, chosen: Longs, most: float, in_time: bool) -> Floats:
    """Switch in this order. Undo each switch that takes the peak over `most`, and give it NaN for a peak."""
    peaks = np.empty(len(chosen))
    for at in range(len(chosen)):
        peaks[at] = switch(flows, changes, chosen[at])
        if peaks[at] > most or (in_time and not keeps_time(flows)):
            peaks[at] = np.nan
            switch(flows, changes, chosen[at])
    return peaks
