"""The cheapest plan if traffic is routed at its best: Benders' decomposition, beside a local search."""

import contextlib
from collections.abc import Callable

import numpy as np

from evenflow.studies.clock import Clock
from evenflow.studies.upgrade.cuts import Cuts, Cutter, joined
from evenflow.studies.upgrade.ladders import ladders_around, rounded_up
from evenflow.studies.upgrade.master import Choice, Master
from evenflow.studies.upgrade.on_igp import needs_under_igp
from evenflow.studies.upgrade.trial import Trial
from evenflow.studies.upgrade.walk import Walk
from flowmodel.arrays import Floats

INWARD = (0.04, 0.02)
"""Fractional plans are tried this share of the way towards one that fits, which gives deeper cuts."""
RELAXED_TIME, AT_ONCE = 0.2, 30
AIM, PATIENCE = 0.2, 0.8
"""The walk aims this share of the way to the bound, and lowers its aim by this factor when it fails."""


class Search:
    def __init__(self, cutter: Cutter, gap: float, note: Callable[[float, float], None]) -> None:
        """`note` gets the cost and the bound whenever one improves."""
        self._offers, self._gap, self._note = cutter.offers, gap, note
        self.counts, self.bound = rounded_up(cutter.offers, needs_under_igp(cutter)[0]), 0.0
        """The best plan that fits, which at first is the one for shortest paths, and the bound."""
        self._trial, self._master = Trial(cutter), Master(cutter.offers)
        self._reserve = cutter.across_sets()
        self._found, self._aim = self._reserve.some(slice(0)), AIM

    @property
    def cost(self) -> float:
        return self._offers.cost(self.counts)

    @property
    def is_done(self) -> bool:
        return self.cost <= self.bound * (1 + self._gap)

    def run(self, clock: Clock, seed: int) -> None:
        self._note(self.cost, self.bound)
        with contextlib.suppress(TimeoutError):
            near = self._relax(clock.part(RELAXED_TIME))
            rounded = self._offers.added(rounded_up(self._offers, near))
            self._offer(rounded_up(self._offers, self._trial.widened(rounded, clock)))
            self._branch(
                Walk(ladders_around(self._offers, near), self._offers.added(self.counts), seed), clock
            )

    def reasons(self, clock: Clock) -> dict[int, int]:
        """Return for each upgraded cable a case that does not fit without it. Drop any that has none."""
        found = {}
        for cable in np.argsort(-(self.counts * self._offers.costs).sum(axis=1)).tolist():
            if self.counts[cable].any():
                without = self.counts * (np.arange(len(self.counts)) != cable)[:, None]
                with contextlib.suppress(TimeoutError):
                    if (cuts := self._cuts(self._offers.added(without), clock)) is None:
                        self._offer(without)
                    else:
                        found[cable] = int(cuts.case[0])
        return found

    def _offer(self, counts: Floats) -> None:
        if self._offers.cost(counts) < self.cost:
            self.counts = counts
            self._note(self.cost, self.bound)

    def _raise_bound(self, bound: float) -> None:
        if bound > self.bound:
            self.bound = bound
            self._note(self.cost, self.bound)

    def _known(self, added: Floats) -> Cuts:
        return joined([each.broken(added, AT_ONCE) for each in (self._reserve, self._found)])

    def _cuts(self, added: Floats, clock: Clock) -> Cuts | None:
        """Return cuts that the capacities break, known ones if there are any, or None if every case fits."""
        if len((known := self._known(added)).need):
            return known
        if (cuts := self._trial.cuts(added, clock)) is not None:
            self._found = joined([self._found, cuts])
        return cuts

    def _relax(self, clock: Clock) -> Floats:
        """Add cuts until fractions of modules nearly fit, and return what they add."""
        inner = added = self._offers.added(self.counts)
        with contextlib.suppress(TimeoutError):
            for share in INWARD:
                while not self.is_done:
                    if clock.over:
                        raise TimeoutError
                    counts, cost = self._master.relaxed()
                    self._raise_bound(cost)
                    added = self._offers.added(counts)
                    if len((known := self._reserve.broken(added, AT_ONCE)).need):
                        self._master.add(known)
                    elif not sum(
                        self._master.round_cuts(each, counts) for each in (self._reserve, self._found)
                    ):
                        if (cuts := self._cuts(point := added + share * (inner - added), clock)) is None:
                            inner = added = point
                            self._offer(rounded_up(self._offers, point))
                            break
                        self._master.add(cuts)
                        if not cuts.proven.any():
                            return point
        return added

    def _branch(self, walk: Walk, clock: Clock) -> None:
        """Let HiGHS branch on one core while the walk goes on, and try the plans of both."""
        if self.is_done:
            return
        choosing, is_useful = self._master.choose(self.counts, self._gap, clock.left), True
        try:
            while not (self.is_done or clock.over):
                if choosing.done() and is_useful:
                    is_useful = self._take(choosing.result(), walk, clock)
                    if is_useful and not self.is_done:
                        choosing = self._master.choose(self.counts, self._gap, clock.left)
                elif (counts := self._cheaper(walk)) is not None:
                    if (cuts := self._cuts(self._offers.added(counts), clock)) is None:
                        self._offer(counts)
                        self._aim = AIM
                    else:
                        walk.learn(cuts)
        finally:
            self._master.stop()
            self._raise_bound(choosing.result().bound)

    def _cheaper(self, walk: Walk) -> Floats | None:
        """Return a plan that keeps to all known cuts, and is some of the way from the best to the bound."""
        most = self.cost * (1 - 1e-9) - self._aim * (self.cost - self.bound)
        if (counts := walk.under(most)) is None:
            self._aim *= PATIENCE
        return counts

    def _take(self, choice: Choice, walk: Walk, clock: Clock) -> bool:
        """Try HiGHS's plan, and return whether it may find another."""
        self._raise_bound(choice.bound)
        if choice.counts is None or self.is_done:
            return False
        if (cuts := self._cuts(self._offers.added(choice.counts), clock)) is None:
            self._offer(choice.counts)
            return False
        self._master.add(cuts)
        walk.learn(cuts)
        return bool(cuts.proven.any())
