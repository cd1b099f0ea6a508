"""Balancing shifts flow within bundles, which needs no search. A speed limit bounds the combined move."""

from typing import NamedTuple

import numpy as np

from agents.descent.bundles import Branches
from agents.descent.shift import Runs, shift_flow
from flowmodel.arrays import Flags, Floats, Ints
from flowmodel.compiled import inlined, inner, kernel, wide
from flowmodel.flows.pricing import Curves, LinkState, best_fraction, descends, link_state_at


class Effort(NamedTuple):
    """Limits on how long balancing goes on after its first pass."""

    visits: int
    """Balancing stops before its further passes would visit more links than this."""
    passes: int
    reduction: float
    """Balancing stops once a pass finds at most this share of the excess that the first pass found."""


class Shifted(NamedTuple):
    """A split that is not on the board yet, and how it would change the links' loads."""

    split: Floats
    change: Floats


class _Work(NamedTuple):
    cost: Floats
    """The cost of each branch."""
    marks: Flags
    links: Ints


@kernel
def balance(
    branches: Branches, start: Shifted, curves: Curves, totals: Floats, effort: Effort
) -> tuple[Shifted, float]:
    """Return a split that is better than that of `start`, and the excess that the first pass found.

    Further passes leave out the bundles that had all their flow on their cheapest branch. They go forwards
    and backwards alternately, since passes in one direction can make the multipliers oscillate.
    """
    split, state, links = start.split.copy(), link_state_at(curves, totals + start.change), len(totals)
    work = _Work(np.empty(len(split)), np.zeros(links, np.bool_), np.empty(2 * links + 1, np.int32))
    active, count, found, visits = np.empty(len(branches.first), np.int32), 0, 0.0, 0
    for bundle in range(len(branches.first) - 1):
        excess, unsettled = _balance_bundle(branches, wide(bundle), split, state, work)
        found += excess
        if unsettled:
            active[count], count = bundle, count + 1
            visits += branches.start[branches.first[bundle + 1]] - branches.start[branches.first[bundle]]
    for done in range(min(effort.passes, effort.visits // max(visits, 1))):
        excess = 0.0
        for at in range(count):
            bundle = active[at if done % 2 else count - 1 - at]
            excess += _balance_bundle(branches, wide(bundle), split, state, work)[0]
        if excess <= effort.reduction * found:
            break
    return Shifted(split, state.load - totals), found


@kernel
def limit_speed(
    branches: Branches, before: Floats, after: Floats, curves: Curves, totals: Floats, stretch: float
) -> Floats:
    """Return a split in the direction of the move from `before` to `after` that does not raise the potential.

    The split goes `stretch` times as far as the move if that is safe. Where two actors' commodities must
    trade places, each then makes room for the other's next step. Otherwise it is the move itself, or a part
    of it.
    """
    if stretch > 1:
        further = _stretch_split(branches.first, before, after, stretch)
        change, surcharge = _direction(branches, before, further, len(totals))
        if descends(curves, totals, change, surcharge):
            return further
    change, surcharge = _direction(branches, before, after, len(totals))
    if descends(curves, totals, change, surcharge):
        return after
    return before + best_fraction(curves, totals, change, surcharge) * (after - before)


@kernel
def with_momentum(
    branches: Branches, earlier: Floats, split: Floats, price: Floats, momentum: float
) -> Floats:
    """Go on past a balanced split by a part of its change since the `earlier` one, unless that led uphill.

    The prices are those at which the step began.
    """
    change, uphill = _direction(branches, earlier, split, len(price))
    for link in range(len(price)):
        uphill += price[link] * change[link]
    return split if uphill > 0 else _stretch_split(branches.first, earlier, split, 1 + momentum)


@kernel
def _direction(branches: Branches, before: Floats, after: Floats, link_count: int) -> tuple[Floats, float]:
    """Return a move's change of loads, and of the surcharges paid, as if no flow were lost to rounding.

    Near the optimum, the cost of that flow would outweigh what the move saves, and could forbid it for ever.
    """
    change, surcharge = np.zeros(link_count), 0.0
    for bundle in range(len(branches.first) - 1):
        first, end = wide(branches.first[bundle]), wide(branches.first[bundle + 1])
        gained, largest = 0.0, first
        for branch in range(first, end):
            gained += after[branch] - before[branch]
            if abs(after[branch] - before[branch]) > abs(after[largest] - before[largest]):
                largest = branch
        for branch in range(first, end):
            moved = after[branch] - before[branch] - (gained if branch == largest else 0.0)
            if moved != 0:
                surcharge += branches.surcharge[branch] * moved
                for at in range(np.uint64(branches.start[branch]), np.uint64(branches.start[branch + 1])):
                    change[np.uint32(branches.links[at])] += moved
    return change, surcharge


@kernel
def _stretch_split(first: Ints, before: Floats, after: Floats, stretch: float) -> Floats:
    """Stretch each bundle's move as far as its branches keep flows of 0 or more."""
    further = np.empty(len(after))
    for bundle in range(len(first) - 1):
        extra = stretch - 1
        for branch in range(first[bundle], first[bundle + 1]):
            if after[branch] < before[branch]:
                extra = min(extra, after[branch] / (before[branch] - after[branch]))
        for branch in range(first[bundle], first[bundle + 1]):
            further[branch] = max(after[branch] + extra * (after[branch] - before[branch]), 0.0)
    return further


@inner
def _balance_bundle(
    branches: Branches, bundle: int, split: Floats, state: LinkState, work: _Work
) -> tuple[float, bool]:
    """Shift flow between each branch of a bundle and the cheapest one, to equalize their costs.

    Return the excess before the shifts, and whether any branch but the cheapest had flow.
    """
    first, end = wide(branches.first[bundle]), wide(branches.first[bundle + 1])
    if end - first == 2:  # Two branches share no link, and lie side by side.
        surcharge = branches.surcharge[first] - branches.surcharge[first + 1]
        runs = Runs(branches.start[first], branches.start[first + 1], branches.start[end], surcharge)
        moved, saving = shift_flow(state, branches.links, runs, -split[first + 1], split[first])
        costlier_flow = split[first] if saving > 0 else split[first + 1]
        split[first], split[first + 1] = split[first] - moved, split[first + 1] + moved
        return costlier_flow * abs(saving), costlier_flow > 0
    cheapest = _price_branches(branches, first, end, state.price, work.cost)
    excess, unsettled = 0.0, False
    for branch in range(first, end):
        if branch != cheapest and split[branch] > 0:
            excess, unsettled = excess + split[branch] * (work.cost[branch] - work.cost[cheapest]), True
            runs = _difference(branches, branch, cheapest, work)
            moved, _ = shift_flow(state, work.links, runs, -split[cheapest], split[branch])
            split[branch], split[cheapest] = split[branch] - moved, split[cheapest] + moved
    return excess, unsettled


@inlined
def _price_branches(branches: Branches, first: int, end: int, price: Floats, cost: Floats) -> int:
    """Fill in the costs of branches `first:end`, and return the cheapest of them."""
    cheapest = first
    for branch in range(first, end):
        total = branches.surcharge[branch]
        for at in range(np.uint64(branches.start[branch]), np.uint64(branches.start[branch + 1])):
            total += price[np.uint32(branches.links[at])]
        cost[branch] = total
        if total < cost[cheapest]:
            cheapest = branch
    return cheapest


@inlined
def _difference(branches: Branches, old: int, new: int, work: _Work) -> Runs:
    """Return the links of each of two branches that the other lacks."""
    begin, end, size = np.uint64(branches.start[new]), np.uint64(branches.start[new + 1]), np.uint64(0)
    for at in range(begin, end):
        work.marks[np.uint32(branches.links[at])] = True
    for at in range(np.uint64(branches.start[old]), np.uint64(branches.start[old + 1])):
        link = np.uint32(branches.links[at])
        work.links[size], size, work.marks[link] = link, size + np.uint64(not work.marks[link]), False
    middle = size
    for at in range(begin, end):
        link = np.uint32(branches.links[at])
        work.links[size], size, work.marks[link] = link, size + np.uint64(work.marks[link]), False
    return Runs(0, wide(middle), wide(size), branches.surcharge[old] - branches.surcharge[new])


@kernel
def known_excess(branches: Branches, split: Floats, price: Floats) -> float:
    """Return what the split costs beyond each bundle's cheapest branch."""
    cost, excess = np.empty(len(split)), 0.0
    for bundle in range(len(branches.first) - 1):
        first, end = wide(branches.first[bundle]), wide(branches.first[bundle + 1])
        cheapest = _price_branches(branches, first, end, price, cost)
        for branch in range(first, end):
            excess += split[branch] * (cost[branch] - cost[cheapest])
    return excess


@kernel
def load_change(branches: Branches, before: Floats, after: Floats, link_count: int) -> Floats:
    change = np.zeros(link_count)
    for branch in range(len(after)):
        moved = after[branch] - before[branch]
        if moved != 0:
            for at in range(np.uint64(branches.start[branch]), np.uint64(branches.start[branch + 1])):
                change[np.uint32(branches.links[at])] += moved
    return change
