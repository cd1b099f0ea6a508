"""One round of the search for policies, on the working set."""

import numpy as np

from agents.segments.search import ANSWERING, SHORTEN_EVERY, SOFTEST, UNLIMITED, Search, effort_for, terms_at
from evenflow.studies.clock import Clock
from evenflow.studies.tune.bench import ROUNDING, Loaded
from evenflow.studies.tune.single_policy import best_single_policy
from flowmodel.arrays import Ints

SWEEPS, DEMANDS_PER_SWEEP = (40, 200), 8
"""A round of effort 1 makes a sweep for so many demands, within that range, and then half as many kicks."""
FULL_AT = 0.6
"""If the changes are limited, their number may rise evenly up to this point of the annealing."""
FEE_STEP = 1.5


class _Best:
    """The lists with the lowest peak so far, and of those the ones with the fewest changes."""

    def __init__(self, search: Search) -> None:
        self._search, self.peak = search, search.peak
        self._changed, self._lists = search.changed, search.loading.lists[search.changed]

    def offer(self) -> None:
        search, peak = self._search, self._search.peak
        slack = ROUNDING if len(search.changed) < len(self._changed) else -ROUNDING
        if peak < self.peak * (1 + slack):
            self.peak, self._changed, self._lists = peak, search.changed, search.loading.lists[search.changed]

    def restore(self) -> None:
        search = self._search
        added = np.setdiff1d(search.changed, self._changed)
        search.assign(np.append(added, self._changed), np.vstack([search.usual[added], self._lists]))


def search_policies(
    loaded: Loaded, today: Ints, most: int, effort: int, goal: float, clock: Clock, seed: tuple[int, ...]
) -> Ints:
    """Return lists that differ from today's in at most so many pairs, and are no worse than those loaded."""
    search = Search(loaded.segments, loaded.loading, today, *seed)
    best, sweeps = _Best(search), effort * int(np.clip(len(today) // DEMANDS_PER_SWEEP, *SWEEPS))
    if most == 1:
        search.assign(search.changed, today[search.changed])
        best.offer()
        search.assign(*best_single_policy(search.segments, search.loading, clock))
        best.offer()
    else:
        _anneal(search, best, most, effort, sweeps, clock.part(0.95))
    best.restore()
    for _ in range(sweeps // 2 if most > 1 or loaded.loading.most_legs.max() > 3 else 0):
        if clock.over or best.peak <= goal:
            break
        if search.kick(terms_at(search.random.uniform(0.45, 1.0)), ANSWERING, most):
            best.offer()
    best.restore()
    return search.loading.lists


def _anneal(search: Search, best: _Best, most: int, effort: int, sweeps: int, clock: Clock) -> None:
    """Sweep as the potential grows sharper. While no further change is allowed, the fee rises."""
    surcharge, begun = 1.0, len(search.changed)
    each_sweep = effort_for(len(search.usual))._replace(beams=int(effort > 1))
    softest = SOFTEST * (1.0 if effort == 1 else 2 ** search.random.uniform(-2, 1))
    for sweep in range(sweeps):
        if (progress := max(sweep / sweeps, clock.used)) >= 1:
            break
        terms = terms_at(progress, softest)
        terms = terms._replace(fee=terms.fee * surcharge / effort)
        room = most if most == UNLIMITED else min(max(begun, 1 + int(most * progress / FULL_AT)), most)
        search.sweep(terms, each_sweep, room)
        best.offer()
        surcharge = surcharge * FEE_STEP if len(search.changed) >= room else max(surcharge / FEE_STEP, 1.0)
        surcharge = min(surcharge, 1e6)
        if surcharge > 1 or not sweep % SHORTEN_EVERY:
            search.shorten(terms)
            best.offer()
