"""A series as a plan sees it: one demand for each pair of nodes, with an amount in each matrix."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agents.segments.loading import pair_keys
from evenflow.studies.cases import list_cases
from evenflow.studies.series import Steps
from flowmodel.arrays import Floats
from flowmodel.model.demands import Demands
from flowmodel.model.policies import policies_from
from flowmodel.model.problem import Problem


class Traffic(NamedTuple):
    problem: Problem
    """Its commodities are the pairs that have a demand or a policy, each with its tightest limit on delay."""
    amounts: Floats
    """A row for each pair, and a column for each matrix."""
    names: list[str]

    def alone(self, matrix: int) -> Problem:
        """Return the problem of one matrix, without limits on delay."""
        demands, used = self.problem.demands, self.amounts[:, matrix] > 0
        own = Demands(demands.source[used], demands.target[used], self.amounts[used, matrix])
        return Problem(self.problem.network, own)


def traffic_of(series: Steps, prepare: Callable[[Problem], Problem]) -> Traffic:
    batches = [cases[0].matrices for cases in list_cases(series, prepare, together=True)]
    keys = [pair_keys(each.problem.demands.source, each.problem.demands.target) for each in batches]
    first = batches[0].problem
    pairs = np.unique(np.concatenate([*keys, pair_keys(*(first.policies or policies_from([])).ends())]))
    amounts, limit = np.zeros((len(pairs), len(series))), np.full(len(pairs), np.inf)
    for batch, own in zip(batches, keys, strict=True):
        rows, demands = np.searchsorted(pairs, own), batch.problem.demands
        np.add.at(amounts[:, batch.steps.start : batch.steps.stop], rows, batch.amounts.T)
        np.minimum.at(limit, rows, np.where(demands.amount > 0, demands.column("max_delay", np.inf), np.inf))
    columns = {"max_delay": limit} if np.isfinite(limit).any() else {}
    demands = Demands((pairs >> 32).astype(np.int32), pairs.astype(np.int32), amounts.max(axis=1), columns)
    network = next((each.problem for each in batches if each.problem.has_delay_limits), first).network
    problem = replace(first, network=network, demands=demands)
    return Traffic(problem, amounts, [name for each in batches for name in each.names])
