"""Preparing a problem for traffic assignment, which needs a travel time function on every link."""

from agents.tuning import Tuning
from coordinator.objectives.preparing import Prepared, apply_path_options, check_counters
from flowmodel.formats.read import check_demand
from flowmodel.model.problem import Problem
from flowmodel.model.travel_times import complete_travel_times


def prepare(problem: Problem, tuning: Tuning) -> Prepared:
    check_demand(problem)
    if tuning.rule != "descent":  # The published rules keep a flow for each commodity and link.
        check_counters(len(problem.network.ids) * len(problem.demands), tuning)
    return Prepared(apply_path_options(complete_travel_times(problem), tuning.options), tuning)
