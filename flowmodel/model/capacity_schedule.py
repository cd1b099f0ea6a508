"""Capacities that change from tick to tick.

A link's capacity is a function of its router's tick, so there is no clock to share and nothing to remember.
It never exceeds the capacity that the link has in the problem.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Floats, Longs
from flowmodel.errors import InputError, quote
from flowmodel.formats.parsing.grid import parse_grid
from flowmodel.formats.parsing.numbers import quantity, whole
from flowmodel.formats.parsing.table import Table
from flowmodel.formats.parsing.text import read_text
from flowmodel.model.fields import unused_warnings
from flowmodel.model.network import Network
from flowmodel.model.problem import Problem

SPELL = 10
"""The number of ticks between two draws of the random model."""
TRACE_COLUMNS = ("tick", "link", "capacity")
OUTAGE = 0.1
AVOIDANCE = 1e3


class CapacitySchedule(NamedTuple):
    """The links' capacities over time. `kind` is "steady", "trace", "random" or "adversary"."""

    kind: str = "steady"
    level: float = 0.0
    """For "random", the chance that a link is down. For "adversary", the multiple of the demand that fits."""
    seed: int = 0
    keys: Longs = np.zeros(0, np.int64)
    """For "trace", link × 2³² + tick of each change, sorted. Every link has a change at tick 0."""
    values: Floats = np.zeros(0)
    """For "trace", the capacity from each change on. For "adversary", all links' capacities at even ticks,
    followed by those at odd ticks."""

    @property
    def last_change(self) -> int:
        return int((self.keys & (2**32 - 1)).max(initial=0))

    def capacity_at(self, network: Network, tick: int) -> Floats:
        count = len(network.ids)
        if self.kind == "trace":
            now = (np.arange(count) << 32) + min(tick, 2**32 - 1)
            whole = self.values[np.searchsorted(self.keys, now, "right") - 1]
            return np.clip(whole - network.stated.preload, 0.0, network.capacity)
        if self.kind == "random":
            draws = np.random.default_rng([self.seed, tick // SPELL]).random(count)
            return np.where(draws < self.level, 0.0, network.capacity)
        if self.kind == "adversary":
            return np.minimum(network.capacity, self.values[tick % 2 * count :][:count])
        return network.capacity

    def mean_capacities(self, network: Network) -> Floats:
        """Return each link's mean capacity."""
        if self.kind == "random":
            return network.capacity * (1 - self.level)
        return (
            self.capacity_at(network, self.last_change) + self.capacity_at(network, self.last_change + 1)
        ) / 2

    def replan(self, problem: Problem) -> "CapacitySchedule":
        """Return the schedule after a live change. Only the adversary has to plan anew."""
        return adversary(problem, self.level) if self.kind == "adversary" else self


STEADY = CapacitySchedule()


def read_schedule(
    choice: str, problem: Problem, epsilon: float, seed: int, notes: list[str]
) -> CapacitySchedule:
    kind, _, chance = choice.partition(":")
    if choice == "adversary":
        return adversary(problem, 1 + 3 * epsilon)
    if kind == "random":
        level = quantity(chance or OUTAGE, "--capacities random: the chance")
        if level >= 1:
            raise InputError(f"--capacities {quote(choice)} leaves no link up; write a chance under 1")
        return CapacitySchedule("random", level, seed)
    return read_trace(Path(choice), problem.network, notes)


def read_trace(path: Path, network: Network, notes: list[str]) -> CapacitySchedule:
    changes = {link << 32: float(capacity) for link, capacity in enumerate(network.stated.capacity)}
    called: dict[str, list[int]] = {}
    table = Table(parse_grid(read_text(path), TRACE_COLUMNS), TRACE_COLUMNS, ("capacity_unit",))
    capacities = table.rates("capacity", unit=network.origin.unit, required=True).values.tolist()
    notes += [*table.notes, *unused_warnings(table.fields())]
    for (where, (tick, link_id, *_)), capacity in zip(table, capacities, strict=True):
        try:
            called[link_id] = called.get(link_id) or network.links_called(link_id)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        for link in called[link_id]:
            changes[link << 32 | whole(tick, f"{where}: tick", 0)] = capacity
    keys = sorted(changes)
    return CapacitySchedule(
        "trace", keys=np.array(keys, np.int64), values=np.array([changes[key] for key in keys])
    )


def raised_capacities(schedule: CapacitySchedule, network: Network) -> list[dict[str, object]]:
    """Return the changes that raise each link's capacity to the highest value that a trace gives it."""
    network = network.stated
    most = network.capacity.copy()
    if schedule.kind == "trace":
        np.maximum.at(most, schedule.keys >> 32, schedule.values)
    raised = dict.fromkeys(network.ids[link] for link in np.flatnonzero(most > network.capacity))
    return [{"link": name, "capacity": most[network.links_called(name)].tolist()} for name in raised]


def adversary(problem: Problem, headroom: float) -> CapacitySchedule:
    """Return a schedule that alternates every tick between two routings that overlap as little as possible.

    Each link has just the capacity for `headroom` times the load of that tick's routing, or for as much of
    that as the network can hold. So the demand fits at every tick, and where there is room for two disjoint
    routings, no link stays up for two ticks running.
    """
    from flowmodel.flows.lp import cheapest_loads, least_congestion

    network = problem.network
    least = least_congestion(problem).value
    if not 0 < least < 1:
        return CapacitySchedule("adversary", headroom, values=np.tile(network.capacity, 2))
    congestion = max(1 / headroom, least * (1 + 1e-6))
    first = cheapest_loads(problem, np.ones(len(network.ids)), congestion)
    second = cheapest_loads(problem, 1 + AVOIDANCE * first / first.max(), congestion)
    return CapacitySchedule("adversary", headroom, values=np.concatenate([first, second]) / congestion)
