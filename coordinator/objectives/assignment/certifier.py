"""Certifying snapshots of the board, for equilibrium and system optimum.

The certificate is the flows' own prices. With them, the excess is what all flow pays beyond its cheapest
paths; the objective is convex, so it is within that excess of its optimum. With vehicle classes, the
objective and the excess count passenger-car equivalents, and the totals of cost and time count vehicles.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from agents.base.travel_rule import TravelRule
from agents.job import Job, new_job
from agents.wardrop.dag_rule import DagRule
from agents.wardrop.sums import expensive_flow
from billboard.board import View
from billboard.codec import number
from coordinator.objectives.assignment.outputs import class_rows, with_files
from coordinator.objectives.certifier import Assessment, Certifier, Entries, Figures, ResultParts
from coordinator.objectives.flow_certifier import FlowCertifier
from coordinator.objectives.inline_solver import solve_inline
from coordinator.objectives.validation import tuning_for
from flowmodel.arrays import Floats, sum_by
from flowmodel.errors import pluralize, some_of
from flowmodel.flows.certificate import excess_cost, paid
from flowmodel.flows.latency import beckmann, ramp_error, ramp_shares
from flowmodel.flows.pricing import link_state_at, travel
from flowmodel.flows.routing import class_loads
from flowmodel.model.paths import Paths
from flowmodel.model.plausibility import odd_travel_times, through_centroids
from flowmodel.model.roads import KNEE, MM1
from flowmodel.results.result import Outcome

FINEST_REUSE = 1e-9
"""For a finer target, the monitor repeats the agents' searches, as rounding in the loads may matter."""
MOST_ANARCHY_STEPS, COARSEST_ANARCHY_GAP = 2000, 1e-6


class _Class(NamedTuple):
    """A vehicle class, or all traffic if there are no classes."""

    pce: float
    surcharge: Floats


class AssignmentCertifier(FlowCertifier):
    def __init__(self, job: Job, earlier: Certifier | None = None) -> None:
        super().__init__(job)
        assert isinstance(self._any_rule, TravelRule)
        self._rule: TravelRule[Any] = self._any_rule
        self._selfish = not self._rule.marginal
        self._times, self._costs = travel(self._network, weighted=False), travel(self._network)
        self._timed_prices = travel(self._network, self._rule.marginal, weighted=False)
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
        paths, problem = super().paths(assessment), self.job.problem
        return paths._replace(flow=paths.flow / problem.pce[paths.commodity]) if problem.vehicles else paths

    def result_parts(self, assessment: Assessment) -> ResultParts:
        problem, paths, loads = self.job.problem, self.paths(assessment), self._totals(assessment.entries)[0]
        link_state, by_class = link_state_at(self._times, loads), self._class_loads(assessment.entries)
        time, price = link_state.price, link_state_at(self._timed_prices, loads).price
        vehicles = [own / each.pce for own, each in zip(by_class, self._classes, strict=True)]
        path_time, surcharge = paths.total(time), self._surcharges(paths)
        summary: dict[str, Any] = {
            "total_cost": assessment.figures["total_cost"],
            "total_time": sum(paid(time, own) for own in vehicles),
            "average_excess_cost": assessment.figures["average_excess_cost"],
            "expensive_share": self._expensive_share(
                paths, (path_time if self._selfish else paths.total(price)) + surcharge
            ),
        }
        if "expensive_in_dags" in assessment.figures:
            summary["expensive_in_dags"] = assessment.figures["expensive_in_dags"]
        by_link = {"time": time, "cost": link_state_at(self._costs, loads).price}
        if not self._selfish:
            by_link["marginal_toll"] = loads * link_state.slope * ramp_shares(self._times.latency, loads)
        by_commodity = {
            "time": self._mean(paths, path_time),
            "cost": self._mean(paths, path_time + surcharge),
        }
        if problem.k_paths is not None:
            summary["k_paths_by"] = "free-flow cost"
        if problem.vehicles:
            summary["classes"] = class_rows(problem, self.job.routable, vehicles, time)
            by_link |= {
                f"flow_{each.name}": own
                for each, own in zip(problem.vehicles, vehicles, strict=True)
                if each.name
            }
        crossing = through_centroids(problem, loads, problem.demand_loads * self.job.routable)
        return ResultParts(
            paths, summary, by_commodity, (*self._saturation_warnings(loads), *crossing), by_link, loads
        )

    def implausible(self, loads: Floats) -> str:
        problem, cost = self.job.problem, link_state_at(self._costs, loads).price
        return odd_travel_times(problem, loads, cost)

    def finish(self, outcome: Outcome, assessment: Assessment) -> Outcome:
        options, warnings = self.job.tuning.options, list(outcome.summary["warnings"])
        anarchy = self._anarchy(assessment, warnings) if options["price_of_anarchy"] else {}
        outcome = replace(outcome, summary={**outcome.summary, **anarchy, "warnings": warnings})
        return with_files(outcome, self.job.problem, options["skims"], options["select_link"])

    @cached_property
    def _classes(self) -> list[_Class]:
        problem = self.job.problem
        roads = (own.network.roads for own, _ in problem.per_class())
        pces = [each.pce for each in problem.vehicles] or [1.0]
        return [_Class(pce, own.surcharge) for pce, own in zip(pces, roads, strict=True) if own is not None]

    def _class_loads(self, entries: Entries) -> Floats:
        """Return a row of loads for each class."""
        loads = self._totals(entries)[0]
        if not self.job.problem.vehicles:
            return loads[None]
        found = np.zeros((len(self._classes), len(loads)))
        for slot, entry in enumerate(self._check(entries)):
            if entry.state is not None:
                found += class_loads(entry.state.routing(), self.job.group(slot))
        return found

    def _surcharges(self, paths: Paths) -> Floats:
        """Return what each path costs its class beyond its time."""
        found, of_path = np.zeros(len(paths.flow)), self.job.problem.vehicle_of[paths.commodity]
        for at, each in enumerate(self._classes):
            if each.surcharge.any():
                found[of_path == at] = (
                    paths if len(self._classes) == 1 else paths.take(of_path == at)
                ).total(each.surcharge)
        return found

    def _assess_afresh(self, entries: Entries, gap: float | None = None) -> Assessment:
        (loads, complete), tuning = self._totals(entries), self.job.tuning
        classes = list(zip(self._classes, by_class := self._class_loads(entries), strict=True))
        time = link_state_at(self._times, loads).price
        timed_price = link_state_at(self._timed_prices, loads).price
        price = link_state_at(self._rule.curves, loads).price
        surcharge = sum(paid(each.surcharge, own) for each, own in classes)
        cost, total = paid(timed_price, loads) + surcharge, paid(time, loads) + surcharge
        value = beckmann(self._times.latency, loads) + surcharge if self._selfish else total
        if not complete:
            return Assessment(entries, False, False, value, 0.0, np.inf, price, {}, {})
        ours = by_class if self.job.problem.vehicles else None
        excess = (
            excess_cost(self.job.graph, self.job.everyone, price, loads, ours, self._all_cores)
            if gap is None
            else gap * cost
        )
        gap, bound = excess / cost if cost > 0 else 0.0, value - excess
        bound -= 0.0 if self._selfish else ramp_error(self._times.latency, loads)
        by_vehicle = sum(paid(time + each.surcharge, own) / each.pce for each, own in classes)
        figures = {"potential": value, "total_cost": by_vehicle, "average_excess_cost": excess / self._routed}
        figures |= {"pce_cost": total} if self.job.problem.vehicles else {}
        holds = gap <= tuning.gap
        if isinstance(self._rule, DagRule):
            margin = tuning.options["delta"] * cost / self._routed
            expensive = sum(
                expensive_flow(self.job.graph, self.job.group(slot), entry.state, price, margin)
                for slot, entry in enumerate(self._check(entries))
            )
            figures["expensive_in_dags"] = min(expensive / self._routed, gap / tuning.options["delta"])
            holds &= figures["expensive_in_dags"] <= tuning.options["epsilon"]
        return Assessment(entries, True, holds, value, max(bound, 0.0), gap, price, figures, {})

    def _mean(self, paths: Paths, per_path: Floats) -> Floats:
        """Return each commodity's mean of a quantity over its travellers, or NaN if it has none."""
        count = len(self.job.problem.demands)
        routed = paths.routed(count)
        return sum_by(paths.commodity, paths.flow * per_path, count) / np.where(routed > 0, routed, np.nan)

    def _expensive_share(self, paths: Paths, price: Floats) -> float:
        """`price` is that of each path."""
        flow = paths.flow * self.job.problem.pce[paths.commodity]
        margin = self.job.tuning.options["delta"] * paid(price, flow) / self._routed
        return float(flow[price > self._mean(paths, price)[paths.commodity] + margin].sum()) / self._routed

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
                    costs = [
                        each.figures.get("pce_cost", each.figures["total_cost"]) for each in (selfish, best)
                    ]
                    ratio = costs[0] / costs[1] if costs[1] else 1.0
                    return {"price_of_anarchy": ratio, "equilibrium_cost": costs[0], "optimum_cost": costs[1]}
        warnings.append("there is no price of anarchy, as one of its two solutions fell short of the target")
        return {"price_of_anarchy": None}


CERTIFIER = AssignmentCertifier
