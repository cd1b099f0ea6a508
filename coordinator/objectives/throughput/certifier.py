"""Certifying snapshots of the board, for throughput.

The flows are trimmed until they fit, one priority after another. For any prices, no flows of a priority carry
more than Σ price × room + Σ demand × max(0, 1 − distance). The second sum is the *surplus*.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from agents.descent.priorities import Prioritized, own_record
from agents.descent.throughput import ROOM, ThroughputDescent
from agents.job import Job
from billboard.board import View
from billboard.codec import Record
from coordinator.objectives.baseline import ecmp_parts
from coordinator.objectives.certifier import Assessment, Certifier, Entries, ResultParts
from coordinator.objectives.flow_certifier import FlowCertifier
from coordinator.objectives.priorities import priority_column, priority_rows
from flowmodel.arrays import Floats
from flowmodel.flows.certificate import paid, ratio_gap
from flowmodel.flows.routing import Routing, link_loads, prune, unfold
from flowmodel.flows.trimming import shares_that_fit, trimmed_flows
from flowmodel.graph.distances import distances
from flowmodel.graph.search import Group, group_of
from flowmodel.model.paths import Paths, join_paths
from flowmodel.model.plausibility import odd_throughput
from flowmodel.model.priorities import priorities_of, rooms_left, tiers_of


class _Tier(NamedTuple):
    """One priority in one snapshot."""

    room: Floats
    totals: Floats
    """Its loads on the board, those of the bypass included."""
    trimmed: dict[int, Routing]
    """The routing of each of its slots, with the flows that fit."""
    value: float


class _Proof(NamedTuple):
    price: Floats
    surplus: float


class ThroughputCertifier(FlowCertifier):
    def __init__(self, job: Job, earlier: Certifier | None = None) -> None:
        super().__init__(job, ThroughputDescent(job))
        rule = self._any_rule
        assert isinstance(rule, Prioritized | ThroughputDescent)
        self._rule, self._links = rule, len(self._network.ids)
        self._rules = rule.rules if isinstance(rule, Prioritized) else [rule]
        self._slots = rule.slots if isinstance(rule, Prioritized) else [list(range(job.slots))]
        self._proofs = [_Proof(np.zeros(self._links), each.demand) for each in self._rules]
        self._tried = [b""] * len(self._rules)
        self._latest: tuple[Entries, list[_Tier]] | None = None

    def assess(self, view: View, entries: Entries, search: bool) -> Assessment:
        complete, tiers, shared = self._totals(entries)[1], self._tiers(entries), self.job.shared(view.shared)
        potential, target = 0.0, self.job.tuning.gap
        for at, (rule, tier) in enumerate(zip(self._rules, tiers, strict=True)):
            own = {**own_record(at, shared), ROOM: tier.room} if len(tiers) > 1 else shared
            potential += rule.potential(tier.totals, own)
            if search and complete and ratio_gap(self._bound(at, tier), tier.value) > target:
                self._try(at, rule.certificate(tier.totals, own).price[: self._links], tier)
                if not tier.value:  # Only a bound of exactly 0 will do, and the agents' prices have dust.
                    self._try(at, (self._network.usable & (tier.room == 0)).astype(np.float64), tier)
        bounds = [self._bound(at, tier) for at, tier in enumerate(tiers)]
        value = sum(tier.value for tier in tiers)
        gap = max(ratio_gap(bound, tier.value) for bound, tier in zip(bounds, tiers, strict=True))
        gap, proof = gap if complete else np.inf, {"tiers": self._proofs.copy()}
        figures, price = {"potential": potential}, self._price(tiers)
        # A priority runs until it rests by itself, so that its flows do not depend on the less important.
        unfinished = len(tiers) > 1 and not self.settled(view)
        found = Assessment(entries, complete, gap <= target, value, sum(bounds), gap, price, figures, shared)
        return found._replace(proof=proof, unfinished=unfinished)

    def adopt(self, report: Record) -> None:
        """Which prices are better depends on the room, so the report's are taken as they come."""
        self._proofs = [_Proof(*each) for each in report["proof"]["tiers"]]
        self._tried = [b""] * len(self._rules)

    def rank(self, assessment: Assessment) -> float:
        return assessment.gap if len(self._rules) > 1 else -assessment.value

    def promising(self, view: View) -> bool:
        if isinstance(self._rule, Prioritized):
            return self.settled(view)
        return self._rule.certifying(self._read(view))

    def congestion(self, assessment: Assessment) -> float:
        routings = (each for tier in self._tiers(assessment.entries) for each in tier.trimmed.values())
        loads = (link_loads(each, each.flow, self._flows.link_count)[: self._links] for each in routings)
        return self._network.stated.congestion(sum(loads, np.zeros(self._links)))

    def paths(self, assessment: Assessment) -> Paths:
        trimmed = (each for tier in self._tiers(assessment.entries) for each in tier.trimmed.items())
        return join_paths(
            [
                unfold(prune(routing, routing.flow), self.job.group(slot).commodity)
                for slot, routing in trimmed
            ]
        )

    def result_parts(self, assessment: Assessment) -> ResultParts:
        problem, tiers = self.job.problem, self._tiers(assessment.entries)
        assert assessment.bound is not None
        gap = ratio_gap(assessment.bound, assessment.value)
        summary, by_link = ecmp_parts(problem)
        summary = {"gap": gap if gap < np.inf else None, "routed": assessment.value, **summary}
        if priorities := priorities_of(problem.demands):
            proofs = [_Proof(*each) for each in assessment.proof["tiers"]]
            bounds = [
                _bound_of(proof, tier, self._network.fraction)
                for proof, tier in zip(proofs, tiers, strict=True)
            ]
            figures = [(t.value, b, ratio_gap(b, t.value)) for t, b in zip(tiers, bounds, strict=True)]
            summary["priorities"] = priority_rows(problem.demands, figures)
            share = self.job.tuning.options["max_utilization"]
            by_link |= {
                f"price_{p}": share * proof.price for p, proof in zip(priorities, proofs, strict=True)
            }
        return ResultParts(self.paths(assessment), summary, priority_column(problem.demands), by_link=by_link)

    def implausible(self, loads: Floats) -> str:
        return odd_throughput(self.job.problem, loads)

    def _carried(self, assessment: Assessment) -> float:
        return assessment.value

    def _tiers(self, entries: Entries) -> list[_Tier]:
        if self._latest is None or self._latest[0] != entries:
            self._latest = entries, list(self._trim(entries))
        return self._latest[1]

    def _trim(self, entries: Entries) -> Iterator[_Tier]:
        checked, trimmed = self._check(entries), dict[int, Routing]()

        def loads_of(_: int) -> Floats:
            each = (link_loads(routing, routing.flow, self._flows.link_count) for routing in trimmed.values())
            return sum((loads[: self._links] for loads in each), np.zeros(self._links))

        for slots, room in zip(
            self._slots, rooms_left(self._network, len(self._slots), loads_of), strict=True
        ):
            totals = np.sum([checked[slot].loads for slot in slots], axis=0)
            share, trimmed = shares_that_fit(room, self._network.combined(totals[: self._links])), {}
            for slot in (slot for slot in slots if checked[slot].state is not None):
                routing = checked[slot].state.routing()
                trimmed[slot] = routing._replace(flow=trimmed_flows(routing, share))
            yield _Tier(room, totals, trimmed, sum(float(each.flow.sum()) for each in trimmed.values()))

    def _bound(self, at: int, tier: _Tier) -> float:
        return _bound_of(self._proofs[at], tier, self._network.fraction)

    def _try(self, at: int, price: Floats, tier: _Tier) -> None:
        if (key := price.tobytes()) != self._tried[at]:
            self._tried[at], group = key, self._groups[at]
            proof = _Proof(
                price, paid(np.maximum(1 - distances(self.job.graph, group, price), 0.0), group.demand)
            )
            if _bound_of(proof, tier, self._network.fraction) < self._bound(at, tier):
                self._proofs[at] = proof

    def _price(self, tiers: list[_Tier]) -> Floats:
        """Return the most that a unit of capacity is worth to a priority that has room on the link."""
        prices: list[Any] = [
            proof.price * (tier.room > 0) for proof, tier in zip(self._proofs, tiers, strict=True)
        ]
        return np.asarray(self.job.tuning.options["max_utilization"] * np.max(prices, axis=0))

    @cached_property
    def _groups(self) -> list[Group]:
        job, tiers = self.job, tiers_of(self.job.problem.demands)
        if len(self._rules) == 1:
            return [job.everyone]
        return [
            group_of(job.problem, np.flatnonzero(job.routable & (tiers == at)))
            for at in range(len(self._rules))
        ]


def _bound_of(proof: _Proof, tier: _Tier, part: Floats) -> float:
    """Rounding can put an exact bound a hair under the value, so it is raised to that."""
    return max(paid(proof.price * part, tier.room) + proof.surplus, tier.value)


CERTIFIER = ThroughputCertifier
