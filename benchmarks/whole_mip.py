"""Capacity in modules as one mixed-integer program on HiGHS, with flows for every source and case."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np


class Cable(NamedTuple):
    ends: tuple[Hashable, Hashable]
    capacity: float
    modules: Sequence[tuple[float, float]]
    """The size and the cost of each."""
    preload: float = 0.0


Matrix = Mapping[tuple[Any, Any], float]


def cheapest(
    cables: Sequence[Cable],
    cases: Sequence[tuple[Matrix, Collection[int]]],
    shared: bool = False,
    limit: float = 1.0,
    seconds: float = np.inf,
) -> tuple[float, float]:
    """Return the cost and the bound. A case is a matrix, all of which has a path, and the cables down."""
    model = highspy.Highs()
    for option, value in (("output_flag", False), ("mip_rel_gap", 0.0), ("time_limit", seconds)):
        model.setOptionValue(option, value)
    gained = [sum(size * model.addIntegral(obj=cost) for size, cost in each.modules) for each in cables]
    for matrix, down in cases:
        up = [at for at in range(len(cables)) if at not in down]
        arcs = [(at, *ends) for at in up for ends in (cables[at].ends, cables[at].ends[::-1])]
        sources = dict.fromkeys(source for source, _ in matrix)
        flow = {(source, arc): model.addVariable() for source in sources for arc in arcs}
        for node in dict.fromkeys(tail for _, tail, _ in arcs):
            signed = [(arc, 1 if arc[2] == node else -1) for arc in arcs if node in arc[1:]]
            for source in (each for each in sources if each != node):
                arriving = model.qsum(sign * flow[source, arc] for arc, sign in signed)
                model.addConstr(arriving == matrix.get((source, node), 0.0))
        for at in up:
            both = [arc for arc in arcs if arc[0] == at]
            for ways in [both] if shared else [[arc] for arc in both]:
                load = model.qsum(flow[source, arc] for source in sources for arc in ways)
                model.addConstr(load - limit * gained[at] <= limit * cables[at].capacity - cables[at].preload)
    model.run()
    return float(model.getInfo().objective_function_value), float(model.getInfo().mip_dual_bound)
