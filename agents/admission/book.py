"""Algorithm 1 keeps each link's price and load through time, and decides requests against them.

Time is cut wherever a request starts or ends. The paper's x is a price per unit of flow for a request that
stays for ever; here it is the sum of `price × measure` over the request's spans. The paper's unit of benefit
is the least benefit accepted so far. Every other unit cancels.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.admission.oracle import DUST, Route, cheapest_flow, thicken
from flowmodel.arrays import Floats, Ints, Longs, starts_of
from flowmodel.compiled import inner, kernel, wide
from flowmodel.graph.search import Graph, Group, graph_of, group_of, grow
from flowmodel.model.demands import Demands
from flowmodel.model.paths import Paths
from flowmodel.model.problem import Problem
from flowmodel.model.requests import ACCEPTED, COSTLY, FULL, UNFIT, Decisions, measure

PRIMAL_DUAL, STRICT, FIRST_COME = range(3)
SLACK = 2.0
"""The paper's λ and μ."""
COST_BITS, ROOM_BITS = 32, 38
"""The oracle's costs and capacities have no unit and are rounded to this many bits, so that a change of units
breaks no tie."""


class _Stream(NamedTuple):
    source: Ints
    target: Ints
    demand: Floats
    benefit: Floats
    first_span: Longs
    end_span: Longs
    first_machine: Longs
    machine: Ints
    usage: Floats


class _Pages(NamedTuple):
    """`price` and `load` have a row for each span of time, and a column for each link."""

    measure: Floats
    price: Floats
    load: Floats
    least_benefit: Floats


class Book:
    def __init__(self, problem: Problem) -> None:
        network, demands, requests = problem.network, problem.demands, problem.requests
        assert requests is not None
        self.count = 0
        """The number of requests decided so far."""
        self.cuts = np.unique(np.concatenate([[0.0, np.inf], requests.start, requests.end]))
        shape, lengths = (len(self.cuts) - 1, len(network.ids)), (self.cuts[:-1], self.cuts[1:])
        self.pages = _Pages(
            measure(*lengths, requests.time_scale), np.zeros(shape), np.zeros(shape), np.full(1, np.inf)
        )
        self._stream = _Stream(
            demands.source,
            demands.target,
            demands.amount,
            requests.benefit,
            np.searchsorted(self.cuts, requests.start),
            np.searchsorted(self.cuts, requests.end),
            requests.first_machine,
            requests.machine,
            requests.usage,
        )
        self._capacity = network.capacity * network.usable
        self._graphs = (graph_of(network), graph_of(network, True))
        one = Demands(np.zeros(1, np.int32), np.zeros(1, np.int32), np.ones(1))
        self._pair = group_of(Problem(network, one), np.arange(1))

    def enter(self, decisions: Decisions) -> None:
        """Apply the next decisions, which were made elsewhere, to the prices and loads."""
        paths, begin, self.count = decisions.paths, 0, self.count + len(decisions.verdict)
        for until, capacity in (*decisions.capacities, (self.count, self._capacity)):
            end = int(np.searchsorted(paths.commodity, until))
            _enter_all(self.pages, self._stream, capacity, paths.take(np.arange(begin, end)))
            begin = end

    def decide(self, count: int, manner: int) -> Decisions:
        begin, self.count = self.count, self.count + count
        verdict, surplus, request, share, hops, links = _decide_all(
            *self._graphs, self._pair, self.pages, self._stream, self._capacity, begin, self.count, manner
        )
        return Decisions(verdict, surplus, Paths(request, share, starts_of(hops), links))


@kernel
def _decide_all(
    graph: Graph,
    backward: Graph,
    pair: Group,
    pages: _Pages,
    stream: _Stream,
    capacity: Floats,
    begin: int,
    end: int,
    manner: int,
) -> tuple[Ints, Floats, Ints, Floats, Ints, Ints]:
    verdict, surplus = np.empty(end - begin, np.int32), np.empty(end - begin)
    owner = np.empty(0, np.int32)
    share = np.empty(0)
    hops = np.empty(0, np.int32)
    links = np.empty(0, np.int32)
    paths, size = wide(0), wide(0)
    for request in range(begin, end):
        pair.source[0], pair.target[0] = stream.source[request], stream.target[request]
        verdict[request - begin], route = _decide(
            graph, backward, pair, pages, stream, capacity, request, manner
        )
        surplus[request - begin] = stream.benefit[request] * max(1 - route.least, 0.0)
        if verdict[request - begin] == ACCEPTED:
            _accept(pages, stream, capacity, request, route)
            owner, share = grow(owner, paths + len(route.hops)), grow(share, paths + len(route.hops))
            hops, links = grow(hops, paths + len(route.hops)), grow(links, size + len(route.links))
            for path in range(len(route.hops)):
                owner[paths], share[paths], hops[paths] = request, route.share[path], route.hops[path]
                paths += 1
            for link in route.links:
                links[size], size = link, size + 1
    return verdict, surplus, owner[:paths], share[:paths], hops[:paths], links[:size]


@kernel
def _decide(
    graph: Graph,
    backward: Graph,
    pair: Group,
    pages: _Pages,
    stream: _Stream,
    capacity: Floats,
    request: int,
    manner: int,
) -> tuple[int, Route]:
    """Decide one request (lines 1 to 3). Flows are shares of the demand, and costs shares of the benefit."""
    links, demand, usage = len(capacity), stream.demand[request], _usage(stream, request, len(capacity))
    room, cost, peak, narrowest = np.zeros(links), np.zeros(links), np.zeros(links), np.inf
    for span in range(stream.first_span[request], stream.end_span[request]):
        for link in range(links):
            cost[link] += pages.price[span, link] * pages.measure[span] * (manner != FIRST_COME)
            peak[link] = max(peak[link], pages.load[span, link])
    for link in range(links):
        cost[link] = _round_to_bits(cost[link] * usage[link] * demand / stream.benefit[request], COST_BITS)
        if usage[link] > 0 and capacity[link] > 0:
            room[link] = _round_to_bits(capacity[link] / (demand * usage[link]), ROOM_BITS)
            narrowest = min(narrowest, room[link])
    route = cheapest_flow(graph, backward, pair, room, cost)
    if route.least == np.inf:
        return UNFIT, route
    if manner == PRIMAL_DUAL:
        route = thicken(route, 1 / (2 * links**2))
    else:
        for link in range(links):
            left = (
                _round_to_bits((capacity[link] - peak[link]) / (demand * usage[link]), ROOM_BITS)
                if room[link]
                else 0.0
            )
            # Section 6: a demand that any link could hold is not split.
            room[link] = (1.0 if left >= 1 - DUST else 0.0) if narrowest >= 1 else max(left, 0.0)
        within = cheapest_flow(graph, backward, pair, room, cost)
        route = Route(within.share, within.hops, within.links, route.least)
        if within.least == np.inf:
            return FULL, route
    flow, paid = _unit_flow(route, links), 0.0
    for link in range(links):
        paid += flow[link] * cost[link]
    return (ACCEPTED if paid < SLACK else COSTLY), route


@kernel
def _accept(pages: _Pages, stream: _Stream, capacity: Floats, request: int, route: Route) -> None:
    """Add an accepted request's flow to the loads, and raise the prices (lines 5 and 7)."""
    added, usage = _unit_flow(route, len(capacity)), _usage(stream, request, len(capacity))
    volume, duration = 0.0, 0.0
    for link in range(len(added)):
        added[link] *= stream.demand[request] * usage[link]
        volume += added[link]
    for span in range(stream.first_span[request], stream.end_span[request]):
        duration += pages.measure[span]
    pages.least_benefit[0] = min(pages.least_benefit[0], stream.benefit[request])
    seed = pages.least_benefit[0] / (volume * duration)
    for link in range(len(added)):
        if added[link] > 0:
            rise = math.expm1(math.log(2) * added[link] / (SLACK * capacity[link]))
            for span in range(stream.first_span[request], stream.end_span[request]):
                pages.price[span, link] += (pages.price[span, link] + seed) * rise
                pages.load[span, link] += added[link]


@kernel
def _enter_all(pages: _Pages, stream: _Stream, capacity: Floats, paths: Paths) -> None:
    first = 0
    for end in range(1, len(paths.flow) + 1):
        if end == len(paths.flow) or paths.commodity[end] != paths.commodity[first]:
            hops = np.empty(end - first, np.int32)
            for path in range(first, end):
                hops[path - first] = paths.start[path + 1] - paths.start[path]
            route = Route(
                paths.flow[first:end], hops, paths.links[paths.start[first] : paths.start[end]], 0.0
            )
            _accept(pages, stream, capacity, wide(paths.commodity[first]), route)
            first = end


@kernel
def _usage(stream: _Stream, request: int, links: int) -> Floats:
    first, end = stream.first_machine[request], stream.first_machine[request + 1]
    usage = np.full(links, 1.0 if first == end else 0.0)
    for at in range(first, end):
        usage[stream.machine[at]] = stream.usage[at]
    return usage


@kernel
def _unit_flow(route: Route, links: int) -> Floats:
    flow, at = np.zeros(links), 0
    for path in range(len(route.share)):
        for _ in range(route.hops[path]):
            flow[route.links[at]] += route.share[path]
            at += 1
    return flow


@inner
def _round_to_bits(value: float, bits: int) -> float:
    """Round a value to this many significant bits, by Veltkamp's split."""
    large = value * (2.0 ** (53 - bits) + 1)
    return large - (large - value) if abs(value) < 1e290 else 1e290
