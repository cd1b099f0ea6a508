"""Carrying a user's own rule to the actors. It goes through Ray, since nothing on the board is ever run."""

import contextlib
import os
import sys
import sysconfig
from typing import Any, NamedTuple

from ray import cloudpickle

from agents.own.function import OwnRule, RuleError
from flowmodel.errors import InputError

_pickler: Any = cloudpickle


class Parcel(NamedTuple):
    name: str
    pickled: bytes
    search_path: list[str]
    """Where the coordinator finds modules. An actor looks there too, after its own places."""


def pack(rule: OwnRule) -> Parcel:
    """Pickle the rule. A module of the user's goes with it, since other nodes may not have the file."""
    module = sys.modules.get(getattr(rule.function, "__module__", None) or "")
    installed = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))
    with contextlib.ExitStack() as undo:
        if not rule.from_file and not (getattr(module, "__file__", None) or installed[0]).startswith(
            installed
        ):
            _pickler.register_pickle_by_value(module)
            undo.callback(_pickler.unregister_pickle_by_value, module)
        try:
            pickled = _pickler.dumps(rule)
        except Exception as error:
            remedy = "keep locks, open files and connections out of it, or use evenflow.solve"
            raise InputError(f"the rule {rule.name} cannot be sent to Ray ({error}); {remedy}") from None
    return Parcel(rule.name, pickled, [os.path.abspath(folder) for folder in sys.path])


def unpack(parcel: Parcel) -> OwnRule:
    """Return the rule or, if it cannot be loaded here, one that says why at its first step."""
    sys.path += [folder for folder in parcel.search_path if folder not in sys.path]
    try:
        rule: OwnRule = _pickler.loads(parcel.pickled)
    except Exception as error:
        problem = (
            f"an actor cannot load the rule {parcel.name} ({error}); install what it needs on every node"
        )

        def refuse(_: object) -> None:
            raise RuleError(problem)

        return OwnRule(parcel.name, refuse)
    return rule
