"""Certifying snapshots of the board, for least congestion."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from agents.job import Job
from agents.path_rule import PathRule
from agents.registry import rule_for
from agents.rule import Reader
from billboard.board import View
from billboard.codec import Record, decode, encode
from flowmodel.arrays import Floats
from flowmodel.certificate import congestion_bound, congestion_gap, least_cost
from flowmodel.paths import Paths, joined
from flowmodel.pricing import market_at, soft_congestion
from flowmodel.routing import Routing, unfolded

Entries = Mapping[int, bytes]


class Finding(NamedTuple):
    """What is true of one snapshot."""

    entries: Entries
    complete: bool
    """Whether every entry is valid. If not, `value` counts only those that are."""
    value: float
    bound: float
    price: Floats
    """The prices that prove the bound."""
    potential: float
    bandwidth: float
    shared: Record

    @property
    def gap(self) -> float:
        return congestion_gap(self.value, self.bound) if self.complete else np.inf


class _Checked(NamedTuple):
    data: bytes
    routing: Routing | None
    loads: Floats


class Judge:
    """Trusts only entries, each checked against the job. Remembers the best prices that it has seen."""

    def __init__(self, job: Job, earlier: "Judge | None" = None) -> None:
        """The best prices of the `earlier` job are tried first: many a change leaves the bottleneck alone."""
        rule = rule_for(job)
        assert isinstance(rule, PathRule)
        self.job = job
        self._rule, self._network, self._read = rule, job.problem.network, Reader(job)
        self._checked: dict[int, _Checked] = {}
        self._bound, self._price = 0.0, np.zeros(rule.link_count)
        self._tried = self._price
        self._inherited = None if earlier is None else earlier._price * self._network.usable

    def assess(self, view: View, entries: Entries, search: bool) -> Finding:
        """With `search`, also try the agents' present prices as a certificate: one search a source."""
        checked = [self._check(slot, entries.get(slot, b"")) for slot in range(self.job.slots)]
        loads = np.sum([entry.loads for entry in checked], axis=0)
        complete = all(entry.routing is not None for entry in checked)
        shared = self.job.shared(view.shared)
        value, curves = self._network.congestion(loads), self._rule.curves(loads, shared)
        if search and complete and value > 0:
            if self._inherited is not None and self._inherited.any():
                self._try(self._inherited)
            self._inherited = None
            self._try(market_at(curves, loads).price)
        potential = soft_congestion(curves, loads, value)
        # Rounding can put an exact bound a hair above the value.
        bound = min(self._bound, value) if complete else self._bound
        return Finding(entries, complete, value, bound, self._price, potential, float(loads.sum()), shared)

    def adopt(self, report: Record) -> None:
        """Take over the certificate in a sealed report on this job, if it is better."""
        if report["bound"] > self._bound:
            self._bound, self._price = report["bound"], report["price"]

    def holds(self, finding: Finding) -> bool:
        return finding.gap <= self.job.tuning.gap

    def settled(self, view: View) -> bool:
        return self._rule.settled(self._read(view))

    def mended(self, view: View, entries: Entries) -> Entries:
        """The entries, with those that are not valid rebuilt as their owners would rebuild them."""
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
