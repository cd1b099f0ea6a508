"""The traffic as routers steer it: one demand for each pair of nodes, with an amount in each matrix."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agents.segments.loading import direct_lists
from evenflow.studies.cases import list_cases
from evenflow.studies.series import Steps
from flowmodel.arrays import Floats, Ints, Longs, ranges
from flowmodel.model.demands import Demands
from flowmodel.model.policies import Policies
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


def _keys(source: Ints, target: Ints) -> Longs:
    return source.astype(np.int64) << 32 | target


def _policy_keys(policies: Policies) -> Longs:
    return _keys(policies.nodes[policies.start[:-1]], policies.nodes[policies.start[1:] - 1])


def traffic_of(series: Steps, prepare: Callable[[Problem], Problem]) -> Traffic:
    batches = [cases[0].matrices for cases in list_cases(series, prepare, together=True)]
    keys = [_keys(each.problem.demands.source, each.problem.demands.target) for each in batches]
    first = batches[0].problem
    assert first.policies is not None
    pairs = np.unique(np.concatenate([*keys, _policy_keys(first.policies)]))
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


def lists_under(problem: Problem, legs: int) -> Ints:
    """Return each pair's list under the problem's policies, with room for so many legs."""
    demands, policies = problem.demands, problem.policies
    assert policies is not None
    sizes = np.diff(policies.start)
    lists = direct_lists(demands.source, demands.target, max(legs, int(sizes.max(initial=0)) - 1))
    rows = np.searchsorted(_keys(demands.source, demands.target), _policy_keys(policies))
    lists[np.repeat(rows, sizes), ranges(0 * sizes, sizes)] = policies.nodes
    return lists
