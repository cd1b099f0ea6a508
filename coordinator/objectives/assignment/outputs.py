"""What a result has beyond its flows: skims, the flows through selected links, and its classes' totals."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from coordinator.objectives.assignment import SELECT_LINK, SKIMS
from coordinator.objectives.assignment.skim_file import matrix_names, omx_bytes, skim_zones
from flowmodel.arrays import Column, Flags, Floats, sum_by
from flowmodel.flows.certificate import paid
from flowmodel.graph.skims import skim
from flowmodel.model.paths import Paths
from flowmodel.model.problem import Problem
from flowmodel.results.folder import GEOJSON
from flowmodel.results.geojson import places_on_earth
from flowmodel.results.result import Outcome


def with_files(outcome: Outcome, problem: Problem, skims: bool, selected: Sequence[str]) -> Outcome:
    """Return the result with the files that were asked for, and with a summary that names its files."""
    files = [GEOJSON] if places_on_earth(problem.network) is not None else []
    if skims:
        files.append(SKIMS)
        outcome = replace(outcome, attachments={SKIMS: skims_of(problem, outcome.by_link["time"])})
    if selected:
        files.append(SELECT_LINK)
        outcome = replace(outcome, tables={SELECT_LINK: select_links(problem, outcome.paths, selected)})
    return replace(outcome, summary={**outcome.summary, "files": files})


def class_rows(
    problem: Problem, routable: Flags, vehicles: list[Floats], time: Floats
) -> list[dict[str, Any]]:
    """Return each class's settings and totals, given its vehicles on each link."""
    trips = sum_by(problem.vehicle_of, problem.demands.amount * routable, len(vehicles)).tolist()
    rows = []
    for given, (own, _), flow, count in zip(
        problem.vehicles, problem.per_class(), vehicles, trips, strict=True
    ):
        assert own.network.roads is not None
        rows.append(
            {
                "class": given.name,
                "pce": given.pce,
                "toll_factor": given.toll_factor,
                "distance_factor": given.distance_factor,
                "trips": count,
                "total_cost": paid(time + own.network.roads.surcharge, flow),
                "total_time": paid(time, flow),
            }
        )
    return rows


def skims_of(problem: Problem, time: Floats) -> bytes:
    """Return the OMX file with the time, cost and distance of each class's cheapest paths at these times."""
    zones = skim_zones(problem)

    def matrices() -> Iterator[tuple[str, Floats]]:
        for (own, _), names in zip(problem.per_class(), matrix_names(problem), strict=True):
            roads = own.network.roads
            assert roads is not None
            cost = np.maximum(time + roads.surcharge, 0.0)
            along = np.column_stack([time, cost, roads.length])
            nodes = np.array(list(zones.values()), np.int32)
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
    link_of = np.concatenate(links)
    commodity = np.concatenate(commodities)
    names = np.array(network.nodes, object)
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
