"""Certifying snapshots of the board, for least cost.

For any prices, no routing that fits costs less than Σ demand × distance − Σ price × room, where distances go
by cost + price. Prices may instead prove that no routing fits, as they bound the congestion.
"""

from dataclasses import replace

import numpy as np

from agents.descent.controls import Controls
from agents.descent.cost import FIT, CostDescent
from agents.job import Job
from billboard.board import View
from billboard.codec import Record
from coordinator.objectives.baseline import ecmp_parts
from coordinator.objectives.certifier import INFEASIBLE, Assessment, Certifier, Entries, ResultParts
from coordinator.objectives.congestion import CONGESTION
from coordinator.objectives.congestion.certifier import least_congestion
from coordinator.objectives.cost.link_costs import cost_basis
from coordinator.objectives.flow_certifier import FlowCertifier
from flowmodel.arrays import Floats
from flowmodel.errors import some_of
from flowmodel.flows.certificate import congestion_bound, least_cost, paid, ratio_gap
from flowmodel.flows.routing import prune, unfold
from flowmodel.flows.trimming import shares_that_fit, trimmed_flows
from flowmodel.model.paths import Paths, join_paths
from flowmodel.model.plausibility import odd_throughput
from flowmodel.results.result import Outcome

SUSPECT_LEAD, DECIDING_GAPS = 10.0, (1e-3, 3e-5, 1e-6, 1e-9)
"""The demand may not fit if the bound leads the value by this many times the overload, or if the agents stall
on flows that do not fit."""
UNFIT_RANK = 1e200
"""Any routing that fits is better than one that does not."""


class CostCertifier(FlowCertifier):
    """The certificate is a set of link prices. This remembers the best that it has seen."""

    def __init__(self, job: Job, earlier: Certifier | None = None) -> None:
        super().__init__(job)
        assert isinstance(self._any_rule, CostDescent)
        self._rule: CostDescent = self._any_rule
        self._limit: float = job.tuning.options["max_utilization"]
        self._bound, self._price, self._tried = -np.inf, np.zeros(self._rule.link_count), b""
        self._decided = False
        self._needed: float | None = None
        """The congestion that the prices prove, once that is over the limit."""

    def assess(self, view: View, entries: Entries, search: bool) -> Assessment:
        """While the flows do not fit, the gap also has their overload and the target added to it."""
        (loads, complete), rule, target = self._totals(entries), self._rule, self.job.tuning.gap
        value, fits, shared = paid(rule.cost, loads), rule.fits(loads), self.job.shared(view.shared)
        settled = self._needed is not None or (fits and ratio_gap(value, self._bound) <= target)
        opening = not fits and "multipliers" not in shared  # A search would only take a core from the agents.
        if complete and not settled and (not opening if search else self._bound < 0):
            self._try(rule.prices(loads, shared), loads, value)
        congestion, bound = self._network.congestion(loads), max(self._bound, 0.0)
        if search and complete and not fits and self._needed is None:
            leads = ratio_gap(bound, value) > SUSPECT_LEAD * (congestion / self._limit - 1)
            if not self._decided and (leads or Controls.read(shared).stalled):
                self._decide_whether_it_fits()
        bound = min(bound, value) if fits and complete else bound
        gap = ratio_gap(value, bound) + (0.0 if fits else target + congestion / self._limit - 1)
        gap, hopeless = gap if complete and self._needed is None else np.inf, self._needed is not None
        figures = {"potential": rule.potential(loads, shared), "congestion": congestion}
        proof = {"bound": self._bound, "needed": self._needed}
        holds, stated = fits and gap <= target, None if hopeless else bound
        if hopeless and complete:  # Its result has only what fits, and so must its figures.
            value = paid(rule.cost, self._trimmed(entries, loads).loads(len(loads)))
        found = Assessment(entries, complete, holds, value, stated, gap, self._price, figures, shared)
        return found._replace(hopeless=hopeless and complete, proof=proof)

    def adopt(self, report: Record) -> None:
        proof = report["proof"]
        if self._needed is None and (proof["needed"] is not None or proof["bound"] > self._bound):
            self._bound, self._needed, self._price = proof["bound"], proof["needed"], report["price"]

    def rank(self, assessment: Assessment) -> float:
        fits = self._rule.fits(self._totals(assessment.entries)[0])
        return assessment.value if fits else UNFIT_RANK * assessment.figures["congestion"]

    def promising(self, view: View) -> bool:
        return self._rule.certifying(self._read(view))

    def status(self, assessment: Assessment, otherwise: str) -> str:
        return INFEASIBLE if assessment.hopeless else super().status(assessment, otherwise)

    def result_parts(self, assessment: Assessment) -> ResultParts:
        """Flows that do not fit are trimmed until they do, and then have no gap."""
        problem, (loads, _) = self.job.problem, self._totals(assessment.entries)
        summary, by_link = ecmp_parts(problem)
        summary = {"cost_by": cost_basis(problem, self.job.tuning.options["cost_by"]), **summary}
        if self._rule.fits(loads):
            paths = self.paths(assessment)
        else:
            paths = self._trimmed(assessment.entries, loads)
            value = paid(self._rule.cost, paths.loads(len(loads)))
            summary |= {"value": value, "gap": None, "routed": float(paths.flow.sum())}
        if assessment.hopeless:
            summary["needed_utilization"] = assessment.proof["needed"]
        return ResultParts(paths, summary, by_link={"cost": self._rule.cost, **by_link})

    def implausible(self, loads: Floats) -> str:
        network = self._network
        if not len(full := np.flatnonzero(network.usable & (self._rule.room < 0))):
            return odd_throughput(self.job.problem, loads)
        names = dict.fromkeys(network.ids[link] for link in full)
        return (
            f"The preload alone is over the limit on {some_of(names, len(names))}, whatever the routing."
            " Raise --max-utilization, or give such a link a capacity of 0 to leave it out."
        )

    def finish(self, outcome: Outcome, assessment: Assessment) -> Outcome:
        """The first proof of infeasibility is rough, so solve for least congestion to find what is needed."""
        if assessment.hopeless:
            least = least_congestion(self.job.problem, min(self.job.tuning.gap, CONGESTION.default_gap))[1]
            if (least.bound or 0.0) > outcome.summary["needed_utilization"]:
                summary = {**outcome.summary, "needed_utilization": least.bound}
                return replace(outcome, price=least.price, summary=summary)
        return outcome

    def _carried(self, assessment: Assessment) -> float:
        if not assessment.hopeless:
            return super()._carried(assessment)
        return float(self._trimmed(assessment.entries, self._totals(assessment.entries)[0]).flow.sum())

    def _try(self, price: Floats, loads: Floats, value: float) -> None:
        if (key := price.tobytes()) == self._tried:
            return
        rule, network, graph, group = self._rule, self._network, self.job.graph, self.job.everyone
        self._tried = key
        if (rule.room < 0).any():
            refuted = self._refutes(network.per_capacity * (rule.room < 0))
        else:
            refuted = -rule.spare_worth(loads, price) > value and self._refutes(price)
        if refuted:
            return
        bound = max(
            least_cost(graph, group, rule.cost + price) - paid(price * network.fraction, rule.room), 0.0
        )
        if bound > self._bound:
            self._bound, self._price = bound, self._limit * price

    def _refutes(self, price: Floats) -> bool:
        """Whether the prices prove that the demand cannot fit. If so, they are the certificate."""
        needed = congestion_bound(self._network, price, least_cost(self.job.graph, self.job.everyone, price))
        if needed > self._limit * (1 + 10 * FIT):
            self._needed, self._price = needed, price / paid(price, self._network.own_capacity)
        return self._needed is not None

    def _decide_whether_it_fits(self) -> None:
        """If the demand misses by little, the agents' prices take very long to grow into a proof of that.

        The least congestion of the room shows it sooner. A large preload would hide it in that of the links.
        """
        self._decided, room = True, replace(self._network.leave_room(self._limit), reserve=None)
        shut = self._network.usable & ~room.usable
        for gap in DECIDING_GAPS:
            least = least_congestion(replace(self.job.problem, network=room), gap)[1]
            price = np.where(shut, least.price.sum(), least.price)
            if least.value <= 1 or self._refutes(price) or not least.holds:
                break

    def _trimmed(self, entries: Entries, loads: Floats) -> Paths:
        share = shares_that_fit(self._rule.room, self._network.combined(loads))
        routings = (entry.state.routing() for entry in self._check(entries))
        return join_paths(
            [
                unfold(prune(routing, trimmed_flows(routing, share)), self.job.group(slot).commodity)
                for slot, routing in enumerate(routings)
            ]
        )


CERTIFIER = CostCertifier
