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
OWN_SIGNALS = {"RAY_DISABLE_FAILURE_SIGNAL_HANDLER": "1"}
"""Without this, Ray's core takes SIGTERM over, and aborts a process that needs over 3 s to stop."""
LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
DEBUGGER = "PYTHONBREAKPOINT"
"""Ray sets this variable too, which would send the program's breakpoints to Ray's debugger."""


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
    """Set the variables, and afterwards put them and Ray's own back as they were.

    The program's other threads go on meanwhile, and their changes to other variables stay.
    """
    before = dict(os.environ)
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in {*variables, DEBUGGER, *(name for name in os.environ if name.startswith("RAY_"))}:
            if name in before:
                os.environ[name] = before[name]
            else:
                os.environ.pop(name, None)
