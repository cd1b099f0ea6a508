"""Certifying snapshots of the board, for least congestion."""

from collections import deque

import numpy as np

from agents.job import Job
from agents.path_rule import CongestionRule
from billboard.board import MONITOR, View
from billboard.codec import Record
from coordinator.judges.base import Account, Entries, Finding, Judge
from coordinator.judges.flows import FlowJudge
from flowmodel.arrays import Floats
from flowmodel.certificate import congestion_bound, least_cost, paid, ratio_gap, smoothing_error, sparse_price
from flowmodel.ecmp import ecmp_loads
from flowmodel.pricing import Curves, market_at, soft_congestion

WORTH_TRYING = 4.0
"""Between looks, prices are tried once their smoothing error is under this many times the target gap."""
CUT = 0.2
"""The links whose price is at least this share of the highest are tried as a cut."""
STEADY_BANDWIDTH = 0.01
"""A certified run goes on while a round of steps still changes the total flow on links by this share."""


class CongestionJudge(FlowJudge):
    """Remembers the best prices that it has seen."""

    def __init__(self, job: Job, earlier: Judge | None = None) -> None:
        """The best prices of the `earlier` job are tried first: many a change leaves the bottleneck alone."""
        super().__init__(job)
        assert isinstance(self._any_rule, CongestionRule)
        self._rule = self._any_rule
        self._round: tuple[View, float] | None = None
        self._steady = False
        self._bound, self._price = 0.0, np.zeros(self._rule.link_count)
        self._tried = deque([self._price.tobytes()], 4)
        self._inherited = (
            earlier._price * self._network.usable if isinstance(earlier, CongestionJudge) else None
        )

    def assess(self, view: View, entries: Entries, search: bool) -> Finding:
        """With `search`, also try the agents' prices as a certificate if need be: one search a source."""
        loads, complete = self._totals(entries)
        shared = self.job.shared(view.shared)
        value, curves = self._network.congestion(loads), self._rule.curves(loads, shared)
        if search and complete and ratio_gap(value, self._bound) > self.job.tuning.gap:
            if self._inherited is not None and self._inherited.any():
                self._try(self._inherited)
            self._inherited = None
            self._try_prices(curves, loads, np.inf)
        figures = {"potential": soft_congestion(curves, loads, value), "bandwidth": float(loads.sum())}
        # Rounding can put an exact bound a hair above the value.
        bound = min(self._bound, value) if complete else self._bound
        gap = ratio_gap(value, bound) if complete else np.inf
        return Finding(
            entries, complete, gap <= self.job.tuning.gap, value, bound, gap, self._price, figures, shared
        )

    def adopt(self, report: Record) -> None:
        if report["bound"] > self._bound:
            self._bound, self._price = report["bound"], report["price"]

    def rank(self, finding: Finding) -> float:
        return finding.value

    def promising(self, view: View) -> bool:
        """Any prices give a true bound, so those of the postings can be tried without checking an entry."""
        reading, gap = self._read(view), self.job.tuning.gap
        steady, loads = self._follow_bandwidth(view), self._rule.totals(reading)
        value = self._network.congestion(loads)
        if self._rule.incomplete(reading):
            return False
        if ratio_gap(value, self._bound) > gap:
            self._try_prices(self._rule.curves(loads, reading.shared), loads, WORTH_TRYING * gap)
        return ratio_gap(value, self._bound) <= gap and (steady or self.settled(view))

    def polished(self, view: View, finding: Finding) -> bool:
        return self._follow_bandwidth(view) or (finding.holds and self.settled(view))

    def _follow_bandwidth(self, view: View) -> bool:
        """Whether it is as it was a round ago. A round ends when every live actor has posted anew."""
        reading = self._read(view)
        bandwidth, posters = float(self._rule.totals(reading).sum()), view.live - {MONITOR}
        if self._round is None or self._rule.incomplete(reading):
            self._round, self._steady = (view, bandwidth), False
        elif all(self._round[0].postings.get(slot) != view.postings.get(slot) for slot in posters):
            self._steady = abs(bandwidth - self._round[1]) <= STEADY_BANDWIDTH * self._round[1]
            self._round = (view, bandwidth)
        return self._steady

    def account(self, finding: Finding) -> Account:
        ecmp = self._network.congestion(ecmp_loads(self.job.problem))
        metric = "hops" if self._network.weight is None else "the file's weights"
        summary = {
            "bandwidth": finding.figures["bandwidth"],
            "ecmp": ecmp,
            "ecmp_by": metric,
            "restricted": self.job.problem.restricted,
        }
        return Account(self.paths(finding), summary)

    def _try_prices(self, curves: Curves, loads: Floats, softest: float) -> None:
        """First as a cut, then as they are, unless their smoothing error is over `softest`.

        The bottleneck is often one cut, and equal prices on it prove the optimum long before λ could.
        """
        price = market_at(curves, loads).price
        if not self.job.problem.restricted and price.any():
            self._try(np.where(price >= CUT * price.max(), 1.0, 0.0))
        short = ratio_gap(self._network.congestion(loads), self._bound) > self.job.tuning.gap
        if short and smoothing_error(self._network, price, loads) <= softest:
            self._try(price)

    def _try(self, price: Floats) -> None:
        if (key := price.tobytes()) in self._tried:
            return
        self._tried.append(key)
        price = sparse_price(self._network, price, self.job.tuning.gap)
        price /= paid(price, self._network.capacity)
        bound = congestion_bound(self._network, price, least_cost(self.job.graph, self.job.everyone, price))
        if bound > self._bound:
            self._bound, self._price = bound, price
