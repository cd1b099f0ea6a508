"""The stage of a transform that makes links of turns.

Only approaches and exits that have a penalty or a ban get nodes of their own. The junction's own node keeps
the other approaches, and trips that begin there. One more node has the other exits, and trips that end there.
"""

from dataclasses import replace

import numpy as np

from flowmodel.model.problem import Problem
from flowmodel.model.roads import constant_roads
from flowmodel.model.transform import Further, Stage, Transform, extend


def expand_junctions(problem: Problem) -> Stage | None:
    if (turns := problem.turns) is None:
        return None
    network, demands, count = problem.network, problem.demands, len(problem.network.nodes)
    costly = (turns.penalties > 0).any(axis=0) & network.through[network.head[turns.first]]
    if not costly.any():
        return None
    approaches, exits = np.unique(turns.first[costly]), np.unique(turns.second[costly])
    junctions, leaving = np.unique(network.head[approaches]), np.arange(count, dtype=np.int32)
    first_exit, first_junction = count + len(approaches), count + len(approaches) + len(exits)
    leaving[junctions] = first_junction + np.arange(len(junctions))
    tail = np.where(network.tail == network.head, network.tail, leaving[network.tail])  # A loop stays one.
    head, target = network.head.copy(), leaving[demands.target]
    head[approaches], tail[exits] = count + np.arange(len(approaches)), first_exit + np.arange(len(exits))

    own = (
        (head[turns.first] >= count) & np.isin(turns.second, exits) & np.isfinite(turns.penalties).any(axis=0)
    )
    free_from = np.concatenate([head[approaches], network.tail[exits], junctions])
    free_to = np.concatenate([leaving[network.head[approaches]], tail[exits], leaving[junctions]])
    used = np.isin(free_from, np.append(head, demands.source)) & np.isin(free_to, np.append(tail, target))
    penalties = np.pad(turns.penalties[:, own], ((0, 0), (0, int(used.sum()))))
    least = penalties.min(axis=0)
    further = Further(
        np.zeros(first_junction + len(junctions) - count, np.bool_),
        np.append(head[turns.first[own]], free_from[used]),
        np.append(tail[turns.second[own]], free_to[used]),
        roads=constant_roads(least),
    )
    moved = replace(network, tail=tail, head=head)
    routed = extend(
        replace(problem, network=moved, demands=replace(demands, target=target), turns=None), further
    )
    beyond = np.pad(penalties - least, ((0, 0), (len(tail), 0)))
    vehicles = (each.with_delays(row) for each, row in zip(routed.vehicles, beyond, strict=False))
    return Stage(replace(routed, vehicles=tuple(vehicles)))


def with_turn_links(problem: Problem) -> Transform:
    return Transform(problem).then(expand_junctions)
