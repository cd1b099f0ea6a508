"""The flows of a result's turns."""

import numpy as np

from flowmodel.arrays import Column, sum_by
from flowmodel.errors import pluralize, some_of
from flowmodel.model.paths import Paths
from flowmodel.model.problem import Problem
from flowmodel.number_text import amount


def turn_table(problem: Problem, paths: Paths) -> dict[str, Column]:
    """Return the columns of turns.csv. Its `penalty` is the least of any class, and NaN if all are banned."""
    network, turns = problem.network, problem.turns
    assert turns is not None
    path, turn = turns.made_by(paths)
    nodes, ids = np.array(network.nodes, object), np.array(network.ids, object)
    vehicle, count = problem.vehicle_of[paths.commodity[path]], len(turns.first)
    penalties = np.where(np.isinf(turns.penalties), np.nan, turns.penalties)
    columns = {
        "from": nodes[network.tail[turns.first]],
        "via": nodes[network.head[turns.first]],
        "to": nodes[network.head[turns.second]],
        "from_link": ids[turns.first],
        "to_link": ids[turns.second],
        "flow": sum_by(turn, (paths.flow * problem.pce[paths.commodity])[path], count),
        "penalty": np.fmin.reduce(penalties),
        "banned": np.isnan(penalties).all(axis=0).astype(np.int64),
    }
    for at, name in ((at, each.name) for at, each in enumerate(problem.vehicles) if each.name):
        columns[f"flow_{name}"] = sum_by(turn, paths.flow[path] * (vehicle == at), count)
        columns[f"penalty_{name}"] = penalties[at]
    return columns


def u_turn_warnings(problem: Problem, paths: Paths) -> list[str]:
    """Warn of traffic that avoids a ban or a penalty by turning back, where that takes no time."""
    network, turns = problem.network, problem.turns
    if turns is None:
        return []
    back = network.head[np.roll(paths.links, -1)] == network.tail[paths.links]
    back[paths.start[1:] - 1] = False
    places = np.flatnonzero(back)
    path = np.searchsorted(paths.start, places, "right") - 1
    turn = turns.find(paths.links[places], paths.links[places + 1])
    free = (turn < 0) | (turns.penalties[problem.vehicle_of[paths.commodity[path]], turn] == 0)
    flow = sum_by(network.head[paths.links[places[free]]], paths.flow[path[free]], len(network.nodes))
    nodes = np.argsort(-flow, kind="stable")[: np.count_nonzero(flow)]
    return [
        f"traffic of {amount(float(flow.sum()))} makes U-turns that take no time, at"
        f" {pluralize(len(nodes), 'node')}: {some_of((network.nodes[node] for node in nodes), len(nodes))};"
        " if it could not, ban those in --turns"
    ] * bool(len(nodes))
