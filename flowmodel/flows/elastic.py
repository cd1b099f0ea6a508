"""Demand that answers cost: a pair makes demand × (cost / base cost) ^ −elasticity trips.

Each commodity gets a link of its own for staying at home, and a fixed demand of the most trips that it could
ever make. Staying costs what the last trip made is worth, so that an equilibrium balances both choices.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Flags, Floats, Indices
from flowmodel.flows.certificate import paid
from flowmodel.graph.distances import cheapest_costs, distances
from flowmodel.graph.parts import parts_of
from flowmodel.graph.search import Graph, Group
from flowmodel.model.demands import BASE_COST, MOST_GROWTH
from flowmodel.model.junctions import with_turn_links
from flowmodel.model.paths import Paths
from flowmodel.model.problem import Problem
from flowmodel.model.roads import STAYING, constant_roads
from flowmodel.model.transform import Further, Stage, Transform, extend
from flowmodel.parallel import in_parallel

HEADROOM = 0.5
"""The most trips are those at this share of the cost on empty roads, so that some travellers always stay."""
FEWEST, DEAREST = 1e-9, 1e6
"""The cost of staying follows its tangent once only this share of the most trips is made, or once it is this
many times the base cost."""


def travel_transform(problem: Problem) -> Transform:
    """Return the problem as travellers route it, with links for its turns and for staying at home."""
    return with_turn_links(problem).then(_add_staying)


def first_staying(problem: Problem) -> int:
    """Return the link on which a routed problem's first commodity stays at home. No road comes after it."""
    return len(problem.network.ids) - len(problem.demands) * bool(problem.elasticity)


def road_mask(problem: Problem) -> Flags:
    """Return a mask of a routed problem's links that are not for staying at home."""
    return np.arange(len(problem.network.ids)) < first_staying(problem)


def _add_staying(problem: Problem) -> Stage | None:
    """Paths may pass through the ends of trips, so those get copies, between which the staying links run."""
    if not (elasticity := problem.elasticity):
        return None
    assert problem.free_flow_cost is not None
    network, demands = problem.network, problem.demands
    base, free = demands.columns[BASE_COST], cheapest_costs(problem, problem.free_flow_cost)
    answers = (base > 0) & np.isfinite(free) & (demands.amount > 0)
    base = np.where(answers, base, 1.0)
    least = np.where(answers, np.maximum(HEADROOM * free, base * MOST_GROWTH ** (-1 / elasticity)), 1.0)
    least = np.clip(least, base / DEAREST**2, base)
    most = demands.amount * (base / least) ** elasticity
    knee = 1 - np.maximum((least / base / DEAREST) ** elasticity, FEWEST)

    origins, ends = (np.unique(nodes[network.through[nodes]]) for nodes in (demands.source, demands.target))
    source, target = (np.arange(len(network.nodes), dtype=np.int32) for _ in range(2))
    source[origins] = len(network.nodes) + np.arange(len(origins))
    target[ends] = len(network.nodes) + len(origins) + np.arange(len(ends))
    before = partial(np.pad, pad_width=(len(origins) + len(ends), 0))
    roads = constant_roads(before(least))
    further = Further(
        np.ones(len(origins) + len(ends), np.bool_),
        np.concatenate([source[origins], ends, source[demands.source]]),
        np.concatenate([origins, target[ends], target[demands.target]]),
        before(most * problem.pce * answers, constant_values=1.0),
        roads._replace(
            form=np.where(before(answers), STAYING, roads.form).astype(np.int32),
            b=before(knee * answers),
            power=before(answers / elasticity),
        ),
    )
    demands = replace(demands, source=source[demands.source], target=target[demands.target], amount=most)
    routed = extend(replace(problem, demands=demands), further)
    first = first_staying(routed)
    vehicles = tuple(
        each.with_delays(np.pad(np.where(problem.vehicle_of == at, 0.0, np.inf), (first, 0)))
        for at, each in enumerate(routed.vehicles)
    )
    return Stage(replace(routed, vehicles=vehicles), partial(_staying_paths, first))


def _staying_paths(first: int, commodities: Indices, flow: Floats) -> Paths:
    numbers = commodities.astype(np.int32)
    return Paths(numbers, flow, np.arange(len(flow) + 1), numbers + np.int32(first))


class Shortfall(NamedTuple):
    """How far some commodities are from an equilibrium. Each figure is a cost, and adds up over groups."""

    least: float
    """What their trips would cost on the cheapest paths."""
    misfit: float
    """The cost, on those paths, of the trips by which they exceed or miss what that cost calls for."""
    worth: float
    """What their trips are worth beyond those of the base."""
    loss: float
    """What they would gain by making just the trips called for."""


def shortfall_of(
    transform: Transform, graph: Graph, group: Group, price: Floats, loads: Floats, all_cores: bool = False
) -> Shortfall:
    """Measure a group of the routed problem, given its loads or those of all traffic."""
    real, first = transform.real, first_staying(transform.routed)
    on_roads = np.where(road_mask(transform.routed), price, np.inf)
    parts = parts_of(group, len(price)) if all_cores else [group]
    cost = np.concatenate(in_parallel(lambda part: distances(graph, part, on_roads), parts))
    made = np.maximum(group.demand - loads[first + group.commodity], 0.0)
    least, answers = paid(cost, made), graph.usable[first + group.commodity]
    commodity, cost, made = group.commodity[answers], cost[answers], made[answers]
    demand, base = real.demand_loads[commodity], real.demands.columns[BASE_COST][commodity]
    with np.errstate(divide="ignore", over="ignore"):
        wanted = demand * np.minimum((cost / base) ** -real.elasticity, MOST_GROWTH)
    has, could = (demand * base * _worth(trips / demand, real.elasticity) for trips in (made, wanted))
    loss = float(np.maximum(cost * (made - wanted) - (has - could), 0.0).sum())
    return Shortfall(least, paid(cost, np.abs(made - wanted)), float(has.sum()), loss)


def _worth(share: Floats, elasticity: float) -> Floats:
    """Return the integral of x ^ (−1 / elasticity) from 1 to each share."""
    logarithm, power = np.log(np.maximum(share, 1e-300)), 1 - 1 / elasticity
    return np.expm1(np.minimum(power * logarithm, 300.0)) / power if power else logarithm
