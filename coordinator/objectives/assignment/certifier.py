"""Certifying snapshots of the board, for equilibrium and system optimum.

The certificate is the flows' own prices. With them, the excess is what all flow pays beyond its cheapest
paths; the objective is convex, so it is within that excess of its optimum. With vehicle classes, the
objective and the excess count passenger-car equivalents, and the totals of cost and time count vehicles.

Under elastic demand the objective is less what the trips are worth, and the gap also counts the cost of the
trips by which each pair misses its demand function.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from agents.base.travel_rule import TravelRule
from agents.job import Job, new_job
from agents.wardrop.dag_rule import DagRule
from agents.wardrop.sums import expensive_flow
from billboard.board import View
from billboard.codec import number
from coordinator.objectives.assignment.outputs import with_files
from coordinator.objectives.assignment.parts import classes_of, result_parts
from coordinator.objectives.certifier import Assessment, Certifier, Entries, Figures, ResultParts
from coordinator.objectives.flow_certifier import FlowCertifier
from coordinator.objectives.inline_solver import solve_inline
from coordinator.objectives.validation import tuning_for
from flowmodel.arrays import Floats
from flowmodel.flows.certificate import excess_cost, paid, paid_by
from flowmodel.flows.elastic import road_mask, shortfall_of
from flowmodel.flows.latency import beckmann, ramp_error
from flowmodel.flows.pricing import link_state_at, travel
from flowmodel.flows.routing import class_loads
from flowmodel.model.paths import Paths
from flowmodel.model.plausibility import odd_travel_times
from flowmodel.results.result import Outcome

FINEST_REUSE = 1e-9
"""For a finer target, the monitor repeats the agents' searches, as rounding in the loads may matter."""
MOST_ANARCHY_STEPS, COARSEST_ANARCHY_GAP = 2000, 1e-6


class AssignmentCertifier(FlowCertifier):
    def __init__(self, job: Job, earlier: Certifier | None = None) -> None:
        super().__init__(job)
        assert isinstance(self._any_rule, TravelRule)
        self._rule: TravelRule[Any] = self._any_rule
        self._selfish = not self._rule.marginal
        routed = self._rule.job.problem
        self._times = travel(routed.network, weighted=False)
        self._timed_prices = travel(routed.network, self._rule.marginal, weighted=False)
        self._classes = classes_of(routed)
        self._is_road = road_mask(routed)
        self._latest: Assessment | None = None

    def assess(self, view: View, entries: Entries, search: bool) -> Assessment:
        """No certificate carries over from other flows, so each new snapshot takes one search per source."""
        if self._latest is None or self._latest.entries != entries:
            self._latest = self._assess_afresh(entries)
        return self._latest

    def look(self, view: View, entries: Entries) -> Assessment:
        """Take the gap from the agents' searches if those were at the loads of these very entries."""
        loads, complete = self._totals(entries)
        if complete and self.job.tuning.gap >= FINEST_REUSE and not self.job.problem.elasticity:
            gap = self._rule.certified_gap(self._read(view), loads)
            if gap is not None:
                return self._assess_afresh(entries, gap)
        return self.assess(view, entries, search=True)

    def theorem_figures(self, assessment: Assessment, row: Figures, earlier: Figures) -> Figures:
        """The rounds between two rows count as outside a δ-ε-equilibrium unless both rows are inside."""
        if not isinstance(self._rule, DagRule):
            return {}
        expensive = max(each.get("expensive_in_dags", np.inf) for each in (row, earlier))
        rounds = row["rounds"] - (number(earlier, "rounds") or 0.0)
        outside = rounds * (expensive > self.job.tuning.options["epsilon"])
        return {"rounds_outside": (number(earlier, "rounds_outside") or 0.0) + outside}

    def promising(self, view: View) -> bool | None:
        return self._rule.promising(self._read(view))

    def rank(self, assessment: Assessment) -> float:
        return assessment.gap

    def paths(self, assessment: Assessment) -> Paths:
        return self._in_vehicles(super().paths(assessment))

    def result_parts(self, assessment: Assessment) -> ResultParts:
        paths = self._in_vehicles(self._routed_paths(assessment))
        if self.job.problem.elasticity:
            paths = paths.take(self._is_road[paths.links[paths.start[:-1]]])
        loads, by_class = self._driven(assessment.entries)
        return result_parts(self.job, self._rule.transform, assessment.figures, paths, loads, by_class)

    def implausible(self, loads: Floats) -> str:
        return odd_travel_times(self.job.problem, loads, link_state_at(travel(self._network), loads).price)

    def finish(self, outcome: Outcome, assessment: Assessment) -> Outcome:
        options, warnings = self.job.tuning.options, list(outcome.summary["warnings"])
        anarchy = self._anarchy(assessment, warnings) if options["price_of_anarchy"] else {}
        outcome = replace(outcome, summary={**outcome.summary, **anarchy, "warnings": warnings})
        return with_files(outcome, self.job.problem, options["skims"], options["select_link"])

    def _in_vehicles(self, paths: Paths) -> Paths:
        problem = self.job.problem
        return paths._replace(flow=paths.flow / problem.pce[paths.commodity]) if problem.vehicles else paths

    def _driven(self, entries: Entries) -> tuple[Floats, Floats]:
        """Return the loads without those who stay at home, and a row of such loads for each class."""
        loads = self._totals(entries)[0] * self._is_road
        if not self.job.problem.vehicles:
            return loads, loads[None]
        found = np.zeros((len(self._classes), len(loads)))
        for slot, entry in enumerate(self._check(entries)):
            if entry.state is not None:
                found += class_loads(entry.state.routing(), self._rule.job.group(slot))
        return loads, found * self._is_road

    def _assess_afresh(self, entries: Entries, gap: float | None = None) -> Assessment:
        (totals, complete), tuning, job = self._totals(entries), self.job.tuning, self._rule.job
        loads, by_class = self._driven(entries)
        classes = list(zip(self._classes, by_class, strict=True))
        time = link_state_at(self._times, loads).price
        timed_price = link_state_at(self._timed_prices, loads).price
        price = link_state_at(self._rule.curves, loads).price
        real_price = self._rule.transform.on_real_links(price)
        surcharge = sum(paid(each.surcharge, own) for each, own in classes)
        cost, total = paid(timed_price, loads) + surcharge, paid(time, loads) + surcharge
        value = beckmann(self._times.latency, loads) + surcharge if self._selfish else total
        if not complete:
            return Assessment(entries, False, False, value, 0.0, np.inf, real_price, {}, {})
        ours = by_class if job.problem.vehicles else None
        trips = float(job.everyone.demand.sum() - totals[~self._is_road].sum()) or 1.0
        if job.problem.elasticity:
            short = shortfall_of(
                self._rule.transform, job.graph, job.everyone, price, totals, self._all_cores
            )
            excess = max(paid_by(job.everyone, price, loads, ours) - short.least, 0.0)
            value, missed = value - short.worth, excess + short.misfit
            bound = value - excess - short.loss
        else:
            missed = excess = (
                excess_cost(job.graph, job.everyone, price, loads, ours, self._all_cores)
                if gap is None
                else gap * cost
            )
            ramps = 0.0 if self._selfish else ramp_error(self._times.latency, loads)
            bound = max(value - excess - ramps, 0.0)
        gap = missed / cost if cost > 0 else np.inf if missed else 0.0
        by_vehicle = sum(paid(time + each.surcharge, own) / each.pce for each, own in classes)
        figures = {"potential": value, "total_cost": by_vehicle, "average_excess_cost": excess / trips}
        figures |= {"pce_cost": total} if job.problem.vehicles else {}
        holds = gap <= tuning.gap
        if isinstance(self._rule, DagRule):
            margin = tuning.options["delta"] * cost / trips
            expensive = sum(
                expensive_flow(job.graph, job.group(slot), entry.state, price, margin)
                for slot, entry in enumerate(self._check(entries))
            )
            figures["expensive_in_dags"] = min(expensive / trips, gap / tuning.options["delta"])
            holds &= figures["expensive_in_dags"] <= tuning.options["epsilon"]
        return Assessment(entries, True, holds, value, bound, gap, real_price, figures, {})

    def _anarchy(self, assessment: Assessment, warnings: list[str]) -> dict[str, float | None]:
        """Solve for the other objective too, finely: an equilibrium's total cost settles slowly."""
        if assessment.holds:
            gap = min(self.job.tuning.gap, COARSEST_ANARCHY_GAP)
            tuning = tuning_for("system-optimum" if self._selfish else "equilibrium", gap=gap)
            job = new_job(self.job.problem, tuning, 1)
            for other in solve_inline(job, AssignmentCertifier(job), MOST_ANARCHY_STEPS):
                if other.holds:
                    selfish, best = (assessment, other) if self._selfish else (other, assessment)
                    costs = [
                        each.figures.get("pce_cost", each.figures["total_cost"]) for each in (selfish, best)
                    ]
                    ratio = costs[0] / costs[1] if costs[1] else 1.0
                    return {"price_of_anarchy": ratio, "equilibrium_cost": costs[0], "optimum_cost": costs[1]}
        warnings.append("there is no price of anarchy, as one of its two solutions fell short of the target")
        return {"price_of_anarchy": None}


CERTIFIER = AssignmentCertifier
