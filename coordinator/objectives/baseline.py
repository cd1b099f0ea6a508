"""Shortest-path routing, as the baseline in the results of traffic engineering."""

from typing import Any
from weakref import WeakKeyDictionary

from flowmodel.arrays import Floats
from flowmodel.graph.ecmp import ecmp_loads
from flowmodel.model.problem import Problem
from flowmodel.results.folder import ECMP_FLOW

_known = WeakKeyDictionary[Problem, Floats]()


def ecmp_parts(problem: Problem) -> tuple[dict[str, Any], dict[str, Floats]]:
    """Return the summary's fields and the column of links.csv."""
    if problem not in _known:
        _known[problem] = ecmp_loads(problem.stated)
    network, loads = problem.network.stated, _known[problem]
    metric = "hops" if network.weight is None else "the file's weights"
    return {"ecmp": network.congestion(loads), "ecmp_by": metric}, {ECMP_FLOW: loads}
