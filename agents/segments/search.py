"""A local search for lists of waypoints, which is made of sweeps."""

import math
from typing import NamedTuple

import numpy as np

from agents.segments.beam import beam_lists
from agents.segments.loading import Loading, assign, peak_of, set_terms
from agents.segments.offers import is_allowed
from agents.segments.sweep import (
    LEAST_GAIN,
    Offers,
    Terms,
    cheapest_lists,
    draw_demands,
    shorter_offers,
    take_offers,
    weigh_offers,
)
from flowmodel.arrays import Floats, Indices, Ints, Longs
from flowmodel.draws import seeded
from flowmodel.graph.segments import Segments

SOFTEST, SHARPEST = 14.0, 2000.0
FEE, FULL_FEE_UP_TO = 7e-4, 30.0
"""A policy costs this share of the potential up to that sharpness, and less beyond it."""
PRICED_SIZES = (0.1, 2.0)
"""Links are priced for some multiple, in this range, of the amount of a demand that is drawn."""
SAMPLE, SAMPLED_SHARE = 1500, 0.05
"""A sweep draws so many demands, or this share of all if that is more."""
SHORTEN_EVERY = 4
UNLIMITED = 2**62
FORCED_FROM, ANSWERS = 4, 3
"""A kick forces one of so many demands that are drawn, and the others answer in up to so many sweeps."""


class Effort(NamedTuple):
    demands: int
    """A sweep offers so many demands their cheapest lists."""
    edits: int
    """Each of those tries so many random edits too."""
    beams: int
    """So many large demands get a beam search."""


ANSWERING = Effort(16, 8, 0)
"""The effort of the sweeps that answer a kick."""


def effort_for(demands: int, movers: int = 1) -> Effort:
    """Return the effort of a sweep of so many demands, if so many actors make one at once."""
    return Effort(max(SAMPLE // movers, 100, int(SAMPLED_SHARE * demands)), 0, 0)


def terms_at(progress: float, softest: float = SOFTEST) -> Terms:
    """Return the terms at some point from 0 to 1 of an annealing, in which the potential grows sharper."""
    sharpness = softest * (SHARPEST / softest) ** min(progress, 1.0) ** 1.7
    return Terms(sharpness, FEE * min(1.0, FULL_FEE_UP_TO / sharpness), 1.0)


class Search:
    def __init__(self, segments: Segments, loading: Loading, usual: Ints, *seed: int) -> None:
        """A demand that is not on its `usual` list counts as a change."""
        self.segments, self.loading, self.usual = segments, loading, usual
        self.random, self._draws = np.random.default_rng(seed), seeded(*seed)
        self._differs = (loading.lists != usual).any(axis=1)
        self.changed = np.flatnonzero(self._differs)

    @property
    def peak(self) -> float:
        return peak_of(self.loading)

    def assign(self, demands: Longs, lists: Ints) -> None:
        assign(self.segments, self.loading, demands, lists)
        self._note(demands)

    def sweep(self, terms: Terms, effort: Effort, most: int = UNLIMITED) -> tuple[float, float]:
        """Let demands move, with no more than `most` changes in all. Return what `take_offers` does."""
        segments, loading, usual, draws = self.segments, self.loading, self.usual, self._draws
        case, key = draw_demands(segments, loading, terms.sharpness, draws)
        if not len(demands := _highest(key, effort.demands)):
            return 0.0, 0.0
        large, drawn = demands[: effort.beams], self.random.choice(demands)
        size = math.exp(self.random.uniform(*np.log(PRICED_SIZES))) * loading.amount[drawn, case]
        demands = demands[np.argsort(loading.lists[demands, 0], kind="stable")]
        lists = cheapest_lists(segments, loading, case, size, demands, draws)
        if len(large):
            lists = np.vstack([lists, beam_lists(segments, loading, large, draws)])
        offers = Offers(np.append(demands, large), lists, np.empty(len(lists)))
        weigh_offers(segments, loading, usual, terms, offers, effort.edits, draws)
        return self._take(terms, _some(offers, _highest(offers.gain, len(lists))), most)

    def shorten(self, terms: Terms) -> tuple[float, float]:
        """Let the demands that have changed go back, or drop a waypoint, if that saves more than it costs."""
        offers = shorter_offers(self.loading, self.usual, self.random.permutation(self.changed), self._draws)
        return self._take(terms, offers, 0)

    def kick(self, terms: Terms, effort: Effort, most: int = UNLIMITED) -> bool:
        """Force a demand off a busy link, and let the others answer. Return whether that was kept.

        This finds exchanges, in which nobody gains by moving first. It is undone unless the potential falls.
        """
        segments, loading = self.segments, self.loading
        before, changed, lists = self._level(terms), self.changed, loading.lists[self.changed]
        if len(changed) >= most:
            dropped = self.random.permutation(changed)[: self.random.integers(1, 3)]
            self.assign(dropped, self.usual[dropped])
        case, key = draw_demands(segments, loading, terms.sharpness * self.random.random(), self._draws)
        forced = self.random.permutation(_highest(key, FORCED_FROM))[:1]
        legs = loading.most_legs[forced]
        for demand in forced:
            size = loading.amount[demand, case] * self.random.random()
            offer = cheapest_lists(segments, loading, case, size, forced, self._draws)
            if is_allowed(segments, loading, demand, offer[0]):
                self.assign(forced, offer)
                loading.most_legs[demand] = 0
        softer = terms._replace(sharpness=min(terms.sharpness, SOFTEST / self.random.uniform(0.1, 1.0)))
        for _ in range(ANSWERS):
            if not self.sweep(softer, effort, most)[0]:
                break
        loading.most_legs[forced] = legs
        self.sweep(terms, effort, most)
        if self._level(terms) < before - LEAST_GAIN:
            return True
        added = np.setdiff1d(self.changed, changed)
        moved = (loading.lists[changed] != lists).any(axis=1)
        self.assign(np.append(added, changed[moved]), np.vstack([self.usual[added], lists[moved]]))
        return False

    def _level(self, terms: Terms) -> float:
        """Return the logarithm of the peak that the potential stands for, with the fees."""
        total = max(set_terms(self.loading, terms.sharpness), 1.0)
        fees = terms.fee * len(self.changed)
        return math.log(self.peak or 1e-300) + (math.log(total) + fees) / terms.sharpness

    def _take(self, terms: Terms, offers: Offers, most: int) -> tuple[float, float]:
        found = take_offers(self.segments, self.loading, self.usual, terms, offers, most - len(self.changed))
        self._note(offers.demand)
        return found

    def _note(self, demands: Longs) -> None:
        self._differs[demands] = (self.loading.lists[demands] != self.usual[demands]).any(axis=1)
        self.changed = np.flatnonzero(self._differs)


def _highest(key: Floats, most: int) -> Longs:
    found = np.flatnonzero(key > 0)
    if len(found) > most:
        found = found[np.argpartition(-key[found], most)[:most]]
    return found[np.argsort(-key[found], kind="stable")]


def _some(offers: Offers, chosen: Indices) -> Offers:
    return Offers(offers.demand[chosen], offers.lists[chosen], offers.gain[chosen])
