"""Read and write a table of segment-routing policies."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from itertools import groupby

import numpy as np

from flowmodel.arrays import Column
from flowmodel.errors import InputError, quote
from flowmodel.formats.parsing.grid import parse_grid
from flowmodel.formats.parsing.table import Table
from flowmodel.formats.parsing.text import Text
from flowmodel.model.fields import unused_warnings
from flowmodel.model.network import Network
from flowmodel.model.paths import NODE_SEPARATOR
from flowmodel.model.policies import Policies, policies_from
from flowmodel.model.problem import Problem

NEEDED = ("source", "target", "waypoints")


def read_policies(text: Text, problem: Problem) -> Problem:
    """Return the problem under these policies. A table that is only a header has none."""
    network, visits = problem.network, dict[tuple[int, int], list[int]]()
    if text.content.strip() == ",".join(NEEDED):
        return replace(problem, policies=policies_from([]))
    table = Table(parse_grid(text, NEEDED, names=network.numbers), NEEDED)
    for where, (source, target, waypoints) in table:
        pair = network.node(source, where), network.node(target, where)
        if pair[0] == pair[1]:
            raise InputError(
                f"{where}: a policy from {quote(source)} to itself steers nothing; name two nodes"
            )
        nodes = [node for node, _ in groupby((pair[0], *waypoints_in(waypoints, network, where), pair[1]))]
        if visits.setdefault(pair, nodes) != nodes:
            raise InputError(f"{where}: {quote(waypoints)} differs from this pair's first policy; keep one")
    notes = [*text.notes, *table.notes, *unused_warnings(table.fields())]
    steering = [nodes for nodes in visits.values() if len(nodes) > 2]
    return replace(problem, policies=policies_from(steering)).with_notes(*notes)


def waypoints_in(cell: str, network: Network, where: str = "") -> list[int]:
    if not cell or cell in network.numbers:
        return [network.numbers[cell]] if cell else []
    names = cell.split(NODE_SEPARATOR if NODE_SEPARATOR in cell else ">")
    return [network.node(name.strip(), where) for name in names]


def policy_table(policies: Policies, network: Network) -> dict[str, Column]:
    named = [[network.nodes[node] for node in each] for each in policies.listed()]
    rows = [(each[0], each[-1], NODE_SEPARATOR.join(each[1:-1])) for each in named]
    return {name: np.array([row[at] for row in rows], object) for at, name in enumerate(NEEDED)}


def policies_in(table: Mapping[str, Column] | None, network: Network) -> Policies | None:
    """Return those policies of a result's table, if it has one, whose nodes are all in this network."""
    if table is None:
        return None
    visits = []
    for source, target, waypoints in zip(*(table[name] for name in NEEDED), strict=True):
        with contextlib.suppress(InputError):
            visits.append([network.node(source), *waypoints_in(waypoints, network), network.node(target)])
    return policies_from(visits)
