"""What a result has beyond its flows: skims, the flows through selected links, and a map."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from coordinator.objectives.assignment import SELECT_LINK, SKIMS
from coordinator.objectives.assignment.parts import classes_of
from coordinator.objectives.assignment.skim_file import matrix_names, omx_bytes, skim_zones
from flowmodel.arrays import Column, Floats, sum_by
from flowmodel.formats.geography import placement_of
from flowmodel.graph.skims import skim
from flowmodel.model.demands import Demands
from flowmodel.model.junctions import with_turn_links
from flowmodel.model.paths import Paths
from flowmodel.model.problem import Problem
from flowmodel.results.folder import GEOJSON
from flowmodel.results.result import Outcome


def with_files(outcome: Outcome, problem: Problem, skims: bool, selected: Sequence[str]) -> Outcome:
    """Return the result with the files that were asked for, and with a summary that names its files."""
    to_degrees, doubts = placement_of(problem)
    files = [*outcome.tables, *[GEOJSON] * (to_degrees is not None)]
    about = f"{GEOJSON}: " if GEOJSON in files else f"there is no {GEOJSON}, since "
    warnings = [*outcome.summary["warnings"], *(about + doubt for doubt in doubts)]
    if skims:
        files.append(SKIMS)
        outcome = replace(outcome, attachments={SKIMS: skims_of(problem, outcome.by_link["time"])})
    if selected:
        files.append(SELECT_LINK)
        users = select_links(problem, outcome.paths, selected)
        outcome = replace(outcome, tables={**outcome.tables, SELECT_LINK: users})
    return replace(outcome, summary={**outcome.summary, "files": files, "warnings": warnings})


def skims_of(problem: Problem, time: Floats) -> bytes:
    """Return the OMX file with the time, cost and distance of each class's cheapest paths at these times."""
    zones = skim_zones(problem)
    nodes, classes = np.array(list(zones.values()), np.int32), [each.name for each in problem.vehicles[:1]]
    ends = Demands(nodes, nodes, np.ones(len(nodes)), classes=classes * len(nodes) or None)
    routed = with_turn_links(replace(problem, demands=ends)).routed
    assert routed.network.roads is not None
    time = np.append(time, routed.network.roads.free_flow_time[len(time) :])

    def matrices() -> Iterator[tuple[str, Floats]]:
        for (own, _), costs, names in zip(
            routed.per_class(), classes_of(routed), matrix_names(problem), strict=True
        ):
            cost = np.maximum(time + costs.surcharge, 0.0)
            along = np.column_stack([time + costs.delays, cost, costs.roads.length])
            yield from zip(names, skim(own.network, nodes, routed.demands.target, cost, along), strict=True)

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
