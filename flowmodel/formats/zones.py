"""Settle which nodes are zones, and find the nodes that demands name."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Flags, Ints
from flowmodel.errors import InputError, pluralize, quote, suggestion
from flowmodel.formats.network_draft import NetworkDraft
from flowmodel.formats.options import ReadOptions
from flowmodel.formats.parsing.text import read_text
from flowmodel.model.network import Network, folded_name


class Order(NamedTuple):
    """The nodes of the rows and columns of a matrix that has no labels."""

    nodes: Ints
    kind: str
    """What they are: "node" or "zone"."""
    description: str


def settle_zones(draft: NetworkDraft, options: ReadOptions) -> Flags | None:
    """Apply the options to the draft's zones, and return the nodes that paths may not pass through."""
    if options.zones is not None:
        numbers = {folded_name(name): node for name, node in draft.numbers.items()}
        names = [str(zone) for zone in range(1, min(options.zones, len(numbers) + 1) + 1)]
        for name in (name for name in names if name not in numbers):
            raise InputError(
                f"--zones {options.zones}: {draft.name} has no node {name};"
                " lower the number, or mark the zones with is_centroid in --nodes"
            )
        draft.zone_nodes = {name: numbers[name] for name in names}
        draft.barred, draft.areas, draft.centroids = list(draft.zone_nodes.values()), {}, {}
    elif draft.barred and not options.through_zones:
        zones = pluralize(len(draft.centroids or draft.barred), "zone")
        draft.remark(f"no traffic passes through the {zones}; --through-zones allows it")
    if options.through_zones:
        draft.barred = []
    if draft.centroids and not draft.barred:  # Centroids that are ordinary nodes only lie in their zones.
        draft.areas, draft.centroids, draft.zone_nodes = draft.centroids, {}, {}
    return np.isin(np.arange(len(draft.numbers)), draft.barred) if draft.barred else None


def matrix_order(options: ReadOptions) -> tuple[tuple[str, str], ...]:
    """Return the names that --node-order lists, each with its location."""
    if not isinstance(options.node_order, str):
        listed = options.node_order if isinstance(options.node_order, list) else []
        return tuple((name, f"node_order[{at}]") for at, name in enumerate(listed))
    text = read_text(Path(options.node_order), options.encoding)
    lines = enumerate(text.content.split("\n"), 1)
    return tuple((line.strip().strip('"'), text.at(number)) for number, line in lines if line.strip())


def nodes_named(
    network: Network, names: Sequence[str], where: Callable[[int], str], notes: list[str], kind: str = ""
) -> Ints:
    """Return the nodes of the names that one set of demands uses. `where` gives the location of each name.

    The names are zone ids if `kind` is "zone", or if it is empty and every one is a zone's id. Zones of
    several nodes yield to nodes of the same names.
    """
    origin = network.origin
    if origin.connectors and not kind and all(network.find_node(name) is not None for name in names):
        kind = "node"
        if names and None not in map(network.zone, names):
            notes.append(
                f"{where(0)}: the demands were taken to name nodes, though zones have the same ids;"
                " if they name zones, list them under o_zone_id and d_zone_id"
            )
    found = [network.zone(name) for name in names] if origin.zone_nodes and kind != "node" else []
    if found and None not in found:
        moved = (at for at, name in enumerate(names) if network.numbers.get(name, found[at]) != found[at])
        if not kind and (at := next(moved, None)) is not None:
            node = quote(network.nodes[found[at] or 0])
            notes.append(f"{where(at)}: the demands name zones, so {quote(names[at])} stands for node {node}")
        return np.array(found, np.int32)
    apart = any(network.numbers.get(zone) != node for zone, node in origin.zone_nodes.items())
    if found and apart and (kind == "zone" or any(node is not None for node in found)):
        name = names[at := found.index(None)]
        remedy = "head the columns from_node and to_node if the demands name nodes"
        if kind == "zone":
            remedy = suggestion(name, origin.zone_nodes, "give a node that zone_id")
        raise InputError(f"{where(at)}: {quote(name)} is no zone's id; {remedy}")
    return np.array(
        [
            network.numbers[name] if name in network.numbers else network.node(name, where(at))
            for at, name in enumerate(names)
        ],
        np.int32,
    )


def orders_of(network: Network) -> list[Order]:
    """Return the orders that a matrix without labels may have. They differ in size."""
    origin = network.origin
    if origin.order:
        nodes = nodes_named(network, [name for name, _ in origin.order], lambda at: origin.order[at][1], [])
        for at in set(range(len(nodes))).difference(np.unique(nodes, return_index=True)[1].tolist()):
            raise InputError(
                f"{origin.order[at][1]}: {quote(origin.order[at][0])} is listed twice; remove one"
            )
        return [Order(nodes, "name", "")]
    listed = network.nodes[: len(network.nodes) - len(origin.areas) * bool(origin.connectors)]
    orders = [_order({name: network.numbers[name] for name in listed}, "node")]
    if origin.zone_nodes:
        zones = _order(dict(origin.zone_nodes), "zone")
        return [zones] if len(zones.nodes) == len(listed) else [zones, *orders]
    return orders


def _order(nodes: dict[str, int], kind: str) -> Order:
    """Order nodes or zones. Files list numbered ones in any order, but their matrices follow the numbers."""
    names, description = list(nodes), f"the network's {kind}s, from {quote(next(iter(nodes)))}"
    if all(name.isascii() and name.isdigit() and len(name) < 19 for name in names):
        names, description = sorted(names, key=int), f"the {kind}s' numbers"
    return Order(np.array([nodes[name] for name in names], np.int32), kind, description)


def sizes_text(orders: Sequence[Order]) -> str:
    """Say which sizes a matrix without labels may have."""
    sizes = " and ".join(pluralize(len(order.nodes), order.kind) for order in orders)
    return f"{'--node-order lists' if orders[0].kind == 'name' else 'the network has'} {sizes}"
