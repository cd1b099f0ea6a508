"""What may fail: cables, nodes, and groups of them that share a risk."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flowmodel.errors import InputError, pluralize
from flowmodel.formats.parsing.grid import parse_grid
from flowmodel.formats.parsing.table import Table
from flowmodel.formats.parsing.text import read_text
from flowmodel.formats.parsing.vocabulary import MISSING
from flowmodel.model.cables import WholeCables, cables_of, name_cable
from flowmodel.model.fields import unused_warnings
from flowmodel.model.network import Network
from flowmodel.model.problem import Problem

KINDS = ("links", "nodes", "groups")


class Failure(NamedTuple):
    name: str
    links: Sequence[int]
    nodes: Sequence[int] = ()

    def on(self, network: Network) -> Network:
        """Return the network with these links down, and all those of these nodes."""
        down = np.isin(network.tail, self.nodes) | np.isin(network.head, self.nodes)
        down[list(self.links)] = True
        return network.with_capacity(down, 0.0)

    def strike(self, problem: Problem) -> Problem:
        return replace(problem, network=self.on(problem.network)) if self.links or self.nodes else problem


INTACT = Failure("", ())


def list_failures(problem: Problem, kind: str | None, groups: Path | None) -> tuple[Problem, list[Failure]]:
    """Return the problem with the notes of this reading, and the groups of the file and all of that kind."""
    network, notes, found = problem.network.stated, list[str](), []
    if groups is not None:
        found += group_failures(network, groups, problem.reading.options.get("encoding") or None, notes)
    if kind == "groups" and groups is None:
        found += _groups_of_links(network, notes)
        problem = problem.having_read(network.origin.listing, ["group"])
    elif kind == "nodes":
        found += [Failure(name, (), [node]) for node, name in enumerate(network.nodes)]
    elif kind == "links" or groups is None:
        found += link_failures(network)
    if not found:
        raise InputError("the network has no open link that could fail; check the capacities")
    return problem.with_notes(*notes), found


def link_failures(network: Network) -> list[Failure]:
    return [Failure(name_cable(network, links), links) for links in cables_of(network)]


def _groups_of_links(network: Network, notes: list[str]) -> list[Failure]:
    """Read the links' column `srlg`, whose cells may each name several groups."""
    listing, groups = network.origin.listing, dict[str, list[int]]()
    cells = [str(row.get("group") or "") for _, row in listing.rows(["group"])] if listing else []
    for link, row in enumerate(network.origin.rows if cells else ()):
        numbers = re.fullmatch(r"[0-9 ]+", cells[row])
        for name in map(str.strip, cells[row].split() if numbers else re.split("[;,|]", cells[row])):
            if name not in MISSING:
                groups.setdefault(name, []).append(link)
    if not groups:
        raise InputError(
            "--of groups: no link has an srlg; add that column, name it with --column group=HEADER,"
            " or pass --groups FILE"
        )
    grouped = {link for links in groups.values() for link in links}
    if spared := sum(grouped.isdisjoint(cable) for cable in cables_of(network)):
        notes.append(f"no case fails the {pluralize(spared, 'cable')} in no risk group; --of links does")
    whole_cables = WholeCables(network)
    return [Failure(name, whole_cables(links)) for name, links in groups.items()]


def group_failures(network: Network, path: Path, encoding: str | None, notes: list[str]) -> list[Failure]:
    """Read rows of `group` with a `link` id, a `node`, or a `source` and a `target`."""
    whole_cables = WholeCables(network)
    groups: dict[str, tuple[list[int], list[int]]] = {}
    table = Table(
        parse_grid(read_text(path, encoding), ("group",)),
        ("group",),
        ("link", "id", "node", "source", "target"),
    )
    for where, (group, link, link_id, node, source, target) in table:
        links, nodes = groups.setdefault(group, ([], []))
        if not group or not (link or link_id or node or (source and target)):
            raise InputError(
                f"{where}: the row names no group or no member; write a group and a link's id or a node"
            )
        found = []
        try:
            found = network.links_called(link or link_id) if link or link_id else []
            nodes += [network.node(node)] if node else []
            if not found and source and target:
                ends = np.isin([network.tail, network.head], [network.node(source), network.node(target)])
                if not (found := np.flatnonzero(ends.all(axis=0) & (network.tail != network.head)).tolist()):
                    raise InputError("no link joins these nodes; correct the row")
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        links += whole_cables(found)
    notes += [*table.notes, *unused_warnings(table.fields())]
    return [Failure(name, links, nodes) for name, (links, nodes) in groups.items()]
