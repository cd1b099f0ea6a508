"""Preparing a problem for fair sharing, which needs weights and a fixed set of tunnels."""

from agents.tuning import Tuning
from coordinator.objectives.fair.weights import read_weights
from coordinator.objectives.preparing import Prepared, apply_path_options
from flowmodel.formats.read import check_demand
from flowmodel.model.problem import Problem

DEFAULT_TUNNELS = 4


def prepare(problem: Problem, tuning: Tuning) -> Prepared:
    check_demand(problem)
    options = dict(tuning.options)
    if options["tunnels"] is None and options["k_paths"] is None and problem.tunnels is None:
        options["k_paths"] = DEFAULT_TUNNELS
    return Prepared(apply_path_options(read_weights(problem), options), tuning)
