"""An order for the changes in which no step is worse than today, and the congestion after each step."""

from collections.abc import Iterator

import numpy as np

from agents.segments.loading import peak_of
from evenflow.studies.tune.bench import ROUNDING, Bench, Setup
from evenflow.studies.tune.changes import Changes, changes_between, switch, switch_within, try_each
from evenflow.studies.tune.dials import Dials
from evenflow.studies.tune.flows import Flows, flows_of
from flowmodel.arrays import Floats, Longs

ONE_BY_ONE, BATCHES = 40, 4
"""While over ONE_BY_ONE changes are left, the best one in BATCHES are made before all are tried again."""
MOST_TRIALS, MOST_ATTEMPTS = 20_000, 4


def ordered(bench: Bench, dials: Dials, after: Setup, before: float) -> tuple[Changes, Longs, Floats]:
    """Return the changes, their order, and the worst congestion of all cases after each."""
    changes = changes_between(bench.today, after, dials, False)
    if not len(changes.made):
        return changes, np.empty(0, np.int64), np.empty(0)
    for _ in range(MOST_ATTEMPTS):
        order, seen = _best_order(bench, dials, after, before * (1 + ROUNDING))
        if len(bench.widest) == len(bench.every):
            return changes, order, seen
        by_batch = [_follow(bench, changes, order, cases) for cases in bench.batches()]
        peaks = np.max(by_batch, axis=0)
        if peaks.max() <= max(before, seen.max()) * (1 + ROUNDING):
            break
        halfway = changes._replace(made=np.isin(np.arange(len(order)), order[: peaks.argmax() + 1]))
        if not bench.learn_from(bench.judge(halfway.setup(bench.today))):
            break
    return changes, order, peaks


def _follow(bench: Bench, changes: Changes, order: Longs, cases: Longs) -> Floats:
    changes = changes._replace(made=np.zeros(len(order), np.bool_))
    return switch_within(flows_of(bench.load(bench.today, cases)), changes, order, np.inf, False)


def _best_order(bench: Bench, dials: Dials, after: Setup, most: float) -> tuple[Longs, Floats]:
    flows = flows_of(bench.load(bench.today, bench.widest))
    changes, found = changes_between(bench.today, after, dials, False), []
    for order in _orders(flows, changes, most):
        switch_within(flows, changes, np.flatnonzero(changes.made), np.inf, False)
        found.append((order, switch_within(flows, changes, order, np.inf, False)))
        if found[-1][1].max() <= most:
            break
    return min(found, key=lambda each: each[1].max())


def _orders(flows: Flows, changes: Changes, most: float) -> Iterator[Longs]:
    """Yield the greedy order, that of greedily taking the changes back, and any that backtracking finds.

    No change is made when this begins, and all are whenever it goes on.
    """
    yield _greedy(flows, changes, most)
    yield _greedy(flows, changes, most)[::-1].copy()
    switch_within(flows, changes, np.flatnonzero(changes.made), np.inf, False)
    if len(order := _backtrack(flows, changes, most)) == len(changes.made):
        yield np.array(order)


def _ranked(flows: Flows, changes: Changes, chosen: Longs) -> tuple[Longs, Floats]:
    peaks, soft = try_each(flows, changes, chosen)
    rank = np.lexsort((soft, np.float32(peaks)))
    return chosen[rank], peaks[rank]


def _greedy(flows: Flows, changes: Changes, most: float) -> Longs:
    """Switch every change, each time the one that leaves the lowest peak."""
    left, order = np.arange(len(changes.made)), list[Longs]()
    while len(left):
        left = _ranked(flows, changes, left)[0]
        batch, done = len(left) // BATCHES if len(left) > ONE_BY_ONE else 1, np.zeros(len(left), np.bool_)
        now = peak_of(flows.loading) * (1 + ROUNDING)
        for limit in (now, most, np.inf):
            if BATCHES * done.sum() < batch:
                tried = np.flatnonzero(~done[:batch])[: batch // BATCHES + 1 if limit == np.inf else None]
                done[tried] = ~np.isnan(switch_within(flows, changes, left[tried], limit, False))
                order.append(left[tried[done[tried]]])
        left = left[~done]
    return np.concatenate(order)


def _backtrack(flows: Flows, changes: Changes, most: float) -> list[int]:
    """Search depth first for an order that stays within the limit. It is incomplete if none was found."""
    order, choices, seen, trials = list[int](), list[list[int]](), set[bytes](), 0
    while len(order) < len(changes.made) and trials < MOST_TRIALS:
        if len(choices) == len(order):
            left = np.flatnonzero(~changes.made & (changes.made.tobytes() not in seen))
            ranked, peaks = _ranked(flows, changes, left)
            choices.append(ranked[peaks <= most][::-1].tolist())
            seen.add(changes.made.tobytes())
            trials += len(left) + 1
        if choices[-1]:
            order.append(choices[-1].pop())
            switch(flows, changes, order[-1])
        elif order:
            choices.pop()
            switch(flows, changes, order.pop())
        else:
            break
    return order
