"""The demands whose paths take longer than their limits on delay."""

from typing import Any

import numpy as np

from flowmodel.arrays import Floats
from flowmodel.errors import pluralize
from flowmodel.graph.distances import cheapest_costs
from flowmodel.model.problem import Problem

TOLERANCE = 1e-9
BREACH_COLUMNS = {"source": "", "target": "", "class": "", "max_delay": 0.0, "delay": 0.0, "least_delay": 0.0}
"""The columns of a breach, each with a value of its type."""
Breach = dict[str, Any]


def least_delays(problem: Problem) -> Floats:
    """Return the delay of each commodity's quickest allowed path, or infinity if it has none."""
    return cheapest_costs(problem.without_delay_limits, problem.network.columns["delay"])


def breaches_of(problem: Problem, taken: Floats | None = None) -> list[Breach]:
    """List the demands that are late, the worst first. Unless `taken` says, each takes its least delay."""
    if not problem.has_delay_limits:
        return []
    least, demands = least_delays(problem), problem.demands
    limit, taken = problem.delay_limits(least), least if taken is None else taken
    late = np.flatnonzero((demands.amount > 0) & (taken < np.inf) & (taken > limit * (1 + TOLERANCE)))
    rows = (
        (*problem.pair(at), demands.classes[at] if demands.classes else "", limit[at], taken[at], least[at])
        for at in late[np.argsort(limit[late] / taken[late], kind="stable")].tolist()
    )
    return [dict(zip(BREACH_COLUMNS, row, strict=True)) for row in rows]


def breach_text(breaches: list[Breach], unit: str) -> str:
    """Name the worst breach, and count the others."""
    worst, unit = breaches[0], f" {unit}".rstrip()
    demand = f"{worst['source']} > {worst['target']}" + f" ({worst['class']})" * bool(worst["class"])
    limit = f"its limit of {worst['max_delay']:.6g}{unit}"
    if worst["least_delay"] > worst["max_delay"]:
        text = f"no path of {demand} meets {limit}, as its least delay is {worst['least_delay']:.6g}{unit}"
    else:
        text = f"{demand} takes up to {worst['delay']:.6g}{unit}, over {limit}"
    return text + f"; {pluralize(len(breaches), 'demand')} are over their limits" * (len(breaches) > 1)
