"""Certifying snapshots of the board, for equilibrium and system optimum.

The certificate is the flows' own prices. With them, the excess is what all flow pays beyond its cheapest
paths; the objective is convex, so it is within that excess of its optimum.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from agents.base.travel_rule import TravelRule
from agents.job import Job, new_job
from agents.wardrop.dag_rule import DagRule
from agents.wardrop.sums import expensive_flow
from billboard.board import View
from coordinator.objectives.certifier import Assessment, Certifier, Entries, ResultParts
from coordinator.objectives.flow_certifier import FlowCertifier
from coordinator.objectives.inline_solver import solve_inline
from coordinator.objectives.validation import tuning_for
from flowmodel.arrays import Floats, sum_by
from flowmodel.errors import pluralize, some_of
from flowmodel.flows.certificate import excess_cost, paid
from flowmodel.flows.latency import beckmann
from flowmodel.flows.pricing import market_at, travel
from flowmodel.model.paths import Paths
from flowmodel.model.plausibility import odd_travel_times, through_centroids, unrouted
from flowmodel.model.roads import KNEE, MM1
from flowmodel.results.result import Outcome

FINEST_REUSE = 1e-9
"""For a finer target, the monitor repeats the agents' searches, as rounding in the loads may matter."""
MOST_ANARCHY_STEPS, COARSEST_ANARCHY_GAP = 2000, 1e-6


class AssignmentCertifier(FlowCertifier):
    def __init__(self, job: Job, earlier: Certifier | None = None) -> None:
        super().__init__(job)
        assert isinstance(self._any_rule, TravelRule)
        self._rule: TravelRule[Any] = self._any_rule
        self._costs, self._selfish = travel(self._network), job.tuning.objective == "equilibrium"
        self._routed = float(job.everyone.demand.sum()) or 1.0
        self._latest: Assessment | None = None

    def assess(self, view: View, entries: Entries, search: bool) -> Assessment:
        """No certificate carries over from other flows, so each new snapshot takes one search per source."""
        if self._latest is None or self._latest.entries != entries:
            self._latest = self._assess_afresh(entries)
        return self._latest

    def look(self, view: View, entries: Entries) -> Assessment:
        """Take the gap from the agents' searches if those were at the loads of these very entries."""
        loads, complete = self._totals(entries)
        if complete and self.job.tuning.gap >= FINEST_REUSE:
            gap = self._rule.certified_gap(self._read(view), loads)
            if gap is not None:
                return self._assess_afresh(entries, gap)
        return self.assess(view, entries, search=True)

    def promising(self, view: View) -> bool:
        return self._rule.promising(self._read(view))

    def rank(self, assessment: Assessment) -> float:
        return assessment.gap

    def result_parts(self, assessment: Assessment) -> ResultParts:
        paths, loads = self.paths(assessment), self._totals(assessment.entries)[0]
        cost = market_at(self._costs, loads).price
        time = market_at(travel(self._network, weighted=False), loads).price
        summary: dict[str, Any] = {
            "total_cost": assessment.figures["total_cost"],
            "total_time": paid(time, loads),
            "average_excess_cost": assessment.figures["average_excess_cost"],
            "expensive_share": self._expensive_share(paths, assessment.price, loads),
        }
        if "expensive_in_dags" in assessment.figures:
            summary["expensive_in_dags"] = assessment.figures["expensive_in_dags"]
        by_link = {"time": time, "cost": cost}
        if not self._selfish:
            by_link["marginal_toll"] = loads * market_at(self._costs, loads).slope
        by_commodity = {"time": self._mean(paths, time), "cost": self._mean(paths, cost)}
        problem = self.job.problem
        if problem.k_paths is not None:
            summary["k_paths_by"] = "free-flow cost"
        crossing = through_centroids(problem, loads, problem.demands.amount * self.job.routable)
        return ResultParts(
            paths, summary, by_commodity, (*self._saturation_warnings(loads), *crossing), by_link
        )

    def implausible(self, loads: Floats) -> str:
        problem, cost = self.job.problem, market_at(self._costs, loads).price
        return unrouted(problem, self.job.routable) or odd_travel_times(problem, loads, cost)

    def finish(self, outcome: Outcome, assessment: Assessment) -> Outcome:
        if not self.job.tuning.options["price_of_anarchy"]:
            return outcome
        warnings = list(outcome.summary["warnings"])
        return replace(
            outcome, summary={**outcome.summary, **self._anarchy(assessment, warnings), "warnings": warnings}
        )

    def _assess_afresh(self, entries: Entries, gap: float | None = None) -> Assessment:
        (loads, complete), tuning = self._totals(entries), self.job.tuning
        price = market_at(self._rule.curves, loads).price
        cost, total = paid(price, loads), paid(market_at(self._costs, loads).price, loads)
        value = beckmann(self._costs.latency, loads) if self._selfish else total
        if not complete:
            return Assessment(entries, False, False, value, 0.0, np.inf, price, {}, {})
        excess = excess_cost(self.job.graph, self.job.everyone, price, loads) if gap is None else gap * cost
        gap = excess / cost if cost else 0.0
        figures = {"potential": value, "total_cost": total, "average_excess_cost": excess / self._routed}
        holds = gap <= tuning.gap
        if isinstance(self._rule, DagRule):
            margin = tuning.options["delta"] * cost / self._routed
            expensive = sum(
                expensive_flow(self.job.graph, self.job.group(slot), entry.state, price, margin)
                for slot, entry in enumerate(self._check(entries))
            )
            figures["expensive_in_dags"] = min(expensive / self._routed, gap / tuning.options["delta"])
            holds &= figures["expensive_in_dags"] <= tuning.options["epsilon"]
        return Assessment(entries, True, holds, value, max(value - excess, 0.0), gap, price, figures, {})

    def _mean(self, paths: Paths, per_link: Floats) -> Floats:
        """Return each commodity's mean of a quantity over its travellers, or NaN if it has none."""
        count = len(self.job.problem.demands)
        routed, total = (
            paths.routed(count),
            sum_by(paths.commodity, paths.flow * paths.total(per_link), count),
        )
        return total / np.where(routed > 0, routed, np.nan)

    def _expensive_share(self, paths: Paths, price: Floats, loads: Floats) -> float:
        margin = self.job.tuning.options["delta"] * paid(price, loads) / self._routed
        expensive = paths.total(price) > self._mean(paths, price)[paths.commodity] + margin
        return float(paths.flow[expensive].sum()) / self._routed

    def _saturation_warnings(self, loads: Floats) -> list[str]:
        network = self._network
        assert network.roads is not None
        full = np.flatnonzero((network.roads.form == MM1) & (network.utilization(loads) > KNEE))
        names = some_of((network.ids[link] for link in full), len(full))
        return [
            f"overload: delay is understated on {pluralize(len(full), 'link')} over {KNEE:.1%} full: {names}"
        ] * bool(len(full))

    def _anarchy(self, assessment: Assessment, warnings: list[str]) -> dict[str, float | None]:
        """Solve for the other objective too, finely: an equilibrium's total cost settles slowly."""
        if assessment.holds:
            gap = min(self.job.tuning.gap, COARSEST_ANARCHY_GAP)
            tuning = tuning_for("system-optimum" if self._selfish else "equilibrium", gap=gap)
            job = new_job(self.job.problem, tuning, 1)
            for other in solve_inline(job, AssignmentCertifier(job), MOST_ANARCHY_STEPS):
                if other.holds:
                    selfish, best = (assessment, other) if self._selfish else (other, assessment)
                    costs = selfish.figures["total_cost"], best.figures["total_cost"]
                    ratio = costs[0] / costs[1] if costs[1] else 1.0
                    return {"price_of_anarchy": ratio, "equilibrium_cost": costs[0], "optimum_cost": costs[1]}
        warnings.append("there is no price of anarchy, as one of its two solutions fell short of the target")
        return {"price_of_anarchy": None}


CERTIFIER = AssignmentCertifier
