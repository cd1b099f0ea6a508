"""Preparing a problem for fair sharing, which needs weights and a fixed set of tunnels."""

from agents.tuning import Tuning
from coordinator.objectives.fair.weights import read_weights
from coordinator.objectives.preparing import Prepared, fix_paths
from flowmodel.formats.read import check_demand
from flowmodel.model.problem import Problem


def prepare(problem: Problem, tuning: Tuning) -> Prepared:
    check_demand(problem)
    return Prepared(fix_paths(read_weights(problem), tuning.options), tuning)
