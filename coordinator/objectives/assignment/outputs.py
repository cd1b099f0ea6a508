"""The files that a result has on request: skims, and the flows through selected links."""

from collections.abc import Iterator, Sequence

import numpy as np

from coordinator.objectives.assignment.skim_file import matrix_names, omx_bytes, skim_zones
from flowmodel.arrays import Column, Floats, sum_by
from flowmodel.graph.skims import skim
from flowmodel.model.paths import Paths
from flowmodel.model.problem import Problem


def skims_of(problem: Problem, time: Floats) -> bytes:
    """Return the OMX file with the time, cost and distance of each class's cheapest paths at these times."""
    zones = skim_zones(problem)

    def matrices() -> Iterator[tuple[str, Floats]]:
        for (own, _), names in zip(problem.per_class(), matrix_names(problem), strict=True):
            roads = own.network.roads
            assert roads is not None
            cost = np.maximum(time + roads.surcharge, 0.0)
            along, nodes = (
                np.column_stack([time, cost, roads.length]),
                np.array(list(zones.values()), np.int32),
            )
            yield from zip(names, skim(own.network, nodes, cost, along), strict=True)

    return omx_bytes(list(zones), matrices())


def select_links(problem: Problem, paths: Paths, ids: Sequence[str]) -> dict[str, Column]:
    """Return a row for each link with one of these ids and each commodity that uses it, the largest first."""
    network, demands = problem.network, problem.demands
    links, commodities, vehicles = [], [], []
    for link in dict.fromkeys(link for name in ids for link in network.links_called(name)):
        using = np.searchsorted(paths.start, np.flatnonzero(paths.links == link), "right") - 1
        flow = sum_by(paths.commodity[using], paths.flow[using], len(demands))
        users = np.flatnonzero(flow)
        commodities.append(users := users[np.argsort(-(flow * problem.pce)[users], kind="stable")])
        links.append(np.full(len(users), link))
        vehicles.append(flow[users])
    link_of, commodity, names = (
        np.concatenate(links),
        np.concatenate(commodities),
        np.array(network.nodes, object),
    )
    columns = {
        "link": link_of,
        "id": np.array(network.ids, object)[link_of],
        "commodity": commodity,
        "source": names[demands.source[commodity]],
        "target": names[demands.target[commodity]],
        "flow": np.concatenate(vehicles) * problem.pce[commodity],
    }
    if problem.vehicles:
        classes = np.array([each.name for each in problem.vehicles], object)[problem.vehicle_of[commodity]]
        columns |= {"class": classes, "vehicles": np.concatenate(vehicles)}
    return columns
