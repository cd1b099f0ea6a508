"""Preparing a problem for fair sharing, which needs priorities, weights and a fixed set of tunnels."""

from agents.tuning import Tuning
from coordinator.objectives.capacities import keep_to_room
from coordinator.objectives.fair.weights import read_weights
from coordinator.objectives.preparing import Prepared, fix_paths
from flowmodel.formats.columns import read_priorities
from flowmodel.formats.read import check_demand
from flowmodel.model.problem import Problem


def prepare(problem: Problem, tuning: Tuning) -> Prepared:
    check_demand(problem)
    problem = keep_to_room(read_weights(read_priorities(problem)), tuning.options)
    return Prepared(fix_paths(problem, tuning.options), tuning)
