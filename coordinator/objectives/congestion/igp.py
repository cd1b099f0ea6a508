"""The result for today's routing, with the optimum beside it as the bound."""

from dataclasses import replace
from typing import Any

import numpy as np

from coordinator.objectives.certifier import INFEASIBLE
from flowmodel.arrays import Column
from flowmodel.errors import pluralize, some_of
from flowmodel.flows.certificate import ratio_gap
from flowmodel.formats.policies import policy_table
from flowmodel.graph.delays import BREACH_COLUMNS, breach_text, breaches_of
from flowmodel.graph.igp import igp_paths, legs_of, route
from flowmodel.number_text import finite
from flowmodel.results.folder import BREACHES, EVALUATED, POLICIES
from flowmodel.results.result import Outcome
from flowmodel.results.tables import columns_of


def under_igp(optimum: Outcome) -> Outcome:
    """Put the routers' paths in place of the optimum's. Its prices bound these as they bound any."""
    problem, summary, tables = optimum.problem, optimum.summary, dict[str, dict[str, Column]]()
    assert problem.policies is not None
    paths, legs, warnings = igp_paths(problem), legs_of(problem), list(summary["warnings"])
    loads = paths.loads(len(optimum.price))
    value = problem.network.congestion(loads)
    changed: dict[str, Any] = {
        "status": INFEASIBLE if summary["status"] == INFEASIBLE else EVALUATED,
        "value": value,
        "gap": finite(ratio_gap(value, summary["bound"])),
        "bandwidth": float(loads.sum()),
        "optimum": summary["value"],
        "steered": int(legs.steered.sum()),
    }
    if summary["settings"]["policies"] is not None:
        tables[POLICIES] = policy_table(problem.policies, problem.network)
    if len(fallen := np.flatnonzero(legs.fallen_back).tolist()):
        names = some_of((" > ".join(problem.pair(each)) for each in fallen), len(fallen))
        warnings.append(
            f"a waypoint is out of reach for {pluralize(len(fallen), 'demand')},"
            f" left on shortest paths: {names}"
        )
    if problem.has_delay_limits:
        late = breaches_of(problem, route(problem, np.empty((0, len(problem.demands)))).delay)
        changed["breaches"], tables[BREACHES] = len(late), columns_of(late, BREACH_COLUMNS)
        warnings += [f"{breach_text(late, problem.reading.delay_unit)}; see {BREACHES}"] if late else []
    changed |= {"warnings": warnings, "files": list(tables)}
    return replace(optimum, paths=paths, summary={**summary, **changed}, tables=tables)
