"""Reading `--capacities`: a model of how capacities change, or a table of their changes."""

from pathlib import Path

import numpy as np

from flowmodel.errors import InputError, quote
from flowmodel.flows.adversary import adversary
from flowmodel.formats.parsing.grid import parse_grid
from flowmodel.formats.parsing.table import Table
from flowmodel.formats.parsing.text import read_text
from flowmodel.model.capacity_schedule import CapacitySchedule
from flowmodel.model.fields import unused_warnings
from flowmodel.model.network import Network
from flowmodel.model.problem import Problem
from flowmodel.quantities import quantity, whole

TRACE_COLUMNS = ("tick", "link", "capacity")
OUTAGE = 0.1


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
