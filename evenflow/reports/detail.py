"""What the page shows on a click: who uses a link, and the paths of a commodity."""

from typing import Any

import numpy as np

from coordinator.objectives.figures import numbers
from evenflow.reports.network_map import courses
from evenflow.studies.reporting import shows_ecmp
from flowmodel.arrays import Floats, Longs
from flowmodel.compiled import kernel
from flowmodel.model.network import Network
from flowmodel.model.paths import Paths
from flowmodel.model.problem import Problem
from flowmodel.results.folder import ECMP_FLOW
from flowmodel.results.result import Outcome

MOST_USERS, USERS_IN_ALL = 8, 40_000
MOST_HOPS, MOST_COMMODITIES = 250_000, 20_000
"""A large result lists the paths of only its largest commodities."""


def detail(outcome: Outcome, place: Floats, wanted: tuple[int, int] | None = None) -> dict[str, Any]:
    """Return the details by column, which keeps them small. The `wanted` pair is listed whatever its size."""
    network, demands = outcome.problem.network, outcome.problem.demands
    paths, first_path = _carrying(outcome.paths, len(demands))
    priority = demands.amount.copy()
    if wanted is not None:
        priority[(demands.source == wanted[0]) & (demands.target == wanted[1])] = np.inf
    listed = _largest(priority, MOST_COMMODITIES)
    listed = listed[np.cumsum(np.diff(paths.start[first_path])[listed]) <= MOST_HOPS]
    routes: dict[str, list[Any]] = {}
    for commodity in listed.tolist():
        named = [demands.classes[commodity]] if demands.classes else []
        routes.setdefault(f"{demands.source[commodity]} {demands.target[commodity]}", []).extend(
            [float(f"{paths.flow[path]:.5g}"), paths.links_of(path).tolist(), *named]
            for path in range(first_path[commodity], first_path[commodity + 1])
        )
    return {
        "tail": network.tail.tolist(),
        "head": network.head.tolist(),
        "ids": network.ids,
        "capacity": numbers(network.capacity),
        "flow": numbers(outcome.loads, 6),
        "unit": outcome.summary.get("unit"),
        "utilization": numbers(network.utilization(outcome.loads)),
        "ecmp": numbers(network.utilization(outcome.by_link[ECMP_FLOW]), 4)
        if ECMP_FLOW in outcome.by_link and shows_ecmp(outcome)
        else None,
        "time": numbers(outcome.by_link["time"], 5) if "time" in outcome.by_link else None,
        **places(network, place),
        "preload": numbers(network.preload, 6) if network.preload.any() else None,
        "twin": None if network.twin is None else network.twin.tolist(),
        "pce": any(row["pce"] != 1 for row in outcome.summary.get("classes", ())),
        **_users(outcome.problem, paths, first_path, USERS_IN_ALL),
        "routes": routes,
        "partial": len(listed) < len(demands),
    }


def class_detail(outcome: Outcome, name: str) -> dict[str, Any]:
    """Return the details that differ when the page shows one vehicle class."""
    demands, room = outcome.problem.demands, USERS_IN_ALL // len(outcome.summary["classes"])
    ours = np.array(demands.classes or [""] * len(demands), object) == name
    paths, first_path = _carrying(outcome.paths.take(ours[outcome.paths.commodity]), len(demands))
    own_flow = numbers(outcome.by_link[f"flow_{name}"], 5)
    return {"only": name, "ownFlow": own_flow, **_users(outcome.problem, paths, first_path, room)}


def _carrying(paths: Paths, commodities: int) -> tuple[Paths, Longs]:
    """Return the paths that have flow, and where each commodity's begin."""
    paths = paths if paths.flow.all() else paths.take(paths.flow > 0)
    return paths, np.searchsorted(paths.commodity, np.arange(commodities + 1))


def _users(problem: Problem, paths: Paths, first_path: Longs, room: int) -> dict[str, Any]:
    """List each link's largest users by source, target, flow and any class, about `room` of them in all."""
    demands, links = problem.demands, len(problem.network.ids)
    who, flow, crowd = _largest_users(paths, first_path, links, int(np.clip(room // links, 1, MOST_USERS)))
    users = [
        [
            demands.source[top[:count]].tolist(),
            demands.target[top[:count]].tolist(),
            numbers(amounts[:count], 4),
            *([[demands.classes[each] for each in top[:count].tolist()]] if demands.classes else []),
        ]
        for top, amounts, count in zip(who, flow, crowd, strict=True)
    ]
    return {"users": users, "crowd": crowd.tolist()}


def places(network: Network, place: Floats) -> dict[str, Any]:
    """Return the coordinates that the page needs to highlight a link or a path."""
    return {"middle": numbers(courses(network, place)[:, 1].ravel(), 5), "place": numbers(place.ravel(), 5)}


@kernel
def _largest_users(paths: Paths, first_path: Longs, links: int, most: int) -> tuple[Longs, Floats, Longs]:
    """Return, for each link, its largest commodities, their flows there, and how many use it."""
    who, flow = np.zeros((links, most), np.int64), np.zeros((links, most))
    crowd, own = np.zeros(links, np.int64), np.zeros(links)
    for commodity in range(len(first_path) - 1):
        for path in range(first_path[commodity], first_path[commodity + 1]):
            for at in range(paths.start[path], paths.start[path + 1]):
                own[paths.links[at]] += paths.flow[path]
        for at in range(paths.start[first_path[commodity]], paths.start[first_path[commodity + 1]]):
            link, place = paths.links[at], most
            while place and own[link] > flow[link, place - 1]:
                if place < most:
                    who[link, place], flow[link, place] = who[link, place - 1], flow[link, place - 1]
                place -= 1
            if place < most:
                who[link, place], flow[link, place] = commodity, own[link]
            crowd[link], own[link] = crowd[link] + (own[link] > 0), 0.0
    return who, flow, crowd


def _largest(values: Floats, count: int) -> Longs:
    top = np.argpartition(-values, count)[:count] if len(values) > count else np.arange(len(values))
    return top[np.argsort(-values[top], kind="stable")]
