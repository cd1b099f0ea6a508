"""Where to draw the nodes: on their coordinates, or else by their distances in hops."""

import numpy as np

from flowmodel.arrays import Floats, Indices, sum_by
from flowmodel.graph.distances import distances
from flowmodel.graph.search import graph_of, group_of
from flowmodel.model.demands import Demands
from flowmodel.model.network import Network
from flowmodel.model.problem import Problem

PIVOTS, MOST_EVENED = 50, 500
MOST_STRESSED, STRESS_WORK = 1000, 1e7
"""Up to this many nodes the layout is refined, by about this many pairs of nodes in all."""


def positions(network: Network) -> Floats:
    """Return an (x, y) row for each node, within the unit square."""
    given = _coordinates(network)
    both_ways = _both_ways(network)
    return _scaled(_by_distance(both_ways) if given is None else _fill_in(given, both_ways))


def even_positions(network: Network) -> Floats | None:
    """Return a second layout that untangles crowded places, or None if `positions` has none to untangle."""
    if len(network.nodes) > MOST_EVENED or _coordinates(network) is None:
        return None
    return _scaled(_by_distance(_both_ways(network)))


def _coordinates(network: Network) -> Floats | None:
    """Return the nodes' coordinates, with NaN for those that have none, unless too few have any."""
    if network.position is None:
        return None
    given = network.position.copy()
    blank = (given == 0).all(axis=1)
    if blank.sum() > 1:  # Files write 0, 0 where they know no place.
        given[blank] = np.nan
    return given if len(np.unique(given[np.isfinite(given.sum(axis=1))], axis=0)) > len(given) / 2 else None


def _both_ways(network: Network) -> Network:
    tail, head = np.append(network.tail, network.head), np.append(network.head, network.tail)
    return Network(network.nodes, 2 * network.ids, tail, head, np.ones(len(tail)))


def _scaled(found: Floats) -> Floats:
    found = found - found.min(axis=0)
    return np.asarray(found / (found.max() or 1.0))


def _fill_in(given: Floats, network: Network) -> Floats:
    """Put each node without a place near its neighbours, and shrink longitudes away from the equator."""
    known = np.isfinite(given.sum(axis=1))
    if np.all(np.abs(given[known]) <= (180, 85)):
        given[:, 0] *= np.cos(np.radians(np.median(given[known, 1])))
    given[~known] = given[known].mean(axis=0)
    weight = np.maximum(np.bincount(network.tail, minlength=len(given)), 1)[:, None]
    angle = np.arange(len(given)) * 2.4
    nudge = np.column_stack([np.cos(angle), np.sin(angle)]) * np.ptp(given, axis=0).max() / 150
    for _ in range(30 * (not known.all())):
        pull = np.column_stack([sum_by(network.tail, axis[network.head], len(given)) for axis in given.T])
        given[~known] = (pull / weight + nudge)[~known]
    return given


def _hops(network: Network, sources: Indices) -> Floats:
    """Return the distances in hops, with one row per source and one column per node. Sources are sorted."""
    source, target = np.meshgrid(sources, np.arange(len(network.nodes)), indexing="ij")
    pairs = Demands(source.ravel().astype(np.int32), target.ravel().astype(np.int32), np.ones(source.size))
    group = group_of(Problem(network, pairs), np.arange(len(pairs)))
    return distances(graph_of(network), group, np.ones(len(network.ids))).reshape(source.shape)


def _by_distance(network: Network) -> Floats:
    """Place the nodes by multidimensional scaling from a few pivots, and then by stress majorization."""
    count = len(network.nodes)
    small, draw = count <= MOST_STRESSED, np.random.default_rng(0)
    pivots = np.sort(draw.permutation(count)[:PIVOTS])
    hops = _hops(network, np.arange(count) if small else pivots)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 2
    squares = (hops[pivots] if small else hops).T ** 2
    squares = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes = np.linalg.eigh(squares.T @ squares)[1][:, ::-1]
    found = squares @ axes[:, 0] + 1j * (squares @ axes[:, min(1, count - 1)])
    found *= hops.max() / 2 / (np.abs(found).max() or 1.0)
    found += draw.normal(0, 0.2, count) + 1j * draw.normal(0, 0.2, count)
    if small:
        hops, found = hops.astype(np.float32), found.astype(np.complex64)
        weight = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
        for _ in range(min(int(STRESS_WORK / count**2), 200)):
            apart = found[:, None] - found
            wanted = found + hops * apart / (np.abs(apart) + 1e-12)
            found = (found + 3 * (weight * wanted).sum(axis=1) / (weight.sum(axis=1) + 1e-12)) / 4
    return np.column_stack([found.real, found.imag]).astype(np.float64)
