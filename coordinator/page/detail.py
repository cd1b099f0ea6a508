"""What the page shows on a click: who uses a link, and the paths of a commodity."""

from typing import Any

import numpy as np
from scipy import sparse

from coordinator.page.figures import numbers
from coordinator.page.network_map import courses
from flowmodel.arrays import Floats, Longs
from flowmodel.result import Outcome

MOST_USERS, USERS_IN_ALL = 8, 40_000
MOST_HOPS, MOST_COMMODITIES = 250_000, 20_000
"""A large result lists the paths of only its largest commodities."""


def detail(outcome: Outcome, place: Floats, wanted: tuple[int, int] | None = None) -> dict[str, Any]:
    """By column, to be small. The `wanted` pair of nodes is listed whatever its size."""
    network, demands = outcome.problem.network, outcome.problem.demands
    paths = outcome.paths if outcome.paths.flow.all() else outcome.paths.take(outcome.paths.flow > 0)
    rate, first_path = (
        paths.routed(len(demands)),
        np.searchsorted(paths.commodity, np.arange(len(demands) + 1)),
    )
    flows = sparse.csr_array(
        (paths.flow, np.arange(len(paths.flow)), first_path), (len(rate), len(paths.flow))
    )
    crossed = sparse.csr_array(
        (np.ones(len(paths.links)), paths.links, paths.start), (len(paths.flow), len(network.ids))
    )
    usage = (flows @ crossed).tocsc()
    most, users = int(np.clip(USERS_IN_ALL // len(network.ids), 1, MOST_USERS)), []
    for link in range(len(network.ids)):
        who, flow = (
            column[usage.indptr[link] : usage.indptr[link + 1]] for column in (usage.indices, usage.data)
        )
        top = _largest(flow, most)
        users.append(
            [demands.source[who[top]].tolist(), demands.target[who[top]].tolist(), numbers(flow[top], 4)]
        )
    priority = demands.amount.copy()
    if wanted is not None:
        priority[(demands.source == wanted[0]) & (demands.target == wanted[1])] = np.inf
    listed = _largest(priority, MOST_COMMODITIES)
    listed = listed[np.cumsum(np.diff(paths.start[first_path])[listed]) <= MOST_HOPS]
    routes: dict[str, list[Any]] = {}
    for commodity in listed.tolist():
        routes.setdefault(f"{demands.source[commodity]} {demands.target[commodity]}", []).extend(
            [float(f"{paths.flow[path]:.5g}"), paths.links_of(path).tolist()]
            for path in range(first_path[commodity], first_path[commodity + 1])
        )
    return {
        "tail": network.tail.tolist(),
        "head": network.head.tolist(),
        "ids": network.ids,
        "capacity": numbers(network.capacity),
        "flow": numbers(outcome.loads, 6),
        "time": numbers(outcome.by_link["time"], 5) if "time" in outcome.by_link else None,
        "middle": numbers(courses(network, place)[:, 1].ravel(), 5),
        "place": numbers(place.ravel(), 5),
        "users": users,
        "crowd": np.diff(usage.indptr).tolist(),
        "routes": routes,
        "partial": len(listed) < len(demands),
    }


def _largest(values: Floats, count: int) -> Longs:
    top = np.argpartition(-values, count)[:count] if len(values) > count else np.arange(len(values))
    return top[np.argsort(-values[top], kind="stable")]
