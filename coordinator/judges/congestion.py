"""Certifying snapshots of the board, for least congestion."""

from typing import NamedTuple

import numpy as np

from agents.job import Job
from agents.path_rule import PathRule
from billboard.board import MONITOR, View
from billboard.codec import Record, decode, encode
from coordinator.judges.base import Account, Entries, Finding, Judge
from flowmodel.arrays import Floats
from flowmodel.certificate import congestion_bound, congestion_gap, least_cost
from flowmodel.ecmp import ecmp_loads
from flowmodel.paths import Paths, joined
from flowmodel.pricing import market_at, soft_congestion
from flowmodel.routing import Routing, unfolded

STEADY_BANDWIDTH = 0.005
"""A certified run goes on while a round of steps still changes the total flow on links by this share."""


class _Checked(NamedTuple):
    data: bytes
    routing: Routing | None
    loads: Floats


class CongestionJudge(Judge):
    """Remembers the best prices that it has seen."""

    def __init__(self, job: Job, earlier: Judge | None = None) -> None:
        """The best prices of the `earlier` job are tried first: many a change leaves the bottleneck alone."""
        super().__init__(job)
        assert isinstance(self._any_rule, PathRule)
        self._rule, self._network = self._any_rule, job.problem.network
        self._round: tuple[View, float] | None = None
        self._steady = False
        self._checked: dict[int, _Checked] = {}
        self._bound, self._price = 0.0, np.zeros(self._rule.link_count)
        self._tried = self._price
        self._inherited = (
            earlier._price * self._network.usable if isinstance(earlier, CongestionJudge) else None
        )

    def assess(self, view: View, entries: Entries, search: bool) -> Finding:
        """With `search`, also try the agents' prices as a certificate if need be: one search a source."""
        checked = [self._check(slot, entries.get(slot, b"")) for slot in range(self.job.slots)]
        loads = np.sum([entry.loads for entry in checked], axis=0)
        complete = all(entry.routing is not None for entry in checked)
        shared = self.job.shared(view.shared)
        value, curves = self._network.congestion(loads), self._rule.curves(loads, shared)
        if search and complete and congestion_gap(value, self._bound) > self.job.tuning.gap:
            if self._inherited is not None and self._inherited.any():
                self._try(self._inherited)
            self._inherited = None
            self._try(market_at(curves, loads).price)
        figures = {"potential": soft_congestion(curves, loads, value), "bandwidth": float(loads.sum())}
        # Rounding can put an exact bound a hair above the value.
        bound = min(self._bound, value) if complete else self._bound
        gap = congestion_gap(value, bound) if complete else np.inf
        return Finding(
            entries, complete, gap <= self.job.tuning.gap, value, bound, gap, self._price, figures, shared
        )

    def adopt(self, report: Record) -> None:
        if report["bound"] > self._bound:
            self._bound, self._price = report["bound"], report["price"]

    def rank(self, finding: Finding) -> float:
        return finding.value

    def polished(self, view: View, finding: Finding) -> bool:
        """Compare bandwidth with that of a round ago. A round ends when every live actor has posted anew."""
        bandwidth = finding.figures["bandwidth"]
        if self._round is None or not finding.complete:
            self._round, self._steady = (view, bandwidth), False
        elif all(
            self._round[0].postings.get(slot) != view.postings.get(slot) for slot in view.live - {MONITOR}
        ):
            self._steady = abs(bandwidth - self._round[1]) <= STEADY_BANDWIDTH * self._round[1]
            self._round = (view, bandwidth)
        return self._steady or (finding.holds and self.settled(view))

    def account(self, finding: Finding) -> Account:
        ecmp = self._network.congestion(ecmp_loads(self.job.problem))
        return Account(self.paths(finding), {"bandwidth": finding.figures["bandwidth"], "ecmp": ecmp})

    def mended(self, view: View, entries: Entries) -> Entries:
        whole, reading = dict(entries), self._read(view)
        for slot in range(self.job.slots):
            if self._check(slot, entries.get(slot, b"")).routing is None:
                update = self._rule.mend(slot, decode(entries.get(slot)), reading)
                assert update is not None
                assert update.state is not None
                whole[slot] = encode(self._rule.entry(slot, update.state))
        return whole

    def paths(self, finding: Finding) -> Paths:
        """The flows of a complete finding."""
        parts = []
        for slot in range(self.job.slots):
            routing = self._check(slot, finding.entries[slot]).routing
            assert routing is not None
            parts.append(unfolded(routing, self.job.group(slot).commodity))
        return joined(parts)

    def _check(self, slot: int, data: bytes) -> _Checked:
        if slot not in self._checked or self._checked[slot].data != data:
            routing = self._rule.state(slot, decode(data))
            loads = np.zeros(self._rule.link_count) if routing is None else self._rule.loads(routing)
            self._checked[slot] = _Checked(data, routing, loads)
        return self._checked[slot]

    def _try(self, price: Floats) -> None:
        if np.array_equal(price, self._tried):
            return
        self._tried = price
        price = price / (price * self._network.capacity).sum()
        bound = congestion_bound(self._network, price, least_cost(self.job.graph, self.job.everyone, price))
        if bound > self._bound:
            self._bound, self._price = bound, price
