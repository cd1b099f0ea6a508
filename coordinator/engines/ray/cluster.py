"""This process's connection to Ray: the caller's own, a cluster that it joins, or one that it starts."""

import contextlib
import logging
import os
import secrets
import socket
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from pathlib import Path
from urllib.parse import urlsplit

import psutil

from billboard.embedded import short_temporary_folder
from coordinator.engines.cleanup import Cleaner
from coordinator.engines.ray.guard import LOOPBACK, QUIET, environment, private_home
from flowmodel.errors import InputError, quote

OBJECT_STORE_BYTES = 80 * 2**20
"""This is the least that Ray allows. Flows travel through Redis, and not through Ray's store."""
CONNECT_SECONDS = 3.0

_lock = threading.Lock()
_shared: "_Connection | None" = None


@contextlib.contextmanager
def connect_to_ray(address: str | None, actors: int) -> Iterator[Cleaner | None]:
    """Keep Ray up during the block. This yields the cleaner of Ray's processes, if evenflow started them.

    Runs in one process share one connection, and the last to end closes it, unless it is the caller's own.
    """
    global _shared
    with _lock:
        if _shared is None and not ("ray" in sys.modules and sys.modules["ray"].is_initialized()):
            _shared = _Connection(address, actors)
        elif _shared is not None and address not in (None, _shared.address):
            raise InputError(
                f"another run of this process uses another Ray than {quote(address)}; end it first"
            )
        connection = _shared
        if connection is not None:
            connection.users += 1
    try:
        yield None if connection is None else connection.cleaner
    finally:
        with _lock:
            if connection is not None:
                connection.users -= 1
                if not connection.users:
                    _shared = None
                    connection.close()


class _Connection:
    """The connection lives on a thread of its own, for two reasons.

    Linux ends Ray's processes when the thread that started them ends; and off the main thread, Ray leaves
    the program's signal handlers alone.
    """

    def __init__(self, address: str | None, actors: int) -> None:
        self.address, self.users = address, 0
        self.cleaner: Cleaner | None = None
        self._closing, opened = threading.Event(), Future[None]()
        opening = (lambda: self._start(actors)) if address is None else (lambda: _join(address))
        self._thread = threading.Thread(
            target=self._keep, args=(opening, opened), name="evenflow-ray", daemon=True
        )
        self._thread.start()
        try:
            opened.result()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _keep(self, opening: Callable[[], None], opened: Future[None]) -> None:
        try:
            opening()
            opened.set_result(None)
        except Exception as error:
            opened.set_exception(error)
        self._closing.wait()
        try:
            if "ray" in sys.modules:
                sys.modules["ray"].shutdown()
        finally:
            if self.cleaner is not None:
                self.cleaner.close()

    def _start(self, actors: int) -> None:
        self.cleaner = Cleaner()
        folder = Path(tempfile.mkdtemp(prefix="ef", dir=short_temporary_folder()))
        self.cleaner.track_folder(folder)
        earlier = set(psutil.Process().children())
        token = {"RAY_AUTH_TOKEN": _token}
        with environment(QUIET | LOOPBACK | private_home(folder) | token):
            try:
                _init(
                    loopback=True,
                    address="local",
                    include_dashboard=False,
                    # Actors ask for no CPU. This is how many processes Ray starts ahead of them.
                    num_cpus=min(actors, 2 * (os.cpu_count() or 1)),
                    num_gpus=0,
                    object_store_memory=OBJECT_STORE_BYTES,
                    _temp_dir=str(folder),
                )
            finally:
                for child in set(psutil.Process().children()) - earlier:
                    with contextlib.suppress(psutil.Error):
                        if str(folder) in " ".join(child.cmdline()):
                            for process in (child, *child.children(recursive=True)):
                                self.cleaner.track_process(process.pid)


_token = secrets.token_hex(32)
"""One token serves for the life of the process, because Ray's driver keeps the first token that it loads."""


def _join(address: str) -> None:
    def unreachable(reason: object) -> InputError:
        remedy = "start the cluster and give its head's HOST:PORT, or leave --ray out for a local one"
        return InputError(f"--ray {quote(address)}: {reason}; {remedy}")

    loopback = False
    if address != "auto":
        try:
            place = urlsplit(f"//{address}")
            if not place.hostname or not place.port:
                raise ValueError("this is neither HOST:PORT nor auto")
            with socket.create_connection((place.hostname, place.port), CONNECT_SECONDS) as probe:
                loopback = probe.getpeername()[0].startswith(("127.", "::1"))
        except (OSError, ValueError) as error:
            raise unreachable(error) from None
    with environment(QUIET | (LOOPBACK if loopback else {})):
        try:
            _init(loopback, address=address)
        except Exception as error:
            raise unreachable(str(error).strip().partition("\n")[0]) from None


def _init(loopback: bool, **options: object) -> None:
    import ray
    from ray._private import ray_constants, worker

    # Ray would report each killed actor on standard output, which is the program's.
    worker._worker_logs_enabled = False
    # Ray reads this from the environment once, and may have been imported before the guard was in place.
    ray_constants.ENABLE_RAY_CLUSTER = (
        not loopback and os.environ.get(ray_constants.ENABLE_RAY_CLUSTERS_ENV_VAR) != "0"
    )
    # Unless it takes this for a client's job, Ray puts the working folder first on the actors' import path.
    job = ray.job_config.JobConfig(_client_job=True)
    ray.init(job_config=job, logging_level=logging.ERROR, log_to_driver=False, **options)  # type: ignore[arg-type]
