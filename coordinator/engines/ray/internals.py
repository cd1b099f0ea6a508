"""Every private name of Ray that evenflow uses, each with what happens if a later Ray lacks it.

Ray reads its settings once, and may have been imported before the guard was in place. So they are set on its
modules too, and are put back when evenflow lets go of Ray.
"""

import contextlib
import faulthandler
import inspect
import logging
import os
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from coordinator.engines.ray.guard import LOOPBACK, OWN_SIGNALS, environment
from flowmodel.errors import InputError

CONSTANTS = "ray._private.ray_constants"
(LOOPBACK_VARIABLE,), (SIGNALS_VARIABLE,) = LOOPBACK, OWN_SIGNALS
SETTINGS = (
    (CONSTANTS, "ENABLE_RAY_CLUSTER", LOOPBACK_VARIABLE, sys.platform == "linux"),
    (CONSTANTS, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", "RAY_ENABLE_UV_RUN_RUNTIME_ENV", True),
    (CONSTANTS, SIGNALS_VARIABLE, SIGNALS_VARIABLE, False),
    ("ray._raylet", SIGNALS_VARIABLE, SIGNALS_VARIABLE, False),
)
"""Each setting's module and name, the variable that Ray reads it from, and its default."""
WORKER_MODULES = (
    "ray._private.workers.default_worker",
    "ray._private.arrow_serialization",
    "ray._common.pydantic_compat",
    "ray._common.usage.usage_lib",
    "ray.dag",
    "ray.util.serialization_addons",
    "starlette.datastructures",
    "pyarrow.json",
    "pydantic.v1",
)
"""What each worker imports as it starts. The fork server skips any that is missing."""


@contextlib.contextmanager
def guarded_settings(host: Mapping[str, str]) -> Iterator[None]:
    """Import Ray, and make its settings follow the present environment until the block ends.

    `host` is the program's own environment.
    """
    imported = "ray" in sys.modules
    import ray

    with contextlib.ExitStack() as undo:
        for module_name, name, variable, default in SETTINGS:
            module = sys.modules.get(module_name)
            if hasattr(module, name):
                before = getattr(module, name) if imported else _is_on(host, variable, default)
                undo.callback(setattr, module, name, before)
                setattr(module, name, _is_on(os.environ, variable, default))
            elif (
                imported and variable == LOOPBACK_VARIABLE and os.environ.get(variable) != host.get(variable)
            ):
                raise InputError(
                    f"Ray {ray.__version__} was imported first, and evenflow cannot keep it on loopback;"
                    f" set {variable}=0 before importing ray, or upgrade evenflow"
                )
        # Ray would report each killed actor on standard output, which is the program's.
        if hasattr(worker := sys.modules.get("ray._private.worker"), name := "_worker_logs_enabled"):
            undo.callback(setattr, worker, name, getattr(worker, name))
            setattr(worker, name, False)
        logger = logging.getLogger("ray")
        undo.callback(logger.setLevel, logger.level)
        yield


@contextlib.contextmanager
def worker_script(script: Path, variables: Mapping[str, str], own_script: str) -> Iterator[None]:
    """Make a Ray that starts during the block run this script for each worker, with these variables.

    The variable named `own_script` gets the path of Ray's script. If Ray starts its workers in some other
    way, nothing changes, and each actor is a process of its own from the start.
    """
    services: Any = sys.modules.get("ray._private.services")
    start = getattr(services, "start_raylet", None)
    if start is None or "worker_path" not in inspect.signature(start).parameters:
        yield
        return

    def start_with_script(*arguments: Any, **options: Any) -> Any:
        call = inspect.signature(start).bind(*arguments, **options)
        theirs, call.arguments["worker_path"] = call.arguments["worker_path"], str(script)
        with environment({**variables, own_script: theirs}):
            return start(*call.args, **call.kwargs)

    services.start_raylet = start_with_script
    try:
        yield
    finally:
        services.start_raylet = start


def initialize(**options: Any) -> None:
    """Call `ray.init`, with the token of the present environment."""
    import ray

    forget_token()
    try:
        # Unless it takes this for a client's job, Ray puts the working folder first on the actors' path.
        job = ray.job_config.JobConfig(_client_job=True)
    except TypeError:
        job = ray.job_config.JobConfig()
    handled = faulthandler.is_enabled()
    try:
        ray.init(job_config=job, logging_level=logging.ERROR, log_to_driver=False, **options)
    finally:
        if not handled:
            faulthandler.disable()


def forget_token() -> None:
    """Make Ray read its token and its mode of authentication again. It keeps the first that it read."""
    raylet: Any = sys.modules.get("ray._raylet")
    with contextlib.suppress(AttributeError):  # A later cluster then refuses the old token, and says so.
        raylet.Config.initialize("")
        raylet.AuthenticationTokenLoader.instance().reset_cache()


def host_has_token() -> bool:
    """Whether the program's own environment has a token, or needs none.

    If not, a thread of Ray's that is still winding down would abort the process on finding no token.
    """
    named = os.environ.get("RAY_AUTH_TOKEN") or os.environ.get("RAY_AUTH_TOKEN_PATH")
    stored = Path(os.path.expanduser("~/.ray/auth_token")).is_file()
    return bool(named) or stored or os.environ.get("RAY_AUTH_MODE", "").lower() == "disabled"


def _is_on(variables: Mapping[str, str], name: str, default: bool) -> bool:
    return variables[name].lower() in ("1", "true") if name in variables else default
