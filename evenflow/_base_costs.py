"""The costs at which elastic demands hold, from an earlier equilibrium."""

from dataclasses import replace

import numpy as np

from coordinator.objectives.assignment import EQUILIBRIUM
from flowmodel.errors import InputError, pluralize, some_of
from flowmodel.flows.remap import new_commodities
from flowmodel.model.demands import BASE_COST
from flowmodel.model.problem import Problem
from flowmodel.results.folder import SOUND
from flowmodel.results.result import Outcome

OTHER_TRIPS = 0.01
"""A base is warned of if its trips differ from the demands by this share."""


def with_elasticity(problem: Problem, elasticity: float, base: Outcome, name: str) -> Problem:
    summary, demands = base.summary, problem.demands
    if summary["objective"] != EQUILIBRIUM.name:
        raise InputError(f"--base {name} is of --objective {summary['objective']}; name an equilibrium")
    commodity = new_commodities(base.problem, problem)
    cost, trips = np.full(len(demands), np.nan), np.zeros(len(demands))
    cost[commodity[commodity >= 0]] = base.by_commodity["cost"][commodity >= 0]
    trips[commodity[commodity >= 0]] = base.paths.routed(len(commodity))[commodity >= 0]
    if len(demands) and not (cost > 0).any():
        raise InputError(f"--base {name} has a cost for none of these pairs; solve it with the same demands")
    notes = []
    if len(fixed := np.flatnonzero(~(cost > 0))):
        notes.append(
            f"--base {name} has no cost for {pluralize(len(fixed), 'commodity')}, whose demand stays fixed:"
            f" {some_of(map(problem.label, fixed.tolist()), len(fixed))}"
        )
    if np.abs(trips - demands.amount)[cost > 0].sum() > OTHER_TRIPS * demands.amount.sum():
        notes.append(
            f"--base {name} has other trips than these demands, which were taken to hold at its costs"
        )
    if summary["status"] not in SOUND:
        notes.append(f"--base {name} has the status {summary['status']}, so its costs may be far off")
    demands = replace(demands, columns={**demands.columns, BASE_COST: cost})
    return replace(problem, demands=demands, elasticity=elasticity).with_notes(*notes)
