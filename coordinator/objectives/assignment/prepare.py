"""Preparing a problem for traffic assignment, which needs a travel time function on every link."""

from agents.tuning import Tuning
from coordinator.objectives.assignment.skim_file import skim_zones
from coordinator.objectives.declaration import OWN_RULE, rule_kind
from coordinator.objectives.preparing import Prepared, apply_path_options, check_counters, fix_paths
from flowmodel.errors import InputError
from flowmodel.formats.class_demands import classes_by_column, has_pce
from flowmodel.formats.read import check_demand
from flowmodel.model.problem import Problem
from flowmodel.model.travel_times import complete_travel_times


def prepare(problem: Problem, tuning: Tuning) -> Prepared:
    check_demand(problem)
    own = rule_kind(tuning.rule) == OWN_RULE
    if tuning.rule == "descent":
        problem = classes_by_column(problem)
    elif has_pce(problem):
        raise InputError(f"{tuning.rule} cannot tell vehicles apart by their pce; use --rule descent")
    elif not own:  # The published rules keep a flow for each commodity and link.
        check_counters(len(problem.network.ids) * len(problem.demands), tuning)
    for name in tuning.options["select_link"] or ():
        try:
            problem.network.links_called(name)
        except InputError as error:
            raise InputError(f"--select-link: {error}") from None
    problem = complete_travel_times(problem)
    if tuning.options["skims"]:
        skim_zones(problem)
        if problem.network.roads is not None and not problem.network.roads.length.any():
            problem = problem.with_notes("no link has a length, so the skims' distances are 0")
    return Prepared((fix_paths if own else apply_path_options)(problem, tuning.options), tuning)
