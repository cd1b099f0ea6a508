"""The `weight` column of demands, which both solving and checking read."""

from flowmodel.errors import InputError, quote
from flowmodel.formats.columns import read_demand_column
from flowmodel.model.problem import Problem
from flowmodel.quantities import positive

WIDEST_WEIGHT = 1e6


def read_weights(problem: Problem) -> Problem:
    return read_demand_column(problem, "weight", _parse_weight)


def _parse_weight(cell: object, what: str) -> float:
    if not 1 / WIDEST_WEIGHT <= (weight := positive(cell, what)) <= WIDEST_WEIGHT:
        raise InputError(f"{what} {quote(weight)} is out of range; write 1e-6 to 1e6")
    return weight
