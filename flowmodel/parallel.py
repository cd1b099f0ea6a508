"""Spreads work over the cores. The parts depend on the problem alone, so any number gives the same result."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, Generic, TypeVar

import numpy as np

from flowmodel.graph.search import Group

Item = TypeVar("Item")
Result = TypeVar("Result")

HALVED_FROM, PART_VISITS, MOST_PARTS = 200_000, 5_000_000, 16
"""A group is halved if its searches visit HALVED_FROM links and members. More parts take more rounds to
converge, so it is cut further only into parts of at least PART_VISITS."""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Return the function's result for each item. It must spend its time in kernels, which free the GIL."""
    if len(listed := list(items)) < 2 or cores() < 2:
        return list(map(function, listed))
    results, waiting = dict[int, Result](), iter(enumerate(listed))

    def work() -> None:
        for at, item in waiting:
            results[at] = function(item)

    with ThreadPoolExecutor(helpers := min(cores(), len(listed)) - 1, "evenflow-part") as pool:
        futures = [pool.submit(work) for _ in range(helpers)]
        work()
    for future in futures:
        future.result()
    return [results[at] for at in range(len(listed))]


class lazy(Generic[Result]):
    """Like `functools.cached_property`, which before Python 3.12 lets only one thread compute at a time."""

    def __init__(self, compute: Callable[[Any], Result]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> Result:
        if instance is None:
            raise AttributeError(self._compute.__name__)
        value = vars(instance)[self._compute.__name__] = self._compute(instance)
        return value


def parts_of(group: Group, link_count: int) -> list[Group]:
    """Cut a group between its sources into parts of about equal work. Their number is a power of 2."""
    visits = group.first_member + link_count * np.arange(len(group.first_member))
    if visits[-1] < HALVED_FROM:
        return [group]
    most = min(max(int(visits[-1]) // PART_VISITS, 2), MOST_PARTS)
    cuts = np.searchsorted(visits, np.linspace(0, visits[-1], 2 ** (most.bit_length() - 1) + 1))
    return [_blocks_of(group, first, end) for first, end in pairwise(np.unique(cuts))]


def _blocks_of(group: Group, first: int, end: int) -> Group:
    begin, stop = group.first_member[first], group.first_member[end]
    by_member = ("commodity", "source", "target", "demand", "hop_limit", "vehicle")
    return group._replace(
        first_member=group.first_member[first : end + 1] - begin,
        first_tunnel=group.first_tunnel[begin : stop + 1] if group.fixed else group.first_tunnel,
        **{name: getattr(group, name)[begin:stop] for name in by_member},
    )
