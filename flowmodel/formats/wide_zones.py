"""Zones of several nodes or several centroids. A trip may begin and end at any of them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from flowmodel.errors import pluralize
from flowmodel.model.fields import USED
from flowmodel.model.network import Network
from flowmodel.model.origin import Origin
from flowmodel.model.roads import POLYNOMIAL, constant_roads, join_roads, silent_roads

ROOM = 1000.0
"""A connector has this many times the greatest capacity, so that it is never the busiest link."""


def merge_centroids(network: Network, centroids: Mapping[str, Sequence[int]]) -> Network:
    """Give each zone's first centroid the links of its others. No path passes through any of them."""
    if not centroids:
        return network
    first, origin = np.arange(len(network.nodes), dtype=np.int32), network.origin
    for nodes in centroids.values():
        first[list(nodes)] = nodes[0]
    aliases = {
        network.nodes[node]: int(first[node]) for node in np.flatnonzero(first != np.arange(len(first)))
    }
    count = pluralize(sum(len(nodes) > 1 for nodes in centroids.values()), "zone")
    note = f"in the {count} with several centroids, the first stands for them all and has their links"
    origin = origin._replace(aliases=aliases, notes=(*origin.notes, note))
    return replace(network, tail=first[network.tail], head=first[network.head], origin=origin)


def connect_areas(network: Network) -> Network:
    """Give each zone that has no centroid a node, with a free connector to and from each of its nodes."""
    if not (areas := network.origin.areas) or network.origin.connectors or network.origin.zone_nodes:
        return network
    first, prefix = len(network.nodes), "zone "
    while any(network.find_node(prefix + zone) is not None for zone in areas):
        prefix = "_" + prefix
    nodes = (*network.nodes, *(prefix + zone for zone in areas))
    member = np.concatenate([np.array(each, np.int32) for each in areas.values()])
    hub = np.repeat(np.arange(first, len(nodes), dtype=np.int32), [len(each) for each in areas.values()])
    ids, count = tuple(f"{nodes[a]}-{nodes[b]}" for a, b in zip(hub, member, strict=True)) * 2, 2 * len(hub)
    capacity = np.full(count, ROOM * (network.without_maintenance.capacity.max() or 1.0))
    columns = {name: np.pad(column, (0, count)) for name, column in network.columns.items()}
    if network.weight is not None:
        columns["weight"][-count:] = network.positive_metric.min()
    position = network.position
    if position is not None:
        means = [
            np.ma.masked_invalid(position[list(each)]).mean(axis=0).filled(np.nan) for each in areas.values()
        ]
        position = np.vstack([position, *means])
    free = constant_roads(np.zeros(count))._replace(form=np.full(count, POLYNOMIAL, np.int32))
    barred, origin = np.ones(len(areas), np.bool_), _with_connectors(network.origin, first, ids)
    if (before := origin.maintenance) is not None:
        zones = np.append(~network.without_maintenance.through, barred)
        origin = origin._replace(
            maintenance=before._replace(capacity=np.append(before.capacity, capacity), zones=zones)
        )
    return Network(
        nodes,
        (*network.ids, *ids),
        np.concatenate([network.tail, hub, member]),
        np.concatenate([network.head, member, hub]),
        np.append(network.capacity, capacity),
        columns,
        position,
        join_roads(network.roads or silent_roads(len(network.ids)), free),
        np.append(~network.through, barred),
        origin,
    )


def _with_connectors(origin: Origin, first_hub: int, ids: Sequence[str]) -> Origin:
    note = (
        f"trips begin and end at any node of their zones, so each of the {len(origin.areas):,} zones got a"
        " node of its own, with connectors that take no time"
    )
    return origin._replace(
        notes=(*origin.notes, note),
        fields=tuple(
            each._replace(role=USED, hint="") if each.name == "zone" else each for each in origin.fields
        ),
        plain_ids=(*origin.plain_ids, *ids),
        circuits=(*origin.circuits, *[""] * len(ids)),
        zone_nodes={zone: first_hub + at for at, zone in enumerate(origin.areas)},
        zones_settled=True,
        modes=(*origin.modes, *[""] * len(ids)),
        for_cars=(*origin.for_cars, *[True] * len(ids)),
        modules=origin.modules and (*origin.modules, *[()] * len(ids)),
        connectors=len(ids),
    )
