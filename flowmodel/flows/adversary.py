"""The adversary of edge balancing, which keeps changing the capacities so that the demand only just fits."""

import numpy as np

from flowmodel.model.capacity_schedule import CapacitySchedule
from flowmodel.model.problem import Problem

AVOIDANCE = 1e3


def adversary(problem: Problem, headroom: float) -> CapacitySchedule:
    """Return a schedule that alternates every tick between two routings that overlap as little as possible.

    Each link has just the capacity for `headroom` times the load of that tick's routing, or for as much of
    that as the network can hold. So the demand fits at every tick, and where there is room for two disjoint
    routings, no link stays up for two ticks running.
    """
    from flowmodel.flows.lp import cheapest_loads, least_congestion

    network = problem.network
    least = least_congestion(problem).value
    if not 0 < least < 1:
        return CapacitySchedule("adversary", headroom, values=np.tile(network.capacity, 2))
    congestion = max(1 / headroom, least * (1 + 1e-6))
    first = cheapest_loads(problem, np.ones(len(network.ids)), congestion)
    second = cheapest_loads(problem, 1 + AVOIDANCE * first / first.max(), congestion)
    return CapacitySchedule("adversary", headroom, values=np.concatenate([first, second]) / congestion)
