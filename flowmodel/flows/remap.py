"""Carry paths and prices over from one problem to another, by the names of their nodes and links."""

from collections import Counter
from collections.abc import Hashable

import numpy as np

from flowmodel.arrays import Floats, Ints
from flowmodel.model.network import Network
from flowmodel.model.paths import Paths
from flowmodel.model.problem import Problem


def remap_paths(paths: Paths, old: Problem, new: Problem) -> Paths:
    """Return the paths renumbered for the new problem, without those whose commodity or links it lacks."""
    link, commodity = _new_numbers(old.network, new.network), new_commodities(old, new)
    kept = paths.take((commodity[paths.commodity] >= 0) & (paths.total(np.where(link < 0, 1.0, 0.0)) == 0))
    return kept._replace(commodity=commodity[kept.commodity], links=link[kept.links])


def new_commodities(old: Problem, new: Problem) -> Ints:
    """Return each old commodity's number in the new problem, or -1."""
    node = np.array([new.network.numbers.get(name, -1) for name in old.network.nodes], np.int64)
    commodity = np.full(len(old.demands), -1, np.int32)
    if old.demands.classes is None and new.demands.classes is None:  # Millions of pairs need vector code.
        wanted = node[old.demands.source] << 32 | node[old.demands.target]
        _, ours, theirs = np.intersect1d(
            wanted, new.demands.source.astype(np.int64) << 32 | new.demands.target, return_indices=True
        )
        commodity[ours] = theirs
    else:
        numbers = {key: number for number, key in enumerate(new.demands.identities())}
        commodity[:] = [numbers.get((node[s], node[t], name), -1) for s, t, name in old.demands.identities()]
    return commodity


def remap_prices(price: Floats, old: Network, new: Network) -> Floats:
    """Return the prices on the new network's links. A link that the old one lacks gets 0."""
    link, carried = _new_numbers(old, new), np.zeros(len(new.ids))
    carried[link[link >= 0]] = price[link >= 0]
    return carried


def _new_numbers(old: Network, new: Network) -> Ints:
    """Return each old link's number in the new network, or -1.

    A link is matched by its ends and id or, failing that, by its position among the links between its ends.
    """
    link = np.full(len(old.ids), -1, np.int32)
    for with_id in (False, True):
        numbers = {key: number for number, key in enumerate(_keys(new, with_id))}
        found = np.array([numbers.get(key, -1) for key in _keys(old, with_id)], np.int32)
        link = np.where(found >= 0, found, link)
    return link


def _keys(network: Network, with_id: bool) -> list[Hashable]:
    seen, keys = Counter[Hashable](), list[Hashable]()
    for tail, head, link_id in zip(network.tail, network.head, network.ids, strict=True):
        key = (network.nodes[tail], network.nodes[head], link_id if with_id else "")
        keys.append((key, seen[key]))
        seen[key] += 1
    return keys
