"""The checker's own arithmetic of elastic demand."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from coordinator.objectives.checks.claims import Claim
from flowmodel.arrays import Floats
from flowmodel.model.demands import BASE_COST, MOST_GROWTH


class Demand(NamedTuple):
    """What the trips made add to the gap, take off the objective, and take off the bound beyond that."""

    misfit: float = 0.0
    worth: float = 0.0
    loss: float = 0.0


def check_demand_function(claim: Claim, elasticity: float, least: Floats) -> Demand:
    """`least` is the cost of each commodity's cheapest path."""
    base = claim.commodities.floats(BASE_COST)
    answers = (base > 0) & (claim.required > 0)
    claim.must_carry_all(excused=answers)
    demand, base, cost = claim.required[answers], base[answers], least[answers]
    made, pce = claim.routed[answers], claim.problem.pce[answers]
    with np.errstate(divide="ignore"):
        wanted = demand * np.exp(np.minimum(elasticity * np.log(base / cost), math.log(MOST_GROWTH)))

    def worth(trips: Floats) -> Floats:
        growth = np.log(np.maximum(trips / demand, 1e-300))
        return np.asarray(demand * base * growth * exprel(np.minimum((1 - 1 / elasticity) * growth, 300.0)))

    loss = np.maximum(worth(wanted) - cost * wanted - (worth(made) - cost * made), 0.0)
    return Demand(*(math.fsum(pce * each) for each in (cost * np.abs(made - wanted), worth(made), loss)))
