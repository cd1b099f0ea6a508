"""The traffic towards each target, kept up to date as weights and lists change.

After a weight changes, only the nodes whose distances move are searched again, as Ramalingam and Reps do.
Then only the nodes whose traffic or next hops differ forward again. That needs whole weights.
"""

from typing import NamedTuple

import numpy as np

from agents.segments.loading import Loading, is_in_time, leg_traffic
from evenflow.studies.tune.bench import Loaded
from flowmodel.arrays import Flags, Floats, Ints
from flowmodel.compiled import inlined, inner, wide
from flowmodel.graph.ecmp import TIE, routers_of
from flowmodel.graph.search import pop, push
from flowmodel.graph.segments import Segments, scenario_weights, stride


class Flows(NamedTuple):
    segments: Segments
    """Of its routes, only which nodes they join stays true. `keeps_time` brings `slowest` up to date."""
    loading: Loading
    first_out: Ints
    out_link: Ints
    first_in: Ints
    in_link: Ints
    delay: Floats
    weight: Floats
    """A row for each scenario. A link that is down has an infinite weight."""
    distance: Floats
    stale: Flags
    """The rows are those of `Segments`. A row is stale if its distances or hops are newer than its delays."""
    traffic: Floats
    """What enters the network, by target, node and case."""
    carried: Floats
    """By target, link and case."""
    queue_key: Floats
    queue_node: Ints
    marked: Flags
    moved: Ints
    former: Floats
    """The nodes whose distances have just moved, and each one's distance before."""


def flows_of(loaded: Loaded) -> Flows:
    network, down, segments, loading = loaded
    routers, first = routers_of(network, network.tail[:0], network.head[:0]), loading.first_case.tolist()
    nodes, links = len(network.nodes), len(network.ids)
    traffic = [
        leg_traffic(segments, scenario, loading.lists, loading.amount[:, first[scenario] : end].copy())
        for scenario, end in enumerate(first[1:])
    ]
    flows = Flows(
        segments._replace(slowest=segments.slowest.copy()),
        loading,
        routers.graph.first_out,
        routers.graph.out_link,
        routers.backward.first_out,
        routers.backward.out_link,
        network.columns.get("delay", np.empty(0)),
        scenario_weights(routers, down),
        np.full(segments.ways.shape, np.inf),
        np.zeros(len(segments.hops), np.bool_),
        np.concatenate(traffic, axis=2),
        np.zeros((nodes, links, first[-1])),
        np.empty(nodes + links + 2),
        np.empty(nodes + links + 2, np.int32),
        np.zeros(nodes, np.bool_),
        np.empty(nodes, np.int32),
        np.empty(nodes),
    )
    _begin(flows._replace(loading=loading._replace(utilization=loading.utilization.copy())))
    return flows


@inner
def _begin(flows: Flows) -> None:
    segments, nodes = flows.segments, len(flows.marked)
    for row in range(len(flows.distance)):
        distance, weight, size = flows.distance[row], flows.weight[row // nodes], wide(0)
        distance[row % nodes] = 0.0
        for at in range(segments.hops[row] - 1, -1, -1):
            link = segments.hop[row, at]
            tail = segments.tail[link]
            distance[tail] = min(distance[tail], distance[segments.head[link]] + weight[link])
        for node in range(nodes):
            size = _enqueue(flows, distance, np.int32(node), size)
        _forward(flows, row // nodes, row % nodes, size)


@inlined
def via(flows: Flows, scenario: int, target: int, link: int) -> float:
    """Return the length of the shortest path to the target that begins with this link."""
    head, row = flows.segments.head[link], scenario * len(flows.marked) + target
    onward = flows.distance[row, head] if flows.segments.through[head] or head == target else np.inf
    return float(flows.weight[scenario, link] + onward)


@inlined
def _is_hop(flows: Flows, scenario: int, target: int, link: int) -> bool:
    row = scenario * len(flows.marked) + target
    here, there = (
        flows.distance[row, flows.segments.tail[link]],
        flows.distance[row, flows.segments.head[link]],
    )
    return bool(there < here < np.inf and via(flows, scenario, target, link) <= here * (1 + TIE))


@inlined
def _least_via(flows: Flows, scenario: int, target: int, node: np.int32) -> float:
    least = np.inf
    for at in range(flows.first_out[node], flows.first_out[node + 1]):
        least = min(least, via(flows, scenario, target, flows.out_link[at]))
    return least


@inlined
def _enqueue(flows: Flows, distance: Floats, node: np.int32, size: int) -> int:
    """Let a node forward again, after all that are farther from the target."""
    if flows.marked[node] or not 0 < distance[node] < np.inf:
        return size
    flows.marked[node] = True
    return push(flows.queue_key, flows.queue_node, size, -distance[node], node)


@inner
def _forward(flows: Flows, scenario: int, target: int, size: int) -> None:
    segments, loading, carried = flows.segments, flows.loading, flows.carried[target]
    distance = flows.distance[scenario * len(flows.marked) + target]
    while size:
        node, ways = flows.queue_node[1], 0
        size, flows.marked[node] = pop(flows.queue_key, flows.queue_node, size), False
        for at in range(flows.first_out[node], flows.first_out[node + 1]):
            ways += _is_hop(flows, scenario, target, flows.out_link[at])
        for case in range(loading.first_case[scenario], loading.first_case[scenario + 1]):
            passing = flows.traffic[target, node, case]
            for at in range(flows.first_in[node], flows.first_in[node + 1]):
                passing += carried[flows.in_link[at], case]
            for at in range(flows.first_out[node], flows.first_out[node + 1]):
                link = flows.out_link[at]
                sent = passing / ways if _is_hop(flows, scenario, target, link) else 0.0
                if sent != carried[link, case]:
                    more, carried[link, case] = sent - carried[link, case], sent
                    loading.utilization[case, segments.resource[link]] += more * segments.per_capacity[link]
                    size = _enqueue(flows, distance, segments.head[link], size)


@inlined
def _note_moved(flows: Flows, distance: Floats, node: np.int32, count: int) -> int:
    if flows.marked[node]:
        return count
    flows.marked[node], flows.moved[count], flows.former[node] = True, node, distance[node]
    return count + 1


@inner
def _search_again(flows: Flows, scenario: int, target: int, start: np.int32) -> int:
    """Mend the distances after a link of `start` has changed, and return how many nodes have `moved`."""
    tail, weight = flows.segments.tail, flows.weight[scenario]
    distance = flows.distance[scenario * len(flows.marked) + target]
    count, size, done = _note_moved(flows, distance, start, wide(0)), wide(0), 0
    if _least_via(flows, scenario, target, start) > distance[start]:
        distance[start] = np.inf
        while done < count:
            node, done = flows.moved[done], done + 1
            for at in range(flows.first_in[node], flows.first_in[node + 1]):
                before = tail[flows.in_link[at]]
                leaned = distance[before] == flows.former[node] + weight[flows.in_link[at]]
                if leaned and _least_via(flows, scenario, target, before) > distance[before]:
                    count = _note_moved(flows, distance, before, count)
                    distance[before] = np.inf
    for at in range(count):
        node = flows.moved[at]
        distance[node] = _least_via(flows, scenario, target, node)
        size = push(flows.queue_key, flows.queue_node, size, distance[node], node)
    while size:
        length, node = flows.queue_key[1], flows.queue_node[1]
        size = pop(flows.queue_key, flows.queue_node, size)
        if length == distance[node] and flows.segments.through[node]:
            for at in range(flows.first_in[node], flows.first_in[node + 1]):
                before, onward = tail[flows.in_link[at]], length + weight[flows.in_link[at]]
                if onward < distance[before]:
                    count = _note_moved(flows, distance, before, count)
                    distance[before] = onward
                    size = push(flows.queue_key, flows.queue_node, size, onward, before)
    for at in range(count):
        flows.marked[flows.moved[at]] = False
    return count


@inner
def set_weight(flows: Flows, link: int, value: float) -> None:
    tail, nodes = flows.segments.tail, len(flows.marked)
    for scenario in range(len(flows.weight)):
        weight = flows.weight[scenario]
        if weight[link] == np.inf or weight[link] == value:
            continue
        rise, weight[link] = max(value - weight[link], 0.0), value
        for target in range(nodes):
            distance, size = flows.distance[scenario * nodes + target], wide(0)
            if not via(flows, scenario, target, link) - rise <= distance[tail[link]] < np.inf:
                continue
            flows.stale[scenario * nodes + target] = True
            for each in range(_search_again(flows, scenario, target, tail[link])):
                node = flows.moved[each]
                size = _enqueue(flows, distance, node, size)
                for at in range(flows.first_in[node], flows.first_in[node + 1]):
                    before, length = tail[flows.in_link[at]], weight[flows.in_link[at]]
                    if (
                        distance[before] - length == flows.former[node]
                        or distance[before] - length == distance[node]
                    ):
                        size = _enqueue(flows, distance, before, size)
            _forward(flows, scenario, target, size)


@inner
def add_list(flows: Flows, demand: int, nodes: Ints, factor: float) -> None:
    """Add a multiple of the demand's traffic, on this list."""
    loading = flows.loading
    for scenario in range(len(flows.weight)):
        legs, step = stride(flows.segments, scenario, nodes)
        for leg in range(0, legs, step):
            source, target = nodes[leg], wide(nodes[leg + step])
            for case in range(loading.first_case[scenario], loading.first_case[scenario + 1]):
                flows.traffic[target, source, case] += factor * loading.amount[demand, case]
            distance = flows.distance[scenario * len(flows.marked) + target]
            _forward(flows, scenario, target, _enqueue(flows, distance, source, wide(0)))


@inner
def keeps_time(flows: Flows) -> bool:
    """Whether every demand is within its allowed delay."""
    segments, loading, nodes = flows.segments, flows.loading, len(flows.marked)
    if not loading.allowed_delay.shape[1]:
        return True
    for row in range(len(flows.stale)):
        slowest, size = segments.slowest[row], wide(0)
        for node in range(nodes * flows.stale[row]):
            size = push(flows.queue_key, flows.queue_node, size, flows.distance[row, node], np.int32(node))
        while size:
            nearest = flows.queue_node[1]
            size, slowest[nearest] = pop(flows.queue_key, flows.queue_node, size), 0.0
            for at in range(flows.first_out[nearest], flows.first_out[nearest + 1]):
                link = flows.out_link[at]
                if _is_hop(flows, row // nodes, row % nodes, link):
                    slowest[nearest] = max(slowest[nearest], slowest[segments.head[link]] + flows.delay[link])
        flows.stale[row] = False
    for demand in range(len(loading.lists)):
        if not is_in_time(segments, loading, demand, loading.lists[demand]):
            return False
    return True


@inner
def soft_peak(loading: Loading, peak: float, sharpness: float) -> float:
    """Return the logarithm of a little more than the peak, which is the higher the more links are near it."""
    total = 0.0
    for case in range(len(loading.utilization)):
        for link in range(loading.excused.shape[1]):
            exponent = sharpness * (loading.utilization[case, link] / peak - 1)
            if exponent > -25 and loading.utilization[case, link] > loading.excused[case, link]:
                total += np.exp(exponent)
    return float(np.log(peak) + np.log(total) / sharpness) if peak else -np.inf
