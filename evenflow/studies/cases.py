"""Cases. A case is a traffic matrix and a failure, and `list_cases` lists them for every study."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from evenflow.studies.outages import INTACT, Failure
from flowmodel.arrays import Floats
from flowmodel.model.demands import Demands
from flowmodel.model.problem import Problem

BATCH_CELLS = 2**20
"""Matrices go together until they, and their loads, hold about this many numbers."""


class Matrices(NamedTuple):
    """Some consecutive matrices of a series."""

    steps: range
    names: Sequence[str]
    problem: Problem
    """The prepared problem. Its commodities are those of all these matrices, with their largest amounts."""
    amounts: Floats
    """A row for each matrix."""

    def alone(self, row: int) -> Problem:
        """Return the problem of one of them."""
        if len(self.steps) == 1:
            return self.problem
        return replace(self.problem, demands=replace(self.problem.demands, amount=self.amounts[row]))


class Cases(NamedTuple):
    """One failure, under each of some matrices."""

    matrices: Matrices
    failure: Failure

    @property
    def problem(self) -> Problem:
        return self.failure.strike(self.matrices.problem)


def list_cases(
    series: Iterable[tuple[str, Problem]],
    prepare: Callable[[Problem], Problem],
    failures: Sequence[Failure] = (),
    together: bool = False,
) -> Iterator[list[Cases]]:
    """Yield the cases of each matrix, the intact one first.

    With `together`, matrices that differ only in their amounts come in batches, and so can share searches.
    """
    first = 0
    for batch in _batches(series, together):
        names, problems = zip(*batch, strict=True)
        union, amounts = _union(problems) if len(batch) > 1 else (problems[0], None)
        problem, steps = prepare(union), range(first, first := first + len(batch))
        matrices = Matrices(
            steps, names, problem, problem.demands.amount[None] if amounts is None else amounts
        )
        yield [Cases(matrices, failure) for failure in (INTACT, *failures)]


def _batches(series: Iterable[tuple[str, Problem]], together: bool) -> Iterator[list[tuple[str, Problem]]]:
    batch: list[tuple[str, Problem]] = []
    for name, problem in series:
        joins = together and _is_plain(problem)
        if batch and not joins:
            yield batch
            batch = []
        batch.append((name, problem))
        network = problem.network
        if not joins or len(batch) * (len(network.nodes) ** 2 + len(network.ids)) >= BATCH_CELLS:
            yield batch
            batch = []
    if batch:
        yield batch


def _is_plain(problem: Problem) -> bool:
    """Whether the matrix is only an amount for each pair."""
    limited = any(field.name == "max_delay" for field in problem.reading.fields)
    return not (limited or problem.restricted or problem.vehicles or problem.reading.refusal)


def _union(problems: Sequence[Problem]) -> tuple[Problem, Floats]:
    keys = [each.demands.source.astype(np.int64) << 32 | each.demands.target for each in problems]
    pairs = np.unique(np.concatenate(keys))
    amounts = np.zeros((len(problems), len(pairs)))
    for row, own, each in zip(amounts, keys, problems, strict=True):
        np.add.at(row, np.searchsorted(pairs, own), each.demands.amount)
    demands = Demands((pairs >> 32).astype(np.int32), pairs.astype(np.int32), amounts.max(axis=0))
    return replace(problems[-1], demands=demands).with_reading(listing=None), amounts
