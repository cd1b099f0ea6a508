"""Preparing a problem for traffic assignment, which needs a travel time function on every link."""

from dataclasses import replace

import numpy as np

from agents.tuning import Tuning
from coordinator.objectives.assignment.skim_file import skim_zones
from coordinator.objectives.declaration import OWN_RULE, rule_kind
from coordinator.objectives.preparing import Prepared, apply_path_options, check_counters, fix_paths
from flowmodel.errors import InputError, pluralize, some_of
from flowmodel.formats.class_demands import classes_by_column, has_pce
from flowmodel.formats.read import check_demand
from flowmodel.formats.turns import read_turns
from flowmodel.graph.distances import routable
from flowmodel.graph.overview import NAMED
from flowmodel.model.problem import Problem
from flowmodel.model.travel_times import complete_travel_times
from flowmodel.options import Values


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
    problem = (fix_paths if own else apply_path_options)(problem, tuning.options)
    _check_elastic(problem, tuning.options)
    return Prepared(_name_trips_cut_off(read_turns(problem)), tuning)


def _name_trips_cut_off(problem: Problem) -> Problem:
    if (
        problem.turns is None
        or np.isfinite(problem.turns.stated).all()
        or (reached := routable(problem)).all()
    ):
        return problem
    if not len(lost := np.flatnonzero(routable(replace(problem, turns=None)) & ~reached)):
        return problem
    names, total = (
        some_of(map(problem.label, lost.tolist()), len(lost), NAMED),
        problem.demands.amount[lost].sum(),
    )
    return problem.with_notes(
        f"banned turns cut off {pluralize(len(lost), 'commodity')}, {total:g} trips: {names}"
    )


def _check_elastic(problem: Problem, options: Values) -> None:
    if options["elasticity"] and options["base"] is None:
        raise InputError(
            "--elasticity needs the costs at which the demands hold;"
            " solve today's case, and name its folder with --base"
        )
    if options["base"] is not None and options["elasticity"] is None:
        raise InputError("--base is for elastic demand; add --elasticity, or use --warm-start")
    if options["elasticity"] and options["price_of_anarchy"]:
        raise InputError("--price-of-anarchy compares routings of one fixed demand; drop it, or --elasticity")
    if options["elasticity"] and problem.restricted:
        raise InputError(
            "--elasticity needs every path to be allowed; drop the limits on paths, or pass --all-paths"
        )
