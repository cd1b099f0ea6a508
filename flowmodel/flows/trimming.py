"""Trimming flows until they fit: each path's flow is divided by the worst overload along it."""

import numpy as np

from flowmodel.arrays import Floats
from flowmodel.compiled import kernel
from flowmodel.flows.routing import Routing
from flowmodel.graph.search import NONE


def shares_that_fit(room: Floats, loads: Floats) -> Floats:
    """Return the share of each link's load that fits its room."""
    return np.divide(
        np.maximum(room, 0.0), loads, out=np.ones(len(loads)), where=loads > np.maximum(room, 0.0)
    )


@kernel
def trimmed_flows(routing: Routing, share: Floats) -> Floats:
    """Return each path's flow times the least share along it. A link that `share` lacks has a share of 0."""
    least = np.empty(len(routing.parent) + 1)
    least[NONE] = 1.0
    for prefix in range(len(routing.parent)):
        link = routing.link[prefix]
        least[prefix] = min(least[routing.parent[prefix]], share[link] if link < len(share) else 0.0)
    flow = np.empty(len(routing.flow))
    for path in range(len(flow)):
        flow[path] = routing.flow[path] * least[routing.tip[path]]
    return flow
