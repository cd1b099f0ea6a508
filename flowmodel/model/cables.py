"""Cables: the links that fail together because they are the two directions of one thing."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from flowmodel.model.network import Network


def cables_of(network: Network) -> list[list[int]]:
    """List the open links of one circuit or id between two nodes, or else the k-th link each way."""
    circuits, pairs = network.origin.circuits or [""] * len(network.ids), network.ends()
    by_id = defaultdict[object, list[int]](list)
    unpaired = defaultdict[tuple[int, int], list[list[int]]](list)
    for link in np.flatnonzero(network.usable[: network.listed_links]).tolist():
        by_id[circuits[link] or network.ids[link], frozenset(pairs[link])].append(link)
    cables = []
    for links in by_id.values():
        tail, head = pairs[links[0]]
        if len(links) == 1 and unpaired[head, tail]:
            unpaired[head, tail].pop(0).extend(links)
        else:
            cables.append(links)
            unpaired[tail, head] += [links] * (len(links) == 1)
    return cables


class WholeCables:
    """Finds the other links of the cables that some links belong to."""

    def __init__(self, network: Network) -> None:
        self._cable = {link: cable for cable in cables_of(network) for link in cable}

    def __call__(self, links: Iterable[int]) -> list[int]:
        return list(dict.fromkeys(other for link in links for other in self._cable.get(link, [link])))


def name_cable(network: Network, links: Sequence[int]) -> str:
    ends = f"{network.nodes[network.tail[links[0]]]}-{network.nodes[network.head[links[0]]]}"
    ids = list(dict.fromkeys(network.ids[link] for link in links))
    return ids[0] if ids[0].casefold().startswith(ends.casefold()) else f"{ends} ({', '.join(ids)})"
