"""Certifying snapshots of the board, for least congestion."""

from collections import deque
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from agents.base.load_rule import PricedRule
from agents.greedy.rule import Greedy
from agents.job import Job, new_job
from agents.segments.loading import policies_of
from billboard.board import View
from billboard.codec import Record, number
from coordinator.objectives.baseline import ecmp_parts
from coordinator.objectives.certifier import Assessment, Certifier, Entries, Figures, ResultParts
from coordinator.objectives.congestion import CONGESTION, SEGMENTS
from coordinator.objectives.congestion.igp import under_igp
from coordinator.objectives.congestion.rounding import round_outcome, wants_rounding
from coordinator.objectives.flow_certifier import FlowCertifier
from coordinator.objectives.inline_solver import solve_inline
from coordinator.objectives.options import SMALLEST_GAP
from coordinator.objectives.validation import tuning_for
from flowmodel.arrays import Floats
from flowmodel.flows.certificate import (
    congestion_bound,
    least_cost,
    paid,
    ratio_gap,
    smoothing_error,
    sparse_price,
)
from flowmodel.formats.policies import policy_table
from flowmodel.model.policies import Policies
from flowmodel.model.problem import Problem
from flowmodel.results.folder import POLICIES, RESTED
from flowmodel.results.result import Outcome

WORTH_TRYING = 3.0
"""Between looks, prices are tried once they seem to certify this many times the target gap."""
BACKING_OFF, MOST_SKIPS = 4, 20
"""A try between looks is followed by one skipped chance for every BACKING_OFF tries so far."""
ROUGH = 0.1
"""Once there is any bound, prices with a greater smoothing error than this are not worth a search."""
CUT = 0.2
"""The links whose price is at least this share of the highest are tried as a cut."""
MOST_REFERENCE_STEPS = 2000


class CongestionCertifier(FlowCertifier):
    """The certificate is a set of link prices. This remembers the best that it has seen."""

    assesses_cheaply = True

    def __init__(self, job: Job, earlier: Certifier | None = None) -> None:
        """The best prices of the `earlier` job are tried first: many a change leaves the bottleneck alone."""
        super().__init__(job)
        assert isinstance(self._any_rule, PricedRule)
        self._rule: PricedRule[Any] = self._any_rule
        self._bound, self._price = 0.0, np.zeros(self._rule.link_count)
        self._needs_reference = not self._rule.prices_certify
        self._tried = deque([self._price.tobytes()], 4)
        self._tries = self._skips = 0
        self._inherited = (
            earlier._price * self._network.usable if isinstance(earlier, CongestionCertifier) else None
        )

    def assess(self, view: View, entries: Entries, search: bool) -> Assessment:
        """With `search`, also try the agents' prices as a certificate if need be: one search per source."""
        loads, complete = self._totals(entries)
        shared = self.job.shared(view.shared)
        value = self._network.congestion(loads)
        if search and complete and not self._certifies(loads):
            if self._inherited is not None and self._inherited.any():
                self._try(self._inherited)
            self._inherited = None
            self.prepare()
            price = self._rule.prices(loads, shared)
            self._try_prices(price, loads, np.inf, ROUGH)
            for fallback in (price, self._network.per_capacity):
                if not self._bound:  # Prices on a few links prove nothing if all traffic can avoid them.
                    self._try(fallback)
        figures = {"potential": self._rule.potential(loads, shared), "bandwidth": float(loads.sum())}
        # Rounding can put an exact bound a hair above the value.
        bound = min(self._bound, value) if complete else self._bound
        gap = ratio_gap(value, bound) if complete else np.inf
        holds = gap <= self.job.tuning.gap
        unfinished = holds and not self._paths_are_short(view)
        return Assessment(
            entries, complete, holds, value, bound, gap, self._price, figures, shared, unfinished=unfinished
        )

    def prepare(self) -> None:
        if self._needs_reference:
            self._needs_reference = False
            self._try(_reference_prices(self.job, self._rule.reference_share))

    def adopt(self, report: Record) -> None:
        if report["bound"] > self._bound:
            self._bound, self._price = report["bound"], report["price"]

    def rank(self, assessment: Assessment) -> float:
        return assessment.value

    def promising(self, view: View) -> bool | None:
        """Any prices give a true bound, so those of the postings can be tried without checking an entry."""
        if not self._rule.prices_certify:
            return None
        reading, gap = self._read(view), self.job.tuning.gap
        if self._rule.incomplete(reading):
            return False
        loads = self._rule.totals(reading)
        self._skips -= 1
        if not self._certifies(loads) and self._skips < 0:
            most_error, tries = WORTH_TRYING * gap - self._rule.estimate(reading), self._tries
            self._try_prices(
                self._rule.prices(loads, reading.shared), loads, WORTH_TRYING * gap, min(most_error, gap)
            )
            self._skips = min(self._tries // BACKING_OFF, MOST_SKIPS) * (self._tries > tries)
        return self._certifies(loads) and self._paths_are_short(view)

    def theorem_figures(self, assessment: Assessment, row: Figures, earlier: Figures) -> Figures:
        """A phase of `greedy` lasts while μ and the problem stay as they are."""
        if not isinstance(rule := self._rule, Greedy):
            return {}
        scale = rule.scale(assessment.value, assessment.shared)
        goes_on = (earlier.get("mu"), earlier.get("changes")) == (scale, row["changes"])
        return {
            "log_potential": rule.log_potential(self._totals(assessment.entries)[0], assessment.shared),
            "mu": scale,
            "phase": (number(earlier, "phase") or 0.0) + (not goes_on),
        }

    def result_parts(self, assessment: Assessment) -> ResultParts:
        ecmp, by_link = ecmp_parts(self.job.problem)
        summary = {
            "bandwidth": assessment.figures["bandwidth"],
            **ecmp,
            "restricted": self.job.problem.restricted,
        }
        return ResultParts(self.paths(assessment), summary, by_link=by_link)

    def finish(self, outcome: Outcome, assessment: Assessment) -> Outcome:
        if self.job.problem.policies is not None:
            return under_igp(outcome)
        return round_outcome(outcome, self.job) if wants_rounding(self.job.tuning) else outcome

    def _paths_are_short(self, view: View) -> bool:
        return self._rule.paths_are_short(self._read(view)) or self.settled(view)

    def _certifies(self, loads: Floats) -> bool:
        return ratio_gap(self._network.congestion(loads), self._bound) <= self.job.tuning.gap

    def _try_prices(self, price: Floats, loads: Floats, most_cut_error: float, most_error: float) -> None:
        """Try the prices as a cut, and then as they are, each unless its smoothing error is over its limit.

        The bottleneck is often one cut, and equal prices on it prove the optimum before the agents' can.
        """
        if not self.job.problem.restricted and price.any():
            cut = np.where(price >= CUT * price.max(), 1.0, 0.0)
            if smoothing_error(self._network, cut, loads) <= most_cut_error:
                self._try(cut)
        if not self._certifies(loads) and smoothing_error(self._network, price, loads) <= most_error:
            self._try(price)

    def _try(self, price: Floats) -> None:
        if (key := price.tobytes()) in self._tried:
            return
        self._tried.append(key)
        self._tries += 1
        price = sparse_price(self._network, price, self.job.tuning.gap)
        price /= paid(price, self._network.own_capacity)
        cost = least_cost(self.job.graph, self.job.everyone, price, self._all_cores)
        bound = congestion_bound(self._network, price, cost)
        if bound > self._bound:
            self._bound, self._price = bound, price


def least_congestion(problem: Problem, gap: float) -> tuple[CongestionCertifier, Assessment]:
    """Solve a prepared problem with the default rule in this thread, to answer a side question."""
    job = new_job(problem.stated, tuning_for(CONGESTION.name, gap=gap), 1)
    *_, last = solve_inline(job, certifier := CongestionCertifier(job), MOST_REFERENCE_STEPS)
    return certifier, last


_references = WeakKeyDictionary[Job, Floats]()
"""The threads of one process share a job, and so share its prices."""


def _reference_prices(job: Job, share: float) -> Floats:
    """Solve the job with the default rule, for a rule that has no prices. Its agents never see these."""
    if job not in _references:
        _, found = least_congestion(job.problem, max(share * job.tuning.gap, SMALLEST_GAP))
        _references[job] = found.price
    return _references[job]


class SegmentCertifier(CongestionCertifier):
    """One list for each demand may not reach the bound, so agents that rest have met their target."""

    def assess(self, view: View, entries: Entries, search: bool) -> Assessment:
        found = super().assess(view, entries, search)
        rests = found.complete and bool(self._bound or not found.value) and self.settled(view)
        return found._replace(holds=True, unfinished=False) if rests else found

    def promising(self, view: View) -> bool | None:
        return self.settled(view)

    def status(self, assessment: Assessment, otherwise: str) -> str:
        rested = assessment.holds and assessment.gap > self.job.tuning.gap
        return RESTED if rested else super().status(assessment, otherwise)

    def policies(self, assessment: Assessment) -> Policies:
        lists = np.vstack([entry.state.lists for entry in self._check(assessment.entries)])
        return policies_of(lists[np.argsort(lists[:, 0], kind="stable")])

    def result_parts(self, assessment: Assessment) -> ResultParts:
        parts, policies = super().result_parts(assessment), self.policies(assessment)
        summary = {**parts.summary, "steered": len(policies.start) - 1, "files": [POLICIES]}
        return parts._replace(summary=summary, tables={POLICIES: policy_table(policies, self._network)})


def _certifier_for(job: Job, earlier: Certifier | None = None) -> CongestionCertifier:
    return (SegmentCertifier if job.tuning.rule == SEGMENTS else CongestionCertifier)(job, earlier)


CERTIFIER = _certifier_for
