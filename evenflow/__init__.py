"""Certified multi-commodity routing by stateless agents.

The names below are the whole Python interface. They are loaded on first use, so that the command line can
show its help without importing numba.
"""

import importlib
from typing import TYPE_CHECKING, Any

from evenflow._version import __version__
from flowmodel.errors import InputError

if TYPE_CHECKING:
    from evenflow._problem import Problem, read
    from evenflow._result import Result, load
    from evenflow._run import Run, launch, solve

__all__ = ["InputError", "Problem", "Result", "Run", "__version__", "launch", "load", "read", "solve"]

_HOMES = {"_problem": ("Problem", "read"), "_result": ("Result", "load"), "_run": ("Run", "launch", "solve")}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"evenflow.{module}"), name)
    raise AttributeError(f"module 'evenflow' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
