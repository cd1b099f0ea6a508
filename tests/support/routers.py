"""What routers do, worked out hop by hop in exact fractions, and networks to try that on."""

import csv
import random
from fractions import Fraction
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import networkx as nx


class Link(NamedTuple):
    id: str
    source: str
    target: str
    capacity: float
    weight: int
    delay: int


def backbone(seed, nodes=8, chords=6, pairs=14):
    """The links and demands of a tree with chords, some parallel, whose few weights make many ties."""
    draw, names, links = random.Random(seed), [f"r{at}" for at in range(nodes)], []
    ends = [(names[at], draw.choice(names[:at])) for at in range(1, nodes)]
    ends += [tuple(draw.sample(names, 2)) for _ in range(chords)]
    for at, (a, b) in enumerate([*ends, *draw.sample(ends, 2)]):
        capacity, weight, delay = draw.choice([10, 40, 100]), draw.randint(1, 2), draw.randint(0, 9)
        links += [Link(f"c{at}", a, b, capacity, weight, delay)]
        links += [Link(f"c{at}", b, a, capacity, draw.choice([weight, weight, 3]), delay)]
    every = [(a, b) for a in names for b in names if a != b]
    return links, {pair: draw.randint(1, 20) for pair in draw.sample(every, pairs)}


def write_csv(path, header, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return path


def write_inputs(folder, links, demands):
    rows = [(*pair, amount) for pair, amount in demands.items()]
    return write_csv(folder / "l.csv", Link._fields, links), write_csv(
        folder / "d.csv", ("source", "target", "demand"), rows
    )


def write_policies(folder, policies):
    rows = [(*pair, " > ".join(waypoints)) for pair, waypoints in policies.items()]
    return write_csv(folder / "p.csv", ("source", "target", "waypoints"), rows)


class Routers:
    def __init__(self, links, down=(), drained=(), policies=None):
        """`down` has the ids of cables."""
        self.links, self.drained, self.policies = links, set(drained), policies or {}
        self.up = [(at, link) for at, link in enumerate(links) if link.id not in down]
        self.distances, self.onward = cache(self._distances), cache(self._onward)

    def _distances(self, target):
        graph = nx.MultiDiGraph()
        graph.add_node(target)
        for _, link in self.up:
            if link.target == target or link.target not in self.drained:
                graph.add_edge(link.target, link.source, weight=link.weight)
        return nx.single_source_dijkstra_path_length(graph, target)

    def _onward(self, node, target):
        """Each link's share of the traffic from a node, and the longest that any of it takes."""
        far, shares, slowest = self.distances(target), {}, 0
        hops = [
            (at, link)
            for at, link in self.up
            if link.source == node != target
            and (link.target == target or link.target not in self.drained)
            and far.get(link.target, -link.weight - 1) + link.weight == far[node]
        ]
        for at, link in hops:
            later, delay = self.onward(link.target, target)
            for other, share in {**later, at: Fraction(1)}.items():
                shares[other] = shares.get(other, 0) + share / len(hops)
            slowest = max(slowest, link.delay + delay)
        return shares, slowest

    def legs(self, pair):
        waypoints = self.policies.get(pair, ())
        for nodes in ([pair[0], *waypoints, pair[1]], pair):
            if all(a in self.distances(b) for a, b in pairwise(nodes)) and self.drained.isdisjoint(
                nodes[1:-1]
            ):
                return list(pairwise(nodes))
        return []

    def loads(self, demands):
        loads = [Fraction(0)] * len(self.links)
        for pair, amount in demands.items():
            for leg in self.legs(pair):
                for at, share in self.onward(*leg)[0].items():
                    loads[at] += share * Fraction(amount)
        return [float(load) for load in loads]

    def utilizations(self, demands):
        return [load / link.capacity for load, link in zip(self.loads(demands), self.links, strict=True)]

    def delay(self, pair):
        return sum(self.onward(*leg)[1] for leg in self.legs(pair))
