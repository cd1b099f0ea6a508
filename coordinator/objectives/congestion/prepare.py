"""Preparing a problem for least congestion."""

from dataclasses import replace

from agents.tuning import Tuning
from coordinator.objectives.capacities import apply_sharing
from coordinator.objectives.congestion import CONGESTION, SEGMENTS
from coordinator.objectives.congestion.rounding import wants_rounding
from coordinator.objectives.declaration import OWN_RULE, rule_kind
from coordinator.objectives.options import PATH_OPTIONS
from coordinator.objectives.preparing import Prepared, apply_path_options, fix_paths
from flowmodel.errors import InputError, flag
from flowmodel.formats.delays import read_delay_limits
from flowmodel.formats.read import check_demand
from flowmodel.graph.segments import check_size
from flowmodel.model.problem import Problem


def prepare(problem: Problem, tuning: Tuning) -> Prepared:
    check_demand(problem)
    if wants_rounding(tuning) and tuning.rule == "descent":
        # The user's target is for the rounded flows, so the agents should leave most of it to the rounding.
        tuning = replace(tuning, gap=min(tuning.gap, CONGESTION.default_gap))
    problem = read_delay_limits(problem, tuning.options["max_stretch"])
    if problem.has_delay_limits and rule_kind(tuning.rule) == OWN_RULE:
        raise InputError("a rule of your own cannot keep to max_delay; pass --all-paths")
    if tuning.rule == SEGMENTS:
        _check_for_segments(problem, tuning)
    restrict = fix_paths if rule_kind(tuning.rule) == OWN_RULE else apply_path_options
    return Prepared(restrict(apply_sharing(problem, tuning.options), tuning.options), tuning)


def _check_for_segments(problem: Problem, tuning: Tuning) -> None:
    for name in (name for name in (*PATH_OPTIONS, "max_paths", "split_units") if tuning.options[name]):
        raise InputError(f"{flag(name)} does not apply to segments, which follow shortest paths; drop it")
    if problem.has_delay_limits:
        raise InputError("the rule segments cannot keep to limits on delay; use evenflow tune, which does")
    if problem.restricted:
        raise InputError(
            "segments cannot keep to the file's hop limits or admissible paths; pass --all-paths"
        )
    check_size(problem.network, "the rule segments")
