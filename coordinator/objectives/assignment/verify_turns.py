"""Checking the turns that a result's paths make."""

import numpy as np
from scipy import sparse

from coordinator.objectives.assignment import TURNS
from coordinator.objectives.checks.claims import Claim, expect_table, require
from flowmodel.arrays import Floats, sum_by
from flowmodel.results.loading import Sheet


def check_turns(claim: Claim) -> Floats:
    """Check that no path makes a banned turn, and check turns.csv. Return the penalties along each path."""
    problem, paths, turns, network = claim.problem, claim.paths, claim.problem.turns, claim.problem.network
    if turns is None:
        return np.zeros(len(paths.flow))
    count, owner = len(turns.first), np.repeat(np.arange(len(paths.flow)), paths.hops)
    numbers = sparse.csr_array((np.arange(count) + 1, (turns.first, turns.second)), (len(network.ids),) * 2)
    inner = np.flatnonzero(owner[:-1] == owner[1:])
    turn = numbers[paths.links[inner], paths.links[inner + 1]] - 1 if len(inner) else inner
    path, turn = owner[inner[turn >= 0]], turn[turn >= 0]
    vehicle, penalties = problem.vehicle_of[paths.commodity[path]], turns.penalties
    paid = sum_by(path, penalties[vehicle, turn], len(paths.flow))
    require(claim.listed, np.isfinite(paid), "links", "make a banned turn")
    nodes, ids, least = np.array(network.nodes, object), np.array(network.ids, object), penalties.min(axis=0)
    columns = {
        "from": nodes[network.tail[turns.first]],
        "via": nodes[network.tail[turns.second]],
        "to": nodes[network.head[turns.second]],
        "from_link": ids[turns.first],
        "to_link": ids[turns.second],
        "flow": sum_by(turn, paths.flow[path] * problem.pce[paths.commodity[path]], count),
        "penalty": np.where(least < np.inf, least, np.nan),
        "banned": (least == np.inf) * 1.0,
    }
    for at, each in enumerate(problem.vehicles):
        if each.name:
            columns[f"flow_{each.name}"] = sum_by(turn[vehicle == at], paths.flow[path[vehicle == at]], count)
            columns[f"penalty_{each.name}"] = np.where(penalties[at] < np.inf, penalties[at], np.nan)
    expect_table(Sheet(claim.folder, TURNS), columns)
    return paid
