"""One round of the search for weights, on the working set: simulated annealing.

As in Fortz and Thorup's local search, a move makes another next hop tie with the one that leads to a busy
link, or beat it.
"""

from typing import NamedTuple

import numpy as np

from agents.segments.loading import peak_of, set_terms
from evenflow.studies.clock import Clock
from evenflow.studies.tune.bench import ROUNDING, Loaded
from evenflow.studies.tune.dials import Dials, changed_cables, turn
from evenflow.studies.tune.flows import Flows, flows_of, keeps_time, soft_peak, via
from evenflow.studies.tune.single_weight import best_single_weight
from flowmodel.arrays import Floats, Longs
from flowmodel.compiled import inner, wide
from flowmodel.draws import below, seeded, uniform

STEPS, STEPS_PER_DIAL, STEPS_AT_ONCE = 2000, 10, 50
"""A round of effort 1 makes STEPS, and STEPS_PER_DIAL for each dial that may change."""
SOFTEST, SHARPEST = 8.0, 100.0
HOTTEST, COLDEST = (5e-4, 1e-2), 5e-5
"""Each round begins at some temperature in the first range."""
FEE = 0.5
"""What a changed cable costs, as a multiple of the temperature."""
MOST_TURNS = 4


class _Walk(NamedTuple):
    values: Floats
    best: Floats
    record: Floats
    """The peak of the best values, and the number of cables that they change."""
    turned: Longs
    former: Floats
    """The dials of the present move, and their values before it."""
    random: Longs


def search_weights(
    loaded: Loaded, dials: Dials, most: int, effort: int, goal: float, clock: Clock, seed: tuple[int, ...]
) -> Floats:
    """Return weights that differ from today's on at most so many cables, no worse than those loaded."""
    flows, weights = flows_of(loaded), loaded.network.metric
    values, peak = dials.values(weights), peak_of(flows.loading)
    if most == 1:
        _turn_to(flows, dials, dials.today)
        _turn_to(flows, dials, found := best_single_weight(flows, dials, clock))
        no_worse = peak_of(flows.loading) <= peak * (1 + ROUNDING)
        return dials.weights(found, weights) if no_worse and keeps_time(flows) else weights
    record = np.array([peak, changed_cables(dials, values)], np.float64)
    walk = _Walk(
        values, values.copy(), record, np.empty(MOST_TURNS, np.int64), np.empty(MOST_TURNS), seeded(*seed)
    )
    steps = effort * (STEPS + STEPS_PER_DIAL * min(len(values), 10 * most))
    hottest = HOTTEST[0] * (HOTTEST[1] / HOTTEST[0]) ** np.random.default_rng(seed).random()
    for step in range(0, steps, STEPS_AT_ONCE):
        if (progress := max(step / steps, clock.used)) >= 1 or record[0] <= goal:
            break
        sharpness = SOFTEST * (SHARPEST / SOFTEST) ** progress
        _anneal(flows, dials, walk, most, sharpness, hottest * (COLDEST / hottest) ** progress)
    return dials.weights(walk.best, weights)


def _turn_to(flows: Flows, dials: Dials, values: Floats) -> None:
    for dial, value in enumerate(values.tolist()):
        turn(flows, dials, dial, value)


@inner
def _anneal(flows: Flows, dials: Dials, walk: _Walk, most: int, sharpness: float, temperature: float) -> None:
    loading, values, random = flows.loading, walk.values, walk.random
    count, peak = changed_cables(dials, values), peak_of(loading)
    level = soft_peak(loading, peak, sharpness) + FEE * temperature * count
    for _ in range(STEPS_AT_ONCE):
        turns = _move(flows, dials, walk, most, count, sharpness)
        peak, changes = peak_of(loading), changed_cables(dials, values)
        reached = soft_peak(loading, peak, sharpness) + FEE * temperature * changes
        is_best = peak < walk.record[0] * (1 + (ROUNDING if changes < walk.record[1] else -ROUNDING))
        accepted = reached < level - temperature * np.log(uniform(random))
        if turns and (accepted or is_best) and keeps_time(flows):
            level, count = reached, changes
            for dial in range(len(values) * is_best):
                walk.best[dial], walk.record[0], walk.record[1] = values[dial], peak, changes
        else:
            for at in range(turns - 1, -1, -1):
                values[walk.turned[at]] = walk.former[at]
                turn(flows, dials, walk.turned[at], walk.former[at])


@inner
def _move(flows: Flows, dials: Dials, walk: _Walk, most: int, count: int, sharpness: float) -> int:
    """Perhaps put a dial back, perhaps turn some to relieve busy links, and return the number of turns."""
    random, turns, reliefs = walk.random, wide(0), 1
    if count and uniform(random) < (0.6 if count >= most else 0.25):
        dial = below(random, len(walk.values))
        while walk.values[dial] == dials.today[dial]:
            dial = below(random, len(walk.values))
        value = dials.today[dial]
        if uniform(random) < 0.3:
            value = np.rint(
                walk.values[dial] + (2 * uniform(random) - 1) * (1 + abs(walk.values[dial] - value) / 2)
            )
        turns, reliefs = (
            _try_turn(flows, dials, walk, most, turns, dial, value),
            below(random, 2 + (count >= most)),
        )
    elif uniform(random) < 0.2:
        reliefs = 2
    for _ in range(reliefs):
        link, change = _relief(flows, sharpness, random)
        if link >= 0:
            dial = dials.of_link[link]
            turns = _try_turn(flows, dials, walk, most, turns, dial, walk.values[dial] + change)
    return turns


@inner
def _try_turn(flows: Flows, dials: Dials, walk: _Walk, most: int, turns: int, dial: int, value: float) -> int:
    former, walk.values[dial] = walk.values[dial], min(max(value, 1.0), dials.most)
    if walk.values[dial] == former or changed_cables(dials, walk.values) > most:
        walk.values[dial] = former
        return turns
    walk.turned[turns], walk.former[turns] = dial, former
    turn(flows, dials, dial, walk.values[dial])
    return turns + 1


@inner
def _relief(flows: Flows, sharpness: float, random: Longs) -> tuple[int, float]:
    """Return a link and a change of its weight that takes traffic off a busy link, or -1 if none does."""
    segments, loading = flows.segments, flows.loading
    set_terms(loading, sharpness)
    case, busy, target, scenario, total = 0, -1, -1, 0, 0.0
    for each in range(len(loading.term)):
        for link in range(len(segments.tail)):
            term = loading.term[each, segments.resource[link]]
            total += term
            if term > 1e-6 and uniform(random) * total < term:
                case, busy = each, link
    total = 0.0
    for node in range(len(flows.marked) * (busy >= 0)):
        total += flows.carried[node, busy, case]
        target = node if uniform(random) * total < flows.carried[node, busy, case] else target
    if target < 0:
        return -1, 0.0
    while loading.first_case[scenario + 1] <= case:
        scenario += 1
    hop = busy
    while uniform(random) < 0.5:
        node, total = segments.tail[hop], 0.0
        for at in range(flows.first_in[node], flows.first_in[node + 1]):
            total += flows.carried[target, flows.in_link[at], case]
            if uniform(random) * total < flows.carried[target, flows.in_link[at], case]:
                hop = flows.in_link[at]
    node, other, slack, nearest = segments.tail[hop], -1, 0.0, np.inf
    for at in range(flows.first_out[node], flows.first_out[node + 1]):
        extra = via(flows, scenario, target, flows.out_link[at]) - via(flows, scenario, target, hop)
        key = (extra + 1) * uniform(random)
        if flows.out_link[at] != hop and key < nearest:
            other, slack, nearest = flows.out_link[at], extra, key
    choice, slack = uniform(random), max(slack + below(random, 2), 1.0)
    if other < 0 or choice < 0.15:
        return busy, np.ceil(flows.weight[scenario, busy] * uniform(random) ** 3)
    return (other, -slack) if choice < 0.45 else (hop if choice < 0.65 else busy, slack)
