"""Certifying admission, by the paper's primal solution: the prices x and each request's surplus."""

import math
from typing import Any

import numpy as np

from agents.admission.book import SLACK, Book
from agents.admission.rule import Admission
from agents.job import Job
from billboard.board import View
from coordinator.objectives.certifier import Assessment, Certifier, Entries, ResultParts
from flowmodel.arrays import Floats
from flowmodel.errors import pluralize, some_of
from flowmodel.flows.certificate import ratio_gap
from flowmodel.formats.request_rows import machines_text, request_at
from flowmodel.model.requests import ACCEPTED, REASONS, UNDECIDED, Decisions, in_sequence, measure


class AdmissionCertifier(Certifier):
    may_rest_short = False
    """A request can be undecided only until its agent notices, even if that agent is idle just now."""

    def __init__(self, job: Job, earlier: Certifier | None = None) -> None:
        super().__init__(job)
        assert isinstance(self._any_rule, Admission)
        assert job.problem.requests is not None
        self.rule, self._requests, self._network = self._any_rule, job.problem.requests, job.problem.network
        self._kept: Book | None = None
        self._capacities = [self._network.capacity, *(capacity for _, capacity in self.rule.final.capacities)]

    def assess(self, view: View, entries: Entries, search: bool) -> Assessment:
        decisions, book = self._decided(entries)
        benefit, count = self._requests.benefit, len(decisions.verdict)
        value = math.fsum(benefit[:count][decisions.verdict == ACCEPTED])
        price = (book.pages.price * book.pages.measure[:, None]).sum(axis=0)
        bound = float(
            min((price * self._network.capacity).sum() + self._surplus(decisions).sum(), benefit.sum())
        )
        greatest = np.max(self._capacities, axis=0)
        overbooking = float((book.pages.load.max(axis=0) / np.where(greatest > 0, greatest, np.inf)).max())
        figures = {
            "potential": bound,
            "decided": float(count),
            "overbooking": overbooking,
            "beta": self.beta(count),
        }
        gap = ratio_gap(bound, value)
        return Assessment(entries, True, count == len(benefit), value, bound, gap, price, figures, {})

    def beta(self, count: int) -> float:
        """Return Theorem 2's bound on load over capacity after that many requests, in units that suit it."""
        requests, capacities = self._requests, np.concatenate(self._capacities)
        if self.job.tuning.rule == "strict" or not count or not capacities.any():
            return 1.0
        links, usage = len(self._network.ids), np.append(requests.usage[: requests.first_machine[count]], 1.0)
        spans = measure(requests.start[:count], requests.end[:count], requests.time_scale)
        unit = min(capacities[capacities > 0].min(), self.job.problem.demands.amount[:count].min())
        ratios = [capacities.max() / unit, 3 * SLACK * links**2, 2 * links**2]
        ratios += [each.max() / each.min() for each in (requests.benefit[:count], spans, usage, usage)]
        return SLACK * float(np.logaddexp2(0.0, np.log2(ratios).sum()))

    def repair_entries(self, view: View, entries: Entries) -> Entries:
        return entries

    def _carried(self, assessment: Assessment) -> float:
        verdict = self._decided(assessment.entries)[0].verdict
        return float(self.job.problem.demands.amount[: len(verdict)][verdict == ACCEPTED].sum())

    def rank(self, assessment: Assessment) -> float:
        return -assessment.figures["decided"]

    def congestion(self, assessment: Assessment) -> float:
        return assessment.figures["overbooking"]

    def implausible(self, loads: Floats) -> str:
        """A run may have had few requests or none so far."""
        return ""

    def result_parts(self, assessment: Assessment) -> ResultParts:
        (decisions, book) = self._decided(assessment.entries)
        problem = self.job.problem
        requests = self._requests
        count, demand = len(requests.ids), problem.demands.amount
        verdict = np.append(decisions.verdict, np.full(count - len(decisions.verdict), UNDECIDED))
        paths = decisions.paths._replace(flow=decisions.paths.flow * demand[decisions.paths.commodity])
        machines = np.full(count, "", object)
        for number in np.flatnonzero(np.diff(requests.first_machine)):
            machines[number] = machines_text(request_at(problem, int(number)), self._network)
        summary: dict[str, Any] = {
            "routed": float(paths.flow.sum()),
            "requests": count,
            "accepted": int(np.count_nonzero(verdict == ACCEPTED)),
            "undecided": count - len(decisions.verdict),
            "overbooking": assessment.figures["overbooking"],
            "beta": assessment.figures["beta"],
            "time_scale": requests.time_scale,
        }
        columns = {
            "id": np.array(requests.ids, object),
            "benefit": requests.benefit,
            "start": requests.start,
            "end": np.where(requests.end < np.inf, requests.end, np.nan),
            "machines": machines,
            "reason": np.array(REASONS, object)[verdict],
            "surplus": self._surplus(decisions),
        }
        peak, greatest = book.pages.load.max(axis=0), np.max(self._capacities, axis=0)
        by_link, tables = {"greatest_capacity": greatest}, {"prices.csv": _price_rows(book)}
        return ResultParts(
            paths, summary, columns, self._warnings(assessment, peak, greatest), by_link, peak, tables
        )

    def _warnings(self, assessment: Assessment, peak: Floats, greatest: Floats) -> tuple[str, ...]:
        found, capacity, figures = [], self._network.capacity, assessment.figures
        if self.job.tuning.rule == "primal-dual":
            found.append(
                f"primal-dual may book a link up to β = {figures['beta']:.4g} times its capacity, and reached"
                f" {figures['overbooking']:.4g} times; --rule strict never overbooks"
            )
        if len(cut := np.flatnonzero((capacity < greatest) & (peak > capacity))):
            names = some_of((self._network.ids[link] for link in cut), len(cut))
            found.append(f"promises stand on {pluralize(len(cut), 'link')} since cut below them: {names}")
        return tuple(found)

    def _surplus(self, decisions: Decisions) -> Floats:
        """Return the surpluses. A request that is undecided, or met narrower links, has its whole benefit."""
        surplus, count = self._requests.benefit.copy(), len(decisions.surplus)
        narrower = [until for until, then in decisions.capacities if (then < self._network.capacity).any()]
        since = max(narrower, default=0)
        surplus[since:count] = decisions.surplus[since:]
        return surplus

    def _decided(self, entries: Entries) -> tuple[Decisions, Book]:
        parts = [
            self.rule.final,
            *self.rule.decided({slot: entry.decode() for slot, entry in entries.items()}),
        ]
        decisions, counts = in_sequence(parts), np.cumsum([0, *(len(part.verdict) for part in parts)])
        if self._kept is None or self._kept.count > len(decisions.verdict):
            self._kept = Book(self.job.problem)
        for part, first in zip(parts, counts, strict=False):
            if first == self._kept.count:
                self._kept.enter(part)
        return decisions, self._kept


def _price_rows(book: Book) -> dict[str, Floats]:
    """Return one row for each stretch of time through which a link's price is steady and not 0."""
    price, spans = book.pages.price.T, len(book.pages.measure)
    begins = np.flatnonzero(np.diff(price, prepend=np.nan) != 0)
    total = np.add.reduceat((price * book.pages.measure).ravel(), begins)
    ends = (np.append(begins[1:], price.size) - 1) % spans + 1
    rows = {
        "link": begins // spans,
        "start": book.cuts[begins % spans],
        "end": book.cuts[ends],
        "price": total,
    }
    return {name: column[total > 0] for name, column in rows.items()}


CERTIFIER = AdmissionCertifier
