"""Preparing a problem for throughput, which reads priorities and routes only on the room that links have."""

from agents.tuning import Tuning
from coordinator.objectives.capacities import keep_to_room
from coordinator.objectives.preparing import Prepared, apply_path_options
from flowmodel.formats.columns import read_priorities
from flowmodel.formats.delays import read_delay_limits
from flowmodel.formats.read import check_demand
from flowmodel.model.problem import Problem


def prepare(problem: Problem, tuning: Tuning) -> Prepared:
    check_demand(problem)
    problem = keep_to_room(read_priorities(problem), tuning.options)
    problem = read_delay_limits(problem, tuning.options["max_stretch"])
    return Prepared(apply_path_options(problem, tuning.options), tuning)
