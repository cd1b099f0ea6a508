"""Signs that a result, though certified, answers another question than the user meant to ask."""

import numpy as np

from flowmodel.arrays import Flags, Floats, sum_by
from flowmodel.errors import pluralize, some_of
from flowmodel.model.network import Network
from flowmodel.model.problem import Problem
from flowmodel.model.roads import BPR
from flowmodel.number_text import amount, percent

HIGHEST, LOWEST = 1e3, 1e-5
"""A congestion or a ratio of travel times beyond these is more likely a mistake than a fact."""


def unrouted(problem: Problem, routable: Flags) -> str:
    """Say so, with the likely cause, if there is no demand or any of it has no path."""
    wanted = problem.demands.amount
    if not wanted.any():
        return "Nothing was routed: there is no demand between different nodes. Check the demands."
    lost = wanted * ~routable
    if not lost.any():
        return ""
    what = (
        "Nothing was routed"
        if not wanted[routable].any()
        else f"{percent(lost.sum() / wanted.sum())} of the demand was not routed"
    )
    commodity = int(np.argmax(lost))
    source, target = problem.pair(commodity)
    return f"{what}: no path leads from {source} to {target}, for one. {_obstacle(problem, commodity)}"


def _obstacle(problem: Problem, commodity: int) -> str:
    # Importing these would add a fifth to the time of every small `solve`.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import breadth_first_order

    network = problem.network
    own = problem.per_class()[problem.vehicle_of[commodity]][0].network
    source, target = problem.demands.source[commodity], problem.demands.target[commodity]

    def joins(links: Flags, directed: bool) -> bool:
        shape = (len(network.nodes),) * 2
        graph = coo_array((np.ones(links.sum()), (network.tail[links], network.head[links])), shape).tocsr()
        return bool(target in breadth_first_order(graph, source, directed, return_predecessors=False))

    onward = network.through[network.tail] | (network.tail == source)
    if joins(own.usable & onward, True):
        if problem.turns is not None:
            return "Every way has a banned turn; check --turns and any movement.csv, or pass --turns none."
        if problem.tunnels is not None and commodity not in problem.tunnels.commodity and not problem.k_paths:
            return (
                "It has no tunnel, and only listed paths are allowed;"
                " to steer a few pairs and leave the rest on shortest paths, use --policies."
            )
        return "The tunnels or the hop limit allow none."
    if joins(network.usable & onward, True):
        return "Every way has a link that its class may not use; check the uses in --classes."
    whole = network.without_maintenance
    if joins(whole.usable & (whole.through[network.tail] | (network.tail == source)), True):
        return "Every way needs something that --down or --drain takes out."
    if joins(network.usable, True):
        return "Every way passes through a zone, which --through-zones allows."
    if joins(np.ones(len(network.ids), np.bool_), True):
        return "Every way has a closed link; check the capacities, status and modes."
    if joins(network.usable, False):
        return "The links run the other way; if each runs both ways, pass --undirected."
    return "No links join them; check that the network spells each node in one way."


def odd_congestion(network: Network, loads: Floats) -> str:
    """Say so, with the likely cause, if the congestion is far from any that a real network has."""
    congestion = network.congestion(loads)
    if not congestion or LOWEST < congestion < HIGHEST:
        return ""
    return f"A congestion of {congestion:.3g} is implausible. {_cause_of_scale(network, congestion > 1)}"


def odd_throughput(problem: Problem, loads: Floats) -> str:
    """Say so, with the likely cause, if the links are all but empty or can take hardly any of the demand."""
    if 0 < HIGHEST * loads.sum() < problem.demands.amount.sum():
        cause = _cause_of_scale(problem.network.stated, overloaded=True)
        return f"Under {1 / HIGHEST:.1%} of the demand fits, which is implausible. {cause}"
    return odd_congestion(problem.network.stated, loads)


def odd_travel_times(problem: Problem, loads: Floats, cost: Floats) -> str:
    """Say so if trips cost vastly more than at free flow. A capacity that only scales a delay may be tiny."""
    assert problem.free_flow_cost is not None
    free, paid = float(problem.free_flow_cost @ loads), float(cost @ loads)
    if not 0 < HIGHEST * free < paid or problem.network.congestion(loads) <= 1:
        return ""
    cause = _cause_of_scale(problem.network, overloaded=True)
    return f"Trips cost {paid / free:.3g} times as much as at free flow, which is implausible. {cause}"


def _cause_of_scale(network: Network, overloaded: bool) -> str:
    if overloaded and (network.capacity[network.usable] == 1).all():
        return "Every capacity is 1; name the column that holds them with --column, or pass --capacity."
    larger, smaller = ("capacities", "demands") if overloaded else ("demands", "capacities")
    return (
        f"The {larger} are probably in a larger unit than the {smaller};"
        " state both units in the headers, or pass --scale."
    )


def through_centroids(problem: Problem, loads: Floats, routed: Floats) -> list[str]:
    """Warn of traffic that passes through nodes that look like centroids, unless the input allows it."""
    network, demands, count = problem.network, problem.demands, len(problem.network.nodes)
    if network.origin.zones_settled or not len(demands):
        return []
    passing = sum_by(network.head, loads, count) - sum_by(demands.target, routed, count)
    crossed = np.flatnonzero(_likely_centroids(problem) & (passing > 1e-6 * routed.sum()))
    names = some_of((network.nodes[node] for node in crossed), len(crossed))
    return [
        f"traffic of {amount(float(passing[crossed].sum()))} passes through"
        f" {pluralize(len(crossed), 'node')} where trips begin or end: {names}; if those are centroids, pass"
        " --zones N or mark them with is_centroid in --nodes, and otherwise pass --through-zones"
    ] * bool(len(crossed))


def _likely_centroids(problem: Problem) -> Flags:
    """Return the ends of trips that are numbered apart from all other nodes, or that have only connectors."""
    network, roads, demands = problem.network, problem.network.roads, problem.demands
    assert roads is not None
    ends = np.isin(np.arange(len(network.nodes)), [demands.source, demands.target])
    if ends.all():
        return ~ends
    if all(name.isascii() and name.isdigit() and len(name) < 19 for name in network.nodes):
        numbers = np.array([int(name) for name in network.nodes])
        span = (numbers >= numbers[ends].min()) & (numbers <= numbers[ends].max())
        if (
            not span.all()
            and 2 * ends.sum() > span.sum()
            and (span[numbers.argmin()] or span[numbers.argmax()])
        ):
            return ends
    roomy = network.capacity > 2 * np.median(network.capacity)
    road = ~(roomy | ((roads.form == BPR) & ((roads.b == 0) | (roads.free_flow_time == 0)))) & network.usable
    return ends & ~np.isin(np.arange(len(ends)), [network.tail[road], network.head[road]])
