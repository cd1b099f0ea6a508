"""What the objectives' `prepare` modules share. Each has a function `prepare(problem, tuning)`."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from agents.tuning import Tuning
from coordinator.objectives import OBJECTIVES
from coordinator.objectives.options import IGP, PATH_OPTIONS
from coordinator.objectives.validation import rule_options, takes
from flowmodel.errors import InputError, as_path, flag
from flowmodel.formats.parsing.text import read_text
from flowmodel.formats.policies import read_policies
from flowmodel.formats.restrictions import restrict_paths
from flowmodel.formats.weights import read_weights
from flowmodel.model.capacity_schedule import STEADY, CapacitySchedule
from flowmodel.model.policies import policies_from
from flowmodel.model.problem import Problem
from flowmodel.options import Values, validate_values

MOST_COUNTERS = 20_000_000
DEFAULT_TUNNELS = 4


class Prepared(NamedTuple):
    """A problem with all that its objective reads, and the choices as the agents will see them."""

    problem: Problem
    tuning: Tuning
    schedule: CapacitySchedule = STEADY


def prepare_problem(problem: Problem, tuning: Tuning) -> Prepared:
    """Complete the problem for the objective, or refuse one that the rule cannot take."""
    if problem.restricted and not takes("max_hops", tuning.objective, tuning.rule):
        raise InputError(
            f"{tuning.rule} cannot keep to the file's hop limits or admissible paths; pass --all-paths"
        )
    problem = apply_igp_options(problem, tuning.options)
    if tuning.options["routing"] == IGP:
        problem = _follow_igp(problem, tuning)
    elif problem.policies is not None:
        raise InputError("--policies steer shortest paths, which --routing optimal does not use; drop one")
    prepared: Prepared = OBJECTIVES[tuning.objective].load("prepare:prepare")(problem, tuning)
    return prepared


def apply_igp_options(problem: Problem, options: Values) -> Problem:
    """Read the files of `weights` and `policies`, if they are given."""
    for name, read in (("weights", read_weights), ("policies", read_policies)):
        if options.get(name) is not None:
            encoding = problem.reading.options.get("encoding")
            problem = read(read_text(as_path(options[name], name), encoding), problem)
    return problem


def _follow_igp(problem: Problem, tuning: Tuning) -> Problem:
    if not takes("policies", tuning.objective, tuning.rule):
        raise InputError(
            "--routing igp is judged by its congestion, beside that of descent; drop --objective and --rule"
        )
    for name in (name for name in (*PATH_OPTIONS, "max_paths", "split_units") if tuning.options[name]):
        raise InputError(f"{flag(name)} does not apply to shortest paths; drop it, or --routing igp")
    return on_igp(problem)


def on_igp(problem: Problem) -> Problem:
    """Return the problem for routers, which know nothing of a file's limits on hops or of its paths."""
    if problem.restricted:
        problem = replace(problem, tunnels=None, demands=replace(problem.demands, columns={}))
        problem = problem.with_notes(
            "shortest paths do not keep to the file's hop limits or admissible paths"
        )
    return replace(problem, policies=problem.policies or policies_from([]))


def apply_path_options(problem: Problem, options: Values) -> Problem:
    """Restrict the problem's paths as `k_paths`, `tunnels` and `max_hops` say."""
    declared = rule_options()
    values = validate_values({name: declared[name] for name in PATH_OPTIONS}, options)
    tunnels = None if values["tunnels"] is None else Path(values["tunnels"])
    return restrict_paths(problem, values["k_paths"], tunnels, values["max_hops"])


def fix_paths(problem: Problem, options: Values) -> Problem:
    """Apply the path options for a rule that needs tunnels. By default they are the shortest paths."""
    if options["tunnels"] is None and options["k_paths"] is None and problem.tunnels is None:
        options = {**options, "k_paths": DEFAULT_TUNNELS}
    return apply_path_options(problem, options)


def check_counters(count: int, tuning: Tuning) -> None:
    """Refuse a rule whose state would be too large to write at every step."""
    if count > MOST_COUNTERS:
        usual = OBJECTIVES[tuning.objective].default_rule
        remedy = "use --objective congestion" if tuning.rule == usual else f"use --rule {usual}"
        raise InputError(f"{tuning.rule} would keep {count:,} counters, over its {MOST_COUNTERS:,}; {remedy}")
