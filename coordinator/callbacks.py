"""Callbacks from the parts of a run to their owner."""

import weakref
from collections.abc import Callable
from typing import ParamSpec, TypeVar

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")


def weakly(method: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Return a bound method as a function that does not keep its object alive.

    A part that held its owner would make a cycle. Python collects cycles by the count of objects and not by
    their size, so the arrays of many ended runs could pile up first.
    """
    reference = weakref.WeakMethod(method)

    def call(*arguments: Parameters.args, **options: Parameters.kwargs) -> Returned:
        if (alive := reference()) is None:
            raise ReferenceError("a part of a run has outlived its owner")
        return alive(*arguments, **options)

    return call
