"""Taking links and nodes out of service, as --down and --drain ask."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flowmodel.errors import error_at, some_of
from flowmodel.model.cables import WholeCables
from flowmodel.model.network import Network
from flowmodel.model.origin import Maintenance


def under_maintenance(network: Network, down: Sequence[str], drain: Sequence[str]) -> Network:
    if not (down or drain):
        return network
    try:
        links = WholeCables(network)(link for name in down for link in network.links_called(name))
    except ValueError as error:
        raise error_at("--down", error) from None
    drained = np.isin(np.arange(len(network.nodes)), [network.node(name, "--drain") for name in drain])
    names = (*(f"{name} down" for name in down), *(f"{name} drained" for name in drain))
    origin = network.origin._replace(
        maintenance=Maintenance(names, network.capacity, network.zones),
        notes=(*network.origin.notes, f"all figures are with {some_of(names, len(names), 20)}"),
    )
    zones = drained | ~network.through if drain else network.zones
    return replace(network.with_capacity(links, 0.0), zones=zones, origin=origin)
