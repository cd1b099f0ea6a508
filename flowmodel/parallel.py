"""Spreads work over the cores."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Generic, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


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
