"""Read a table of tunnels."""

from itertools import pairwise, product

import numpy as np

from flowmodel.errors import InputError, pluralize, quote
from flowmodel.formats.parsing.grid import parse_grid
from flowmodel.formats.parsing.table import Table
from flowmodel.formats.parsing.text import Text
from flowmodel.model.fields import unused_warnings
from flowmodel.model.network import Network
from flowmodel.model.paths import NODE_SEPARATOR, Paths, paths_from
from flowmodel.model.problem import Problem
from flowmodel.quantities import quantity, whole

MOST_PARALLEL_TUNNELS = 256
SPARE = -1
NEEDED = ("source", "target", "nodes")
WRITTEN = ("commodity", "flow", "delay")
"""The further columns of a result's paths.csv, which need no warning."""


def read_tunnels(text: Text, problem: Problem, notes: list[str]) -> tuple[Paths, Paths]:
    """Return each row's path, for every class of its pair, with its split as the flow.

    A row that lists only nodes stands for every choice of parallel links between them. The paths of
    pairs that have no commodity come apart, as the second item.
    """
    network, demands = problem.network, problem.demands
    commodities: dict[tuple[int, int], list[int]] = {}
    for commodity, pair in enumerate(demands.pairs()):
        commodities.setdefault(pair, []).append(commodity)
    between: dict[tuple[int, int], list[int]] = {}
    for link, ends in enumerate(network.ends()):
        between.setdefault(ends, []).append(link)
    splits: dict[tuple[int, tuple[int, ...]], float] = {}
    idle = 0
    table = Table(parse_grid(text, NEEDED, names=network.numbers), NEEDED, ("links", "split"))
    for where, (source, target, nodes, links, split) in table:
        pair = network.node(source, where), network.node(target, where)
        routes = (
            [_parse_links(network, links, nodes, where)]
            if links
            else _parse_nodes(network, between, nodes, where)
        )
        visited = [int(network.tail[routes[0][0]]), *network.head[list(routes[0])].tolist()]
        if (visited[0], visited[-1]) != pair:
            span = f"{quote(source)} to {quote(target)}"
            raise InputError(f"{where}: {quote(nodes or links)} does not run from {span}; list both ends too")
        if len(set(visited)) < len(visited):
            raise InputError(f"{where}: {quote(nodes or links)} visits a node twice; take the loop out")
        if not network.through[visited[1:-1]].all():
            raise InputError(f"{where}: {quote(nodes or links)} passes through a zone; route it round")
        share = quantity(split or 0, "split", where) / len(routes)
        idle += pair not in commodities
        for key in product(commodities.get(pair, [SPARE]), routes):
            splits[key] = splits.get(key, 0.0) + share
    notes += [*table.notes, *unused_warnings(f for f in table.fields() if f.heading not in WRITTEN)]
    if idle:
        notes.append(f"{text.name}: left out {pluralize(idle, 'tunnel')} between nodes that have no demand")
    paths = paths_from((commodity, share, route) for (commodity, route), share in splits.items())
    return paths.take(paths.commodity != SPARE).by_commodity(), paths.take(paths.commodity == SPARE)


def node_list(network: Network, links: list[int]) -> str:
    nodes = network.nodes
    return NODE_SEPARATOR.join(
        [nodes[network.tail[links[0]]], *(nodes[node] for node in network.head[links])]
    )


def _parse_links(network: Network, links: str, nodes: str, where: str) -> tuple[int, ...]:
    route = [whole(link, f"{where}: link", 0, len(network.ids) - 1) for link in links.split()]
    if not np.array_equal(network.head[route[:-1]], network.tail[route[1:]]):
        raise InputError(f"{where}: links {quote(links)} do not join up; correct or empty the links cell")
    if nodes and "".join(nodes.split()) != "".join(node_list(network, route).split()):
        raise InputError(
            f"{where}: links {quote(links)} run through {quote(node_list(network, route))},"
            f" not {quote(nodes)}; correct or empty the links cell"
        )
    return tuple(route)


def _parse_nodes(
    network: Network, between: dict[tuple[int, int], list[int]], nodes: str, where: str
) -> list[tuple[int, ...]]:
    names = [name.strip() for name in nodes.split(NODE_SEPARATOR if NODE_SEPARATOR in nodes else ">")]
    if len(names) < 2:
        raise InputError(f'{where}: {quote(nodes)} is not a path; join its nodes with "{NODE_SEPARATOR}"')
    hops, count = [], 1
    for tail, head in pairwise(names):
        if (ends := (network.node(tail, where), network.node(head, where))) not in between:
            raise InputError(f"{where}: no link runs from {quote(tail)} to {quote(head)}; list every hop")
        hops.append(between[ends])
        count *= len(hops[-1])
    if count > MOST_PARALLEL_TUNNELS:
        raise InputError(f"{where}: parallel links make {quote(nodes)} {count:,} paths; add a links column")
    return list(product(*hops))
