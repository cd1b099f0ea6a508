"""The estimated demands, as tables that every command reads."""

from collections.abc import Mapping

import numpy as np

from flowmodel.arrays import Column, Floats
from flowmodel.model.problem import Problem
from flowmodel.number_text import unit_text
from flowmodel.results.tables import columns_of


def demand_table(problem: Problem, matrices: Mapping[str, Floats]) -> dict[str, Column]:
    """`matrices` has the amounts by time. The ends are zones' ids if all have one, and otherwise nodes."""
    network, demands, amounts = problem.network, problem.demands, np.array(list(matrices.values()))
    step, commodity = np.nonzero(amounts)
    zones = {node: name for name, node in network.origin.zone_nodes.items()}
    by_zone = zones.keys() >= {*demands.source.tolist(), *demands.target.tolist()}
    names = np.array(
        [zones.get(at, name) if by_zone else name for at, name in enumerate(network.nodes)], object
    )
    first, second = ("from_node", "to_node") if zones and not by_zone else ("source", "target")
    first, second = ("o_zone_id", "d_zone_id") if by_zone and network.origin.connectors else (first, second)
    table: dict[str, Column] = {
        first: names[demands.source[commodity]],
        second: names[demands.target[commodity]],
    }
    table["demand"] = amounts[step, commodity]
    if network.origin.unit:
        table["demand_unit"] = np.full(len(step), unit_text(network.origin.unit), object)
    if len(matrices) > 1:
        table["time"] = np.array(list(matrices), object)[step]
    if demands.classes is not None:
        table["class"] = np.array(demands.classes, object)[commodity]
    return table | ({"pce": problem.pce[commodity]} if problem.vehicles else {})


def class_table(problem: Problem) -> dict[str, Column]:
    """Return the classes without files of their own, so that they take their trips from the estimate."""
    names = ("pce", "toll_factor", "distance_factor", "uses")
    return columns_of(
        [{"class": each.name} | {name: getattr(each, name) for name in names} for each in problem.vehicles]
    )
