"""Importing this raises a clear error if a user's module hides one of evenflow's top-level packages."""

import sys
from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("agents", "billboard", "coordinator", "flowmodel")


def _location_of(name: str) -> str | None:
    if name in sys.modules:
        return getattr(sys.modules[name], "__file__", None)
    spec = find_spec(name)
    return None if spec is None else spec.origin


def _check_packages() -> None:
    for name in PACKAGES:
        ours, found = Path(__file__).parents[1] / name / "__init__.py", _location_of(name)
        if found is not None and ours.exists() and Path(found).resolve() != ours.resolve():
            culprit = Path(found).parent if Path(found).stem == "__init__" else found
            raise ImportError(
                f'{culprit} hides the package "{name}", which is part of evenflow;'
                " rename it, or move it off the import path",
                name=name,
                path=found,
            )


_check_packages()
