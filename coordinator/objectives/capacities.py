"""The options that say how much of each link may be used. Both solving and checking apply them."""

from dataclasses import replace

from flowmodel.errors import pluralize, some_of
from flowmodel.model.problem import Problem
from flowmodel.model.twins import share_capacities
from flowmodel.options import Values


def apply_sharing(problem: Problem, options: Values) -> Problem:
    return share_capacities(problem) if options.get("shared_capacity") else problem


def keep_to_room(problem: Problem, options: Values) -> Problem:
    """Return the problem whose capacities are what the options and the preload leave for routed traffic."""
    problem = apply_sharing(problem, options)
    network = problem.network.leave_room(options.get("max_utilization") or 1.0)
    shut = (problem.network.usable & ~network.usable).tolist()
    full = dict.fromkeys(name for name, is_shut in zip(network.ids, shut, strict=True) if is_shut)
    note = f"the preload leaves no room on {pluralize(len(full), 'link')}: {some_of(full, len(full))}"
    return replace(problem, network=network).with_notes(*[note] * bool(full))
