"""The `weight` column of demands, which only `fair` reads."""

from dataclasses import replace

import numpy as np

from flowmodel.errors import InputError, quote
from flowmodel.formats.parsing.numbers import positive
from flowmodel.model.problem import Problem

WIDEST_WEIGHT = 1e6


def read_weights(problem: Problem) -> Problem:
    """The problem with the `weight` column of its demands, if there is one. An empty cell is 1."""
    weights: dict[tuple[int, int], float] = {}
    for where, row in problem.listing.rows() if problem.listing else ():
        if row.get("weight") not in (None, ""):
            pair = (
                problem.network.node(str(row["source"]), where),
                problem.network.node(str(row["target"]), where),
            )
            weight = positive(row["weight"], f"{where}: weight")
            if not 1 / WIDEST_WEIGHT <= weight <= WIDEST_WEIGHT:
                raise InputError(f"{where}: weight {quote(weight)} is out of range; write 1e-6 to 1e6")
            if weights.setdefault(pair, weight) != weight:
                raise InputError(f"{where}: weight {quote(weight)} differs from this pair's first; keep one")
    if not weights:
        return problem
    pairs = problem.demands.pairs()
    return replace(
        problem, demands=replace(problem.demands, weight=np.array([weights.get(p, 1.0) for p in pairs]))
    )
