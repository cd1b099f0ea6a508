"""The search for a plan: rounds of growing effort, for the worst link and then for the next."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from agents.segments.search import Search, effort_for
from agents.segments.sweep import Terms
from evenflow.studies.clock import Clock
from evenflow.studies.tune.bench import ROUNDING, Bench, Setup, Verdict
from evenflow.studies.tune.bounds import Bound
from evenflow.studies.tune.changes import changes_between, switch_within
from evenflow.studies.tune.dials import Dials, changed_cables
from evenflow.studies.tune.flows import flows_of
from evenflow.studies.tune.policies import search_policies
from evenflow.studies.tune.weights import search_weights
from flowmodel.arrays import Longs

NEAR = 5e-4
"""The search ends within this share of the bound. A round that gains less than half of it is idle."""
PATIENCE, MOST_EFFORT = 3, 64
"""It also ends after so many idle rounds, or twice as many under a time limit. Each doubles the effort."""
MOST_WORK, CASE_WORK = 200_000, 5000
"""With no time limit, effort × working cases × (CASE_WORK + cells) stays within this after two rounds."""
THINNED_UP_TO, THINNINGS, THINNING = 100, 4, 1e-4
"""In place of a plan of so many changes, a smaller is sought so many times. It may be this share worse."""
MOST_STAGES, MOST_BOUNDS = 10, 8
STUCK, PROBES = 0.99, 15
"""A link is stuck if it stays at this share of the peak through so many sweeps with free policies."""
WORTH, FURTHER_CHANGES = 0.01, 10
"""Once a link has been helped, each further change must lower the next by this share of the congestion."""


class Limits(NamedTuple):
    policies: int
    cables: int


class Found(NamedTuple):
    setup: Setup
    verdict: Verdict


class Planner:
    def __init__(
        self, bench: Bench, dials: Dials, seed: int, clock: Clock, note: Callable[[float, float], None]
    ) -> None:
        """After each round, `note` gets the congestion and the bound."""
        self._bench, self._dials, self._seed, self._clock, self._note = bench, dials, seed, clock, note
        self.today, self.bound, self._rounds = bench.judge(bench.today), Bound(bench), 0
        self.best = Found(bench.today, self.today)
        """The best plan so far. It is sound whenever the search is interrupted."""
        self.set_aside = bench.set_aside
        """The links that the last changes were made beside, and not for."""

    def search(self, limits: Limits) -> None:
        bench = self._bench
        bench.learn_from(self.today)
        self._note(self.today.peak, 0.0)
        self.bound.begin(self.today.peaks)
        self.best = self._pruned(self._improve(self.best, limits, PATIENCE * (1 + self._clock.limited)))
        self.bound.wait()
        self._thin()
        for _ in range(MOST_BOUNDS):
            if self._clock.over or not self.bound.tighten(self.best.verdict.peaks):
                break
        for _ in range(MOST_STAGES):
            if self._clock.over or not self._help_next(limits):
                break

    def _count(self, setup: Setup) -> Limits:
        policies = int((setup.lists != self._bench.today.lists).any(axis=1).sum())
        return Limits(policies, changed_cables(self._dials, self._dials.values(setup.weights)))

    def _is_exact(self, limits: Limits) -> bool:
        """Whether one round tries every plan."""
        return limits == (0, 1) or (limits == (1, 0) and self._bench.legs <= 3)

    def _thin(self) -> None:
        """Look for a plan that does as well with fewer changes."""
        bench, share, goal = self._bench, 0.5, self.best.verdict.peak * (1 + THINNING)
        for _ in range(THINNINGS):
            used = self._count(self.best.setup)
            if self._clock.over or not 1 < sum(used) <= THINNED_UP_TO or share > 0.9:
                break
            if any(fewer := Limits(*(int(share * each) for each in used))):
                verdict = bench.judge(setup := self._round(bench.today, fewer, 1, goal))
                if verdict.peak <= goal:
                    self.best = self._pruned(Found(setup, verdict))
                    continue
            share = (1 + share) / 2

    def _improve(self, best: Found, limits: Limits, patience: int) -> Found:
        bench, first_stage = self._bench, not len(self._bench.set_aside)
        latest, effort, idle, goal = best.setup, 1, 0, 0.0
        while idle < patience and not self._clock.over and best.verdict.peak > goal:
            latest = self._round(latest, limits, effort, goal)
            verdict, earlier = bench.judge(latest), best.verdict.peak
            fewer = sum(self._count(latest)) < sum(self._count(best.setup))
            if verdict.peak < earlier * (1 + (ROUNDING if fewer else -ROUNDING)):
                best = Found(latest, verdict)
            if first_stage:
                self.best = best
                self._note(best.verdict.peak, self.bound.value)
            if bench.learn_from(verdict):
                latest = latest if verdict.peak < math.inf else best.setup
                continue
            if first_stage and not self._clock.over:
                self.bound.tighten(best.verdict.peaks)
                goal = self.bound.value * (1 + NEAR)
            idle = 0 if best.verdict.peak < earlier * (1 - NEAR / 2) and patience > 1 else idle + 1
            too_much = effort > 1 and 2 * effort * len(bench.working) * (CASE_WORK + bench.cells) > MOST_WORK
            if self._is_exact(limits) or (too_much and not self._clock.limited):
                break
            latest, effort = best.setup, min(2 * effort, MOST_EFFORT)
        return best

    def _round(self, setup: Setup, limits: Limits, effort: int, goal: float) -> Setup:
        """Search for weights and for policies. If both may change, try each of them first."""
        if not all(limits):
            return self._search(setup, limits, bool(limits.cables), effort, goal, self._clock)
        found = []
        for weights_first, left in ((False, 4), (True, 2)):
            half = self._search(setup, limits, weights_first, effort, goal, self._clock.part(1 / left))
            found.append(
                self._search(half, limits, not weights_first, effort, goal, self._clock.part(1 / (left - 1)))
            )
        peaks = [self._bench.peak_on_working_set(each) for each in found]
        alike = [each for each, peak in zip(found, peaks, strict=True) if peak <= min(peaks) * (1 + ROUNDING)]
        return min(alike, key=lambda each: sum(self._count(each)))

    def _search(
        self, setup: Setup, limits: Limits, weights: bool, effort: int, goal: float, clock: Clock
    ) -> Setup:
        bench, self._rounds = self._bench, self._rounds + 1
        loaded, how = bench.load(setup, bench.working), (effort, goal, clock, (self._seed, self._rounds))
        if weights:
            return setup._replace(weights=search_weights(loaded, self._dials, limits.cables, *how))
        return setup._replace(lists=search_policies(loaded, bench.today.lists, limits.policies, *how))

    def _pruned(self, found: Found) -> Found:
        """Take back each change without which the peak is no higher, the smallest demands first."""
        bench, most = self._bench, found.verdict.peak * (1 + ROUNDING)
        while True:
            changes = changes_between(bench.today, found.setup, self._dials, True)
            flows = flows_of(bench.load(found.setup, bench.widest))
            size = np.append(
                bench.traffic.problem.demands.amount[changes.demand], np.zeros(len(changes.dial))
            )
            left = np.argsort(size, kind="stable")
            while not (kept := np.isnan(switch_within(flows, changes, left, most, True))).all():
                left = left[kept]
            if changes.made.all():
                return found
            if (verdict := bench.judge(setup := changes.setup(bench.today))).peak <= most:
                return Found(setup, verdict)
            if not bench.learn_from(verdict):
                return found

    def _help_next(self, limits: Limits) -> bool:
        """Set aside the links that cannot be helped, and try the others. Return whether to go on."""
        bench, (setup, verdict), used = self._bench, self.best, self._count(self.best.setup)
        if (used.policies >= limits.policies and used.cables >= limits.cables) or not verdict.peak:
            return False
        bench.excuse(np.union1d(bench.set_aside, self._stuck(verdict)), setup)
        self.best = start = Found(setup, bench.judge(setup))
        bench.learn_from(start.verdict)
        if helped := any(used):
            limits = Limits(
                *(min(most, now + FURTHER_CHANGES) for most, now in zip(limits, used, strict=True))
            )
        found = self._improve(start, limits, 1 if helped else 2)
        if found.verdict.peak >= start.verdict.peak * (1 - NEAR):
            return True
        found = self._pruned(found)
        gain, added = start.verdict.peak - found.verdict.peak, sum(self._count(found.setup)) - sum(used)
        if helped and gain < WORTH * added * verdict.by_link.max():
            return False
        self.best, self.set_aside = found, bench.set_aside
        return True

    def _stuck(self, verdict: Verdict) -> Longs:
        """Return the links near the peak that no policies relieve, or else those at the peak."""
        bench = self._bench
        _, _, segments, loading = bench.load(self.best.setup, bench.working)
        search = Search(segments, loading, bench.today.lists, self._seed)
        for _ in range(PROBES):
            search.sweep(Terms(30.0, 0.0, 1.0), effort_for(len(search.usual)))
        lasting = np.minimum(loading.utilization.max(axis=0), verdict.by_link)
        stuck = np.setdiff1d(np.flatnonzero(lasting >= STUCK * verdict.peak), bench.set_aside)
        return stuck if len(stuck) else verdict.busiest[verdict.peaks >= verdict.peak * (1 - ROUNDING)]
