"""Cheapest paths within limits on delay, in plain Python. Paths are met in the order of their delay."""

import heapq
from collections import defaultdict

import numpy as np

from flowmodel.arrays import Floats
from flowmodel.model.problem import Problem


def cheapest_in_time(problem: Problem, price: Floats, limit: Floats) -> Floats:
    """Return the cost of each commodity's cheapest path among those that take at most its limit."""
    network, demands, found = problem.network, problem.demands, np.full(len(limit), np.inf)
    leaving, through = defaultdict[int, list[tuple[int, float, float]]](list), network.through.tolist()
    for link, (tail, head) in enumerate(network.ends()):
        if price[link] < np.inf:
            leaving[tail].append((head, float(network.columns["delay"][link]), float(price[link])))
    alike = defaultdict[tuple[int, int], list[int]](list)
    for commodity, key in enumerate(zip(demands.source.tolist(), problem.hop_limits.tolist(), strict=True)):
        alike[key].append(commodity)
    for (source, max_hops), commodities in alike.items():
        longest, queue = float(limit[commodities].max()), [(0.0, 0.0, 0, source)]
        arrivals = defaultdict[int, list[tuple[float, float]]](list)
        cheapest = dict[tuple[int, int], float]()  # By node, and by the most hops that the path may have.
        while queue:
            delay, cost, hops, node = heapq.heappop(queue)
            if cost >= cheapest.get((node, hops), np.inf):
                continue
            for more in range(hops, min(max_hops, len(through)) + 1):
                cheapest[node, more] = min(cost, cheapest.get((node, more), np.inf))
            arrivals[node].append((delay, cost))
            if (node == source or through[node]) and not 0 < min(max_hops, len(through)) == hops:
                for head, time, toll in leaving[node]:
                    if delay + time <= longest:
                        heapq.heappush(queue, (delay + time, cost + toll, hops + bool(max_hops), head))
        for commodity in commodities:
            in_time = (
                cost for delay, cost in arrivals[demands.target[commodity]] if delay <= limit[commodity]
            )
            found[commodity] = min(in_time, default=np.inf)
    return found
