"""The `waterfill` rule: Iterative Exhaustive Waterfill, section 4.1. One agent runs it.

Time jumps from event to event: a link fills up, or a commodity reaches its ceiling. The state's `notes` hold
the number of iterations so far.
"""

from typing import NamedTuple

import numpy as np

from agents.fair.rate_rule import RateRule, Rates
from agents.rule import MARGIN, Reading, Update
from flowmodel.arrays import Flags, Floats, Ints, Longs
from flowmodel.compiled import inner, kernel, wide
from flowmodel.flows.sharing import Sharing, trim

ITERATIONS_PER_STEP = 10
HURRIED, HURRIED_PER_STEP, MOMENTUM = range(50, 2000), 50, 0.75
"""A split that must vanish can take thousands of iterations. So during the iterations in HURRIED, unless the
`iterations` option is set, a step runs HURRIED_PER_STEP of them, and each split is also multiplied by its
last ratio of change to the power MOMENTUM. After that range, the paper's proof of convergence applies."""
VANISHED = 1e-100
"""A split this small is set to 0, which avoids slow arithmetic on subnormal numbers."""


class _Filling(NamedTuple):
    """The state of one waterfill. A tunnel carries `flow + speed × time`, and a link `load + inflow × time`.

    A change of speed therefore needs only one correction.
    """

    split: Floats
    open: Flags
    flow: Floats
    speed: Floats
    load: Floats
    inflow: Floats
    feeders: Ints
    """For each link, how many tunnels are filling it. With none, its inflow is exactly 0."""


class Waterfill(RateRule):
    def step(self, slot: int, state: Rates, reading: Reading) -> Update[Rates] | None:
        done, tuning = int(state.notes.sum()), self.job.tuning
        count = (
            min(ITERATIONS_PER_STEP, tuning.options["iterations"] - done)
            if tuning.options["iterations"]
            else ITERATIONS_PER_STEP
        )
        hurried = done in HURRIED and not tuning.options["iterations"]
        count = HURRIED_PER_STEP if hurried else count
        if count <= 0:
            return None
        flow = state.flow.copy()
        for tier in self.tiers.under(flow):
            if self.gap_of(tier, flow) > MARGIN * tuning.gap:
                tier.put(
                    flow,
                    iterate(tier.sharing, tier.splits(flow, self.first_splits), count, MOMENTUM * hurried),
                )
        if done and np.array_equal(flow, state.flow):
            return None
        return self.update(slot, Rates(flow, np.array([done + count], np.float64)))


def iterate(sharing: Sharing, splits: Floats, count: int, momentum: float = 0.0) -> Floats:
    """Return the flows after `count` iterations, each of which takes its splits from the one before."""
    order, flow = np.argsort(sharing.ceiling / sharing.weight), splits
    for iteration in range(count):
        before, flow = flow, exhaustive_waterfill(sharing, splits, order)
        splits = flow
        if momentum and 0 < iteration < count - 2:
            splits = flow * np.clip(flow / np.maximum(before, VANISHED), 0.1, 10.0) ** momentum
    return trim(sharing, flow)


@kernel
def exhaustive_waterfill(sharing: Sharing, splits: Floats, by_ceiling: Longs) -> Floats:
    """Return the flows after one iteration. Only the ratios among a member's splits matter."""
    tunnels, links = len(splits), len(sharing.capacity)
    filling = _Filling(
        splits.copy(),
        sharing.open.copy(),
        np.zeros(tunnels),
        np.zeros(tunnels),
        np.zeros(links),
        np.zeros(links),
        np.zeros(links, np.int32),
    )
    for member in range(len(by_ceiling)):
        _resplit(sharing, filling, wide(member), 0.0)
    now, capped = 0.0, 0
    while True:
        full, soonest = -1, np.inf
        for link in range(links):
            if filling.inflow[link] > 0:
                time = (sharing.capacity[link] - filling.load[link]) / filling.inflow[link]
                if time < soonest:
                    full, soonest = link, time
        # A ceiling only slows links down, so all that come before this link can be taken in one go.
        earlier = capped
        while capped < len(by_ceiling):
            member = by_ceiling[capped]
            if not sharing.ceiling[member] / sharing.weight[member] < soonest:
                break
            now, capped = max(now, sharing.ceiling[member] / sharing.weight[member]), capped + 1
            for tunnel in range(sharing.first[member], sharing.first[member + 1]):
                filling.open[tunnel] = False
            _resplit(sharing, filling, member, now)
        if capped > earlier:
            continue
        if full < 0:
            return filling.flow
        now = max(now, soonest)
        for tunnel in sharing.crossing[sharing.first_crossing[full] : sharing.first_crossing[full + 1]]:
            was_filling, filling.open[tunnel] = filling.speed[tunnel] > 0, False
            if was_filling:
                _resplit(sharing, filling, wide(sharing.member[tunnel]), now)


@inner
def _resplit(sharing: Sharing, filling: _Filling, member: int, now: float) -> None:
    """Share the member's speed among its open tunnels by split, or equally if all are 0 (cases 1 and 2)."""
    first, end, total, count = sharing.first[member], sharing.first[member + 1], 0.0, 0
    for tunnel in range(first, end):
        total, count = total + filling.split[tunnel] * filling.open[tunnel], count + filling.open[tunnel]
    for tunnel in range(first, end):
        split = (filling.split[tunnel] / total if total > 0 else 1 / count) if filling.open[tunnel] else 0.0
        filling.split[tunnel] = split if split > VANISHED else 0.0
        speed, before = filling.split[tunnel] * sharing.weight[member], filling.speed[tunnel]
        if speed == before:
            continue
        filling.speed[tunnel], filling.flow[tunnel] = (
            speed,
            filling.flow[tunnel] + (before - speed) * now,
        )
        if speed == 0:
            filling.flow[tunnel] = max(filling.flow[tunnel], 0.0)
        for at in range(sharing.start[tunnel], sharing.start[tunnel + 1]):
            link = np.uint32(sharing.links[at])
            filling.feeders[link] += int(before == 0) - int(speed == 0)
            filling.load[link] += (before - speed) * now
            filling.inflow[link] = filling.inflow[link] + speed - before if filling.feeders[link] else 0.0
