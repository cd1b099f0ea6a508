import numpy as np

from coordinator.objectives.certifier import Assessment, ResultParts
from coordinator.objectives.flow_certifier import FlowCertifier
from flowmodel.arrays import sum_by
from flowmodel.flows.certificate import ratio_gap
from flowmodel.graph.distances import distances
from tests.toy.columns import fees


class FeeCertifier(FlowCertifier):
    def __init__(self, job, earlier=None):
        super().__init__(job)
        self._fee = fees(self._network, job.tuning.options["surcharge"])
        self._axles = job.problem.demands.column("axles", 1.0)

    def assess(self, view, entries, search):
        assessment = Assessment(entries, False, False, 0.0, 0.0, np.inf, self._fee, {}, {})
        if not self._totals(entries)[1]:
            return assessment
        group, value = self.job.everyone, float(self._paid(self.paths(assessment)).sum())
        bound = float(
            distances(self.job.graph, group, self._fee) @ (group.demand * self._axles[group.commodity])
        )
        gap = ratio_gap(value, bound)
        holds = gap <= self.job.tuning.gap
        return Assessment(entries, True, holds, value, bound, gap, self._fee, {"potential": value}, {})

    def rank(self, assessment):
        return assessment.value

    def result_parts(self, assessment):
        paths, problem = self.paths(assessment), self.job.problem
        payers = np.array([problem.pair(at)[0] for at in range(len(problem.demands))], object)
        return ResultParts(paths, {}, tables={"receipts.csv": {"payer": payers, "paid": self._paid(paths)}})

    def _paid(self, paths):
        return sum_by(paths.commodity, paths.flow * paths.total(self._fee), len(self._axles)) * self._axles


CERTIFIER = FeeCertifier
