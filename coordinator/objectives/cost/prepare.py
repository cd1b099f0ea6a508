"""Preparing a problem for least cost, which needs a cost on every link."""

from agents.tuning import Tuning
from coordinator.objectives.capacities import apply_sharing
from coordinator.objectives.cost.link_costs import read_costs
from coordinator.objectives.preparing import Prepared, apply_path_options
from flowmodel.formats.delays import read_delay_limits
from flowmodel.formats.read import check_demand
from flowmodel.model.problem import Problem


def prepare(problem: Problem, tuning: Tuning) -> Prepared:
    check_demand(problem)
    problem = apply_sharing(read_costs(problem, tuning.options["cost_by"]), tuning.options)
    problem = read_delay_limits(problem, tuning.options["max_stretch"])
    return Prepared(apply_path_options(problem, tuning.options), tuning)
