"""Certifying snapshots of the board, for max-min fairness. The rates are their own certificate."""

from typing import Any

import numpy as np

from agents.fair.rate_rule import RateRule, Rates
from agents.job import Job
from billboard.board import Entry, View
from billboard.codec import encode
from coordinator.objectives.baseline import ecmp_parts
from coordinator.objectives.certifier import Assessment, Certifier, Entries, ResultParts
from coordinator.objectives.priorities import priority_column, priority_rows
from flowmodel.arrays import Floats, sum_by
from flowmodel.flows.sharing import rates_of, trim
from flowmodel.model.paths import Paths


class FairCertifier(Certifier):
    def __init__(self, job: Job, earlier: Certifier | None = None) -> None:
        super().__init__(job)
        assert isinstance(self._any_rule, RateRule)
        self._rule, self._price = self._any_rule, np.zeros(len(job.problem.network.ids))
        self.gap_shows_progress = job.tuning.rule != "exact"

    def assess(self, view: View, entries: Entries, search: bool) -> Assessment:
        """A snapshot that overloads a link, as one may just after its capacity was cut, is not complete."""
        rule, states = self._rule, self._states(entries)
        if states is None or not rule.fits(flow := rule.in_force(states)):
            return Assessment(entries, False, False, 0.0, None, np.inf, self._price, {}, {})
        gap, level = rule.fairness_gap(flow), rates_of(rule.sharing, flow) / rule.sharing.weight
        figures = {"potential": float(level.min()) if len(level) else 0.0}
        unfinished = self.job.tuning.rule == "exact" and len(level) > np.count_nonzero(states[0].notes >= 0)
        holds = gap <= self.job.tuning.gap and not unfinished
        # A priority runs until it rests by itself, so that its rates do not depend on the less important.
        found = Assessment(entries, True, holds, float(flow.sum()), None, gap, self._price, figures, {})
        return found._replace(unfinished=holds and rule.tiers.count > 1 and not self.settled(view))

    def repair_entries(self, view: View, entries: Entries) -> Entries:
        rule, (states, flow) = self._rule, self._fitting(entries)
        return {
            slot: Entry(encode(rule.entry(slot, state._replace(flow=flow[rule.tunnels(slot)]))))
            for slot, state in enumerate(states)
        }

    def rank(self, assessment: Assessment) -> float:
        return assessment.gap

    def result_parts(self, assessment: Assessment) -> ResultParts:
        sharing, demands = self._rule.sharing, self.job.problem.demands
        states, paths = self._states(assessment.entries), self.paths(assessment)
        assert states is not None
        rate = rates_of(sharing, paths.flow)
        sated = rate >= sharing.ceiling * (1 - self.job.tuning.gap)
        ecmp, by_link = ecmp_parts(self.job.problem)
        summary: dict[str, Any] = {
            "routed": assessment.value,
            "least_level": assessment.figures["potential"],
            "sated": int(sated.sum()),
        }
        if self.job.tuning.rule == "waterfill":
            summary["iterations"] = int(states[0].notes.sum())
        if demands.classes is not None:
            values = sum_by(self._rule.tiers.tier_of, rate, self._rule.tiers.count).tolist()
            figures = [
                (value, None, gap) for value, gap in zip(values, self._rule.gaps(paths.flow), strict=True)
            ]
            summary["priorities"] = priority_rows(demands, figures)
        weight = demands.column("weight", 1.0)
        columns = {"weight": weight, "level": paths.routed(len(demands)) / weight, **priority_column(demands)}
        return ResultParts(paths, summary | ecmp, columns, by_link=by_link)

    def congestion(self, assessment: Assessment) -> float:
        network = self.job.problem.network.stated
        return network.congestion(self.paths(assessment).loads(len(network.ids)))

    def paths(self, assessment: Assessment) -> Paths:
        sharing, states = self._rule.sharing, self._states(assessment.entries)
        assert states is not None
        commodity = self.job.everyone.commodity[sharing.member]
        return Paths(commodity, self._rule.in_force(states), sharing.start, sharing.links)

    def _carried(self, assessment: Assessment) -> float:
        return assessment.value if assessment.complete else float(self._fitting(assessment.entries)[1].sum())

    def _fitting(self, entries: Entries) -> tuple[list[Rates], Floats]:
        """Return valid states made from any entries, and as much of their flow as fits the links."""
        rule = self._rule
        states = [
            rule.repair_state(slot, entries.get(slot, Entry()).decode()) for slot in range(self.job.slots)
        ]
        return states, trim(rule.sharing, rule.in_force(states))

    def _states(self, entries: Entries) -> list[Rates] | None:
        return self._rule.states([entries.get(slot, Entry()).decode() for slot in range(self.job.slots)])


CERTIFIER = FairCertifier
