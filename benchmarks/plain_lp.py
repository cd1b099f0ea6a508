"""HiGHS on the source-aggregated LP, at the best of its methods."""

import contextlib

from flowmodel.flows.lp import Optimum, least_congestion
from flowmodel.model.problem import Problem

LONGEST_LP = 120.0


def highs_twice(problem: Problem) -> tuple[Optimum, Optimum]:
    """The faster method on the LP as it is usually written; and the fastest on that or with source rows."""
    usual = fastest(problem, False, LONGEST_LP)
    if usual is None:
        raise RuntimeError(f"HiGHS took over {LONGEST_LP} s")
    return usual, fastest(problem, True, usual.seconds) or usual


def fastest(problem: Problem, source_rows: bool, limit: float) -> Optimum | None:
    """Each method is stopped once it can no longer be the faster."""
    found = None
    for method in ("simplex", "ipm") if source_rows else ("ipm", "simplex"):
        with contextlib.suppress(TimeoutError):
            tried = least_congestion(problem, method, source_rows, limit)
            if tried.seconds <= limit:
                found, limit = tried, tried.seconds
    return found
