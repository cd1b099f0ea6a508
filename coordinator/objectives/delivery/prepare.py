"""Preparing a problem for delivery: refusing what routers cannot do, and reading the capacity schedule."""

from agents.tuning import Tuning
from coordinator.objectives.capacities import keep_to_room
from coordinator.objectives.preparing import Prepared, check_counters
from flowmodel.errors import InputError, quote
from flowmodel.formats.capacity_trace import read_schedule
from flowmodel.formats.read import check_demand
from flowmodel.model.problem import Problem


def prepare(problem: Problem, tuning: Tuning) -> Prepared:
    problem = keep_to_room(problem, {})
    network, epsilon, capacities = problem.network, tuning.options["epsilon"], tuning.options["capacities"]
    if epsilon >= 0.5:
        raise InputError(f"--epsilon {quote(epsilon)} is too coarse for the paper's bounds; write under 0.5")
    check_demand(problem)
    if network.zones is not None:
        raise InputError(
            "routers cannot keep traffic out of zones; pass --through-zones for delivery, and no --drain"
        )
    check_counters(
        len(network.ids) * len(network.nodes if tuning.rule == "momentum" else problem.demands), tuning
    )
    if capacities is None:
        return Prepared(problem, tuning)
    notes = list(problem.reading.notes)
    schedule = read_schedule(capacities, problem, epsilon, tuning.seed, notes)
    return Prepared(problem.with_reading(notes=tuple(notes)), tuning, schedule)
