"""Seeded families of least-congestion instances, most of which have many tight links at once.

`instance("torus", 576, seed=1)` is a problem with about that many nodes. To write one as a pair of tables:

    python -m benchmarks.families torus 576 1 FOLDER

Constants are tuned on seeds below `FIRST_REPORTED_SEED`, and figures are reported on the others.
"""

import csv
import itertools
import math
import random
import sys
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from scipy.spatial import Delaunay

import evenflow

FIRST_REPORTED_SEED = 1000

Demands = dict[tuple[Hashable, Hashable], float]
Instance = tuple[Any, Demands]
"""A networkx graph whose edges have a `capacity` and perhaps a `weight`, and the demand of each pair."""


def ring(size: int, draw: random.Random) -> Instance:
    graph = _with_capacities(nx.cycle_graph(size), lambda: 10.0)
    return graph, _all_pairs(graph, draw.choice([lambda: 1.0, draw.random]))


def wheel(size: int, draw: random.Random) -> Instance:
    graph = _with_capacities(nx.wheel_graph(size), lambda: 10.0)
    return graph, _gravity(graph, draw)


def jellyfish(size: int, draw: random.Random) -> Instance:
    """A random regular graph, with one unit from each node to another."""
    graph = _regular(size, draw)
    return graph, _permutation(graph, draw)


def jellyfish_all_pairs(size: int, draw: random.Random) -> Instance:
    graph = _regular(size, draw)
    return graph, _all_pairs(graph, lambda: 1.0)


def torus(size: int, draw: random.Random) -> Instance:
    side = max(round(math.sqrt(size)), 3)
    graph = _with_capacities(nx.grid_2d_graph(side, side, periodic=True), lambda: 1.0)
    return graph, _permutation(graph, draw)


def hypercube(size: int, draw: random.Random) -> Instance:
    graph = _with_capacities(nx.hypercube_graph(round(math.log2(size))), lambda: 1.0)
    return graph, _permutation(graph, draw)


def fat_tree(size: int, draw: random.Random) -> Instance:
    """A fat tree that lost 5% of its links, with log-normal demands between its edge switches."""
    half, graph = max(round(math.sqrt(size / 5)), 1), nx.Graph()
    for pod, upper, other in itertools.product(range(2 * half), range(half), range(half)):
        graph.add_edge(f"edge {pod} {other}", f"aggregation {pod} {upper}", capacity=1.0)
        graph.add_edge(f"core {upper} {other}", f"aggregation {pod} {upper}", capacity=1.0)
    graph.remove_edges_from(draw.sample(list(graph.edges), graph.number_of_edges() // 20))
    edge_switches = [node for node in graph if node.startswith("edge")]
    return graph, _all_pairs(edge_switches, lambda: draw.lognormvariate(0, 1))


def planned(size: int, draw: random.Random) -> Instance:
    """A planar backbone with capacities bought to fit a matrix, whose demands then changed by up to 30%."""
    backbone = _planar(size, 0.5, draw)
    graph, earlier = backbone.to_directed(), _gravity(backbone, draw)
    nx.set_edge_attributes(graph, min(earlier.values()), "capacity")
    for source, paths in nx.all_pairs_dijkstra_path(graph, weight="length"):
        for target, path in paths.items():
            for tail, head in itertools.pairwise(path):
                graph[tail][head]["capacity"] += 1.25 * earlier[source, target]
    return graph, {pair: amount * draw.uniform(0.7, 1.3) for pair, amount in earlier.items()}


def long_haul(size: int, draw: random.Random) -> Instance:
    """A planar backbone with long chains and few capacities, whose bottleneck is usually one cut."""
    graph = _with_capacities(_planar(size, 0.12, draw), lambda: draw.choice([40.0, 100.0, 100.0]))
    return graph, _gravity(graph, draw)


def scale_free(size: int, draw: random.Random) -> Instance:
    """A few hubs have most of the links, and the widest."""
    graph = nx.barabasi_albert_graph(size, 2, seed=draw)
    for tail, head, link in graph.edges(data=True):
        link["capacity"] = 10.0 * min(graph.degree[tail], graph.degree[head])
    return graph, _gravity(graph, draw)


def small_world(size: int, draw: random.Random) -> Instance:
    """Capacities and demands span four orders of magnitude."""
    graph = nx.connected_watts_strogatz_graph(size, min(6, size - 2), 0.2, seed=draw)
    graph = _with_capacities(graph, lambda: 10 ** draw.uniform(0, 4))
    return graph, _random_pairs(graph, 3 * size, draw, lambda: 10 ** draw.uniform(-1, 3))


def grid(size: int, draw: random.Random) -> Instance:
    """A grid with few commodities, each of which needs many long paths."""
    side = max(round(math.sqrt(size)), 2)
    graph = _with_capacities(nx.grid_2d_graph(side, side), lambda: draw.uniform(1, 2))
    return graph, _random_pairs(graph, 3 * side, draw, lambda: draw.uniform(0.5, 1.5))


def dragonfly(size: int, draw: random.Random) -> Instance:
    """Complete groups with one link between each two. Every router sends to the next group."""
    routers = max(round(math.sqrt(size)), 2)
    graph, groups = nx.Graph(), routers + 1
    for group in range(groups):
        graph.add_edges_from(itertools.combinations([(group, each) for each in range(routers)], 2))
    for one, other in itertools.combinations(range(groups), 2):
        graph.add_edge((one, other - 1), (other, one))
    demands: Demands = {
        ((group, router), ((group + 1) % groups, draw.randrange(routers))): 1.0 for group, router in graph
    }
    return _with_capacities(graph, lambda: 1.0), demands


def ladder(size: int, draw: random.Random) -> Instance:
    graph = _with_capacities(nx.ladder_graph(size // 2), lambda: draw.choice([1.0, 2.0, 4.0]))
    return graph, _random_pairs(graph, 2 * size, draw, draw.random)


def complete(size: int, draw: random.Random) -> Instance:
    """It has about as many links as the other families have at this size."""
    graph = _with_capacities(nx.complete_graph(min(size, round(math.sqrt(6 * size)))), lambda: 1.0)
    return graph, _all_pairs(graph, lambda: draw.expovariate(1))


def sparse_demands(size: int, draw: random.Random) -> Instance:
    """One to five commodities, in a network with room for all of them."""
    graph = _with_capacities(_regular(size, draw), lambda: draw.choice([1.0, 10.0, 40.0]))
    return graph, _random_pairs(graph, draw.randint(1, 5), draw, lambda: draw.uniform(0.1, 1))


def weighted(size: int, draw: random.Random) -> Instance:
    """A ring with one-way chords, some parallel, and IGP weights of which a few are 0 or drain a link."""
    graph = nx.MultiDiGraph(nx.cycle_graph(size).to_directed())
    graph.add_edges_from(tuple(draw.sample(range(size), 2)) for _ in range(size))
    for *_, link in graph.edges(data=True):
        link["capacity"] = draw.choice([1.0, 2.5, 10.0, 40.0])
        link["weight"] = draw.choices([0, 1, 10, 1000, 2**24 - 1], [1, 6, 6, 2, 1])[0]
    return graph, _random_pairs(graph, 3 * size, draw, lambda: draw.uniform(0.1, 3))


FAMILIES = {
    family.__name__: family
    for family in (
        ring,
        wheel,
        jellyfish,
        jellyfish_all_pairs,
        torus,
        hypercube,
        fat_tree,
        planned,
        long_haul,
        scale_free,
        small_world,
        grid,
        dragonfly,
        ladder,
        complete,
        sparse_demands,
        weighted,
    )
}


def instance(family: str, size: int, seed: int) -> evenflow.Problem:
    """The family's problem with about `size` nodes, which must be 5 or more."""
    return evenflow.Problem.from_networkx(*_drawn(family, size, seed))


def small_instance(seed: int) -> tuple[str, int]:
    """Return a family and a size of 5 to 40 nodes. Consecutive seeds go through all families in rotation."""
    return list(FAMILIES)[seed % len(FAMILIES)], random.Random(seed).randint(5, 40)


def write_instance(family: str, size: int, seed: int, folder: Path) -> None:
    """Write the problem as `links.csv` and `demands.csv`, with a row for each direction of a link."""
    graph, demands = _drawn(family, size, seed)
    links = list(graph.to_directed().edges(data=True))
    columns = [name for name in ("capacity", "weight") if name in links[0][2]]
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "links.csv").open("w", newline="") as file:
        rows = ((tail, head, *(link[name] for name in columns)) for tail, head, link in links)
        csv.writer(file).writerows([("source", "target", *columns), *rows])
    with (folder / "demands.csv").open("w", newline="") as file:
        rows = ((*pair, amount) for pair, amount in demands.items())
        csv.writer(file).writerows([("source", "target", "demand"), *rows])


def _drawn(family: str, size: int, seed: int) -> Instance:
    graph, demands = FAMILIES[family](size, random.Random(f"{family} {seed}"))
    names = {node: f"n{number}" for number, node in enumerate(graph)}
    return nx.relabel_nodes(graph, names), {(names[s], names[t]): d for (s, t), d in demands.items()}


def _with_capacities(graph: Any, capacity: Callable[[], float]) -> Any:
    for *_, link in graph.edges(data=True):
        link["capacity"] = capacity()
    return graph


def _planar(size: int, share: float, draw: random.Random) -> Any:
    """The shortest tree through random points, and that share of the other links that cross no link."""
    points = np.array([(draw.random(), draw.random()) for _ in range(size)])
    mesh = nx.Graph()
    for triangle in Delaunay(points).simplices.tolist():
        for one, other in itertools.combinations(triangle, 2):
            mesh.add_edge(one, other, length=math.dist(points[one], points[other]))
    graph = nx.minimum_spanning_tree(mesh, weight="length")
    graph.add_edges_from(edge for edge in mesh.edges(data=True) if draw.random() < share)
    return graph


def _regular(size: int, draw: random.Random) -> Any:
    degree = 4 if size < 32 else 6 if size < 500 else 10
    return _with_capacities(nx.random_regular_graph(degree, size, seed=draw), lambda: 1.0)


def _permutation(nodes: Sequence[Hashable], draw: random.Random) -> Demands:
    order = draw.sample(list(nodes), len(nodes))
    return dict.fromkeys(zip(order, order[1:] + order[:1], strict=True), 1.0)


def _all_pairs(nodes: Sequence[Hashable], amount: Callable[[], float]) -> Demands:
    return {(source, target): amount() for source, target in itertools.permutations(nodes, 2)}


def _gravity(nodes: Sequence[Hashable], draw: random.Random) -> Demands:
    mass = {node: draw.lognormvariate(0, 0.7) for node in nodes}
    return {
        (source, target): mass[source] * mass[target] for source, target in itertools.permutations(mass, 2)
    }


def _random_pairs(
    nodes: Sequence[Hashable], count: int, draw: random.Random, amount: Callable[[], float]
) -> Demands:
    listed = list(nodes)
    return {(pair[0], pair[1]): amount() for pair in (draw.sample(listed, 2) for _ in range(count))}


if __name__ == "__main__":
    if len(sys.argv) != 5 or sys.argv[1] not in FAMILIES:
        sys.exit(f"usage: python -m benchmarks.families {{{','.join(FAMILIES)}}} NODES SEED FOLDER")
    write_instance(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), Path(sys.argv[4]))
