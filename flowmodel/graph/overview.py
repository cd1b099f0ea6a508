"""Facts about a problem, for `inspect` and for a result's warnings."""

from typing import Any

import numpy as np

from flowmodel.arrays import Flags
from flowmodel.errors import pluralize, some_of
from flowmodel.graph.delays import breach_text, breaches_of
from flowmodel.graph.distances import routable
from flowmodel.graph.ecmp import ecmp_loads
from flowmodel.model.cables import cables_of
from flowmodel.model.demands import WITHOUT_DEMANDS
from flowmodel.model.problem import Problem
from flowmodel.number_text import unit_text

NAMED = 20


def warnings_of(problem: Problem, reachable: Flags) -> list[str]:
    """Return warnings about assumptions made while reading, and about commodities with demand but no path."""
    stranded = np.flatnonzero((problem.demands.amount > 0) & ~reachable)
    if not len(stranded):
        return problem.warnings
    names = some_of(
        (" > ".join(problem.pair(int(commodity))) for commodity in stranded), len(stranded), NAMED
    )
    path = "allowed path" if problem.restricted else "path"
    total = problem.demands.amount[stranded].sum()
    return [
        *problem.warnings,
        f"no {path} for {pluralize(len(stranded), 'commodity')}, {total:g} of demand: {names}",
    ]


def overview(problem: Problem) -> dict[str, Any]:
    network, amount, reachable = problem.network, problem.demands.amount, routable(problem)
    listed, links = network.capacity[: network.listed_links], len(network.ids)
    capacity = listed[network.usable[: len(listed)]]
    warnings = warnings_of(problem, reachable)
    if late := breaches_of(problem):
        warnings.append(breach_text(late, problem.reading.delay_unit))
    if not len(amount):
        warnings.append(f"there is no demand; {WITHOUT_DEMANDS}")
    facts: dict[str, Any] = {
        "nodes": len(network.nodes),
        "zones": len(network.origin.zone_nodes)
        or (None if network.zones is None else int(network.zones.sum())),
        "links": links,
        "cables": len(cables_of(network.without_maintenance)),
        "parallel_links": links - len(set(network.ends())),
        "least_capacity": float(capacity.min()) if len(capacity) else None,
        "greatest_capacity": float(listed.max()),
        "unit": unit_text(network.origin.unit) if network.origin.unit else None,
        "shortest_paths_by": "hops" if network.weight is None else "weights",
        "sids": dict(network.origin.sids) or None,
        "commodities": len(amount),
        "tunnels": None if problem.tunnels is None else len(problem.tunnels.flow),
        "turns": None if problem.turns is None else int((problem.turns.penalties > 0).any(axis=0).sum()),
        "offered": float(amount.sum()),
        "unroutable": float(amount[~reachable].sum()),
        "ecmp_congestion": network.congestion(ecmp_loads(problem)),
        "warnings": warnings,
        "columns": [field._asdict() for field in problem.reading.fields],
    }
    if problem.reading.refusal and len(amount):  # The sums of such rows mean nothing.
        facts |= dict.fromkeys(("commodities", "offered", "unroutable", "ecmp_congestion"))
        warnings.insert(0, f"these demands cannot be solved as one matrix: {problem.reading.refusal}")
    return facts
