"""Certified multi-commodity routing by stateless agents.

The names below are the whole Python interface. They are loaded on first use, so that the command line can
show its help without importing numba.
"""

import importlib
from typing import TYPE_CHECKING, Any

from evenflow import _shadowing  # noqa: F401  This must run before any of the packages beside it is imported.
from evenflow._version import __version__
from flowmodel.errors import InputError

if TYPE_CHECKING:
    from evenflow._comparison import Comparison, compare
    from evenflow._estimation import Estimate, estimate
    from evenflow._experiment import experiment
    from evenflow._export import export
    from evenflow._plans import Plan, tune, upgrade
    from evenflow._problem import Problem, read
    from evenflow._reporting import report
    from evenflow._result import Answer, Result, Route, load
    from evenflow._run import Run, launch, solve
    from evenflow._studies import Study, failures, replay
    from evenflow._verification import Verification, inspect, verify

__all__ = [
    "Answer",
    "Comparison",
    "Estimate",
    "InputError",
    "Plan",
    "Problem",
    "Result",
    "Route",
    "Run",
    "Study",
    "Verification",
    "__version__",
    "compare",
    "estimate",
    "experiment",
    "export",
    "failures",
    "inspect",
    "launch",
    "load",
    "read",
    "replay",
    "report",
    "solve",
    "tune",
    "upgrade",
    "verify",
]

_MODULES = {
    "_comparison": ("Comparison", "compare"),
    "_estimation": ("Estimate", "estimate"),
    "_experiment": ("experiment",),
    "_export": ("export",),
    "_plans": ("Plan", "tune", "upgrade"),
    "_problem": ("Problem", "read"),
    "_result": ("Answer", "Result", "Route", "load"),
    "_reporting": ("report",),
    "_run": ("Run", "launch", "solve"),
    "_studies": ("Study", "failures", "replay"),
    "_verification": ("Verification", "inspect", "verify"),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"evenflow.{module}"), name)
    raise AttributeError(f"module 'evenflow' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
