"""The environment that keeps a Ray started on this machine from calling out or listening beyond loopback.

Even with usage statistics off and no dashboard, Ray's head process asks cloud metadata addresses where it
runs, unless `~/ray_bootstrap_config.yaml` exists. So its processes get a private home that holds that file.
This module does not import Ray, which reads some of these variables as it is imported.
"""

import os
import site
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

QUIET = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}
LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}


def private_home(folder: Path) -> dict[str, str]:
    """Make a home for Ray in the folder, and return the variables that point to it."""
    home = folder / "home"
    home.mkdir(exist_ok=True)
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    # Actors must still find the user's compiled kernels, and packages installed with `pip --user`.
    kept = {"XDG_CACHE_HOME": os.path.expanduser("~/.cache"), "PYTHONUSERBASE": site.getuserbase()}
    return {"HOME": str(home)} | {name: os.environ.get(name, value) for name, value in kept.items()}


@contextmanager
def environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set the variables, and afterwards put the whole environment back as it was."""
    before = dict(os.environ)
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in set(os.environ) - set(before):
            del os.environ[name]
        os.environ.update({name: value for name, value in before.items() if os.environ.get(name) != value})
