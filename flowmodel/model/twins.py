"""Pairing the two directions of undirected links, so that they share one capacity."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from flowmodel.arrays import Ints
from flowmodel.errors import InputError, pluralize, quote
from flowmodel.model.network import Network
from flowmodel.model.problem import Problem


def share_capacities(problem: Problem) -> Problem:
    """Pair the directions of each two-way row or, if there is none, opposite links of equal capacity."""
    network, notes = problem.network, problem.reading.notes
    twin, columns = _pair(network, network.origin.rows), dict(network.columns)
    if (twin < 0).all():
        twin = _pair(network, network.capacity[: network.listed_links].tolist())
        if (twin < 0).all():
            raise InputError(
                "--shared-capacity found no link that runs both ways with one capacity;"
                " pass --undirected, or drop it"
            )
        pairs = pluralize(int((twin >= 0).sum()) // 2, "pair")
        notes = (
            *notes,
            f"no link is undirected, so {pairs} of opposite links with equal capacities share them",
        )
    elif "preload" in columns and not any(
        field.name.startswith("preload_") for field in problem.reading.fields
    ):
        columns["preload"] = columns["preload"] * np.where(twin < 0, 1.0, 0.5)  # It is the whole link's.
    for link in np.flatnonzero((twin >= 0) & (network.capacity != network.capacity[twin]))[:1]:
        raise InputError(
            f"--shared-capacity: link {quote(network.ids[link])} has the capacities"
            f" {network.capacity[link]:g} and {network.capacity[twin[link]]:g};"
            " give both directions the same, or drop the option"
        )
    return replace(problem, network=replace(network, twin=twin, columns=columns)).with_reading(notes=notes)


def _pair(network: Network, keys: Sequence[Hashable]) -> Ints:
    """Pair the usable links that run opposite ways and have equal keys. Connectors have none."""
    twin, waiting = np.full(len(network.ids), -1, np.int32), defaultdict[Hashable, list[int]](list)
    for link, ((tail, head), key) in enumerate(zip(network.ends(), keys, strict=False)):
        if network.usable[link] and (others := waiting[head, tail, key]):
            twin[link] = other = others.pop(0)
            twin[other] = link
        elif network.usable[link]:
            waiting[tail, head, key].append(link)
    return twin
