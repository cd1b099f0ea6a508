"""This process's connection to Ray: the caller's own, a cluster that it joins, or one that it starts."""

import contextlib
import os
import secrets
import socket
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from pathlib import Path
from urllib.parse import urlsplit

import psutil

from billboard.embedded import short_temporary_folder
from coordinator.engines.cleanup import Cleaner
from coordinator.engines.ray import internals
from coordinator.engines.ray.fork_server import is_worth_forking, start_fork_server
from coordinator.engines.ray.guard import LOOPBACK, OWN_SIGNALS, QUIET, environment, private_home
from flowmodel.errors import InputError, quote
from flowmodel.progress import phase

OBJECT_STORE_BYTES = 80 * 2**20
"""This is the least that Ray allows. Flows travel through Redis, and not through Ray's store."""
CONNECT_SECONDS, TRACK_SECONDS = 3.0, 0.2

_lock = threading.Lock()
_shared: "_Connection | None" = None


@contextlib.contextmanager
def connect_to_ray(address: str | None, actors: int, rule: Sequence[str] = ()) -> Iterator[Cleaner | None]:
    """Keep Ray up during the block. This yields the cleaner of Ray's processes, if evenflow started them.

    Runs in one process share one connection, and the last to end closes it, unless it is the caller's own.
    `rule` names an objective and a rule, whose kernels a local Ray's actors then share.
    """
    global _shared
    with _lock:
        if _shared is None and not _is_connected():
            _shared = _Connection(address, actors, rule)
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


def forks_actors(actors: int) -> bool:
    """Whether a run that names no Ray would get one whose actors come from the fork server."""
    connection = _shared
    return is_worth_forking(actors) and not _is_connected() if connection is None else connection.forks


def _is_connected() -> bool:
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


class _Connection:
    """The connection lives on a thread of its own, for two reasons.

    Linux ends Ray's processes when the thread that started them ends; and off the main thread, Ray leaves
    the program's signal handlers alone.
    """

    def __init__(self, address: str | None, actors: int, rule: Sequence[str]) -> None:
        self.address, self.users, self.forks = address, 0, address is None and is_worth_forking(actors)
        self.cleaner: Cleaner | None = None
        self._folder: Path | None = None
        self._settings = contextlib.ExitStack()
        self._closing, opened = threading.Event(), Future[None]()
        opening = (lambda: self._start(actors, rule)) if address is None else (lambda: self._join(address))
        self._thread = threading.Thread(
            target=self._keep, args=(opening, opened), name="evenflow-ray", daemon=True
        )
        self._thread.start()
        try:
            with phase("Starting Ray" if address is None else "Joining Ray"):
                tracked = set[psutil.Process]()
                while not wait([opened], TRACK_SECONDS).done:
                    self._track(tracked)
                self._track(tracked)
            opened.result()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._closing.set()
        with phase("Stopping Ray"):
            self._thread.join()

    def _keep(self, opening: Callable[[], None], opened: Future[None]) -> None:
        try:
            opening()
            opened.set_result(None)
        except Exception as error:
            opened.set_exception(error)
        self._closing.wait()
        with self._settings:
            try:
                if "ray" in sys.modules:
                    sys.modules["ray"].shutdown()
            finally:
                if self.cleaner is not None:
                    self.cleaner.close()
                    if internals.host_has_token():
                        internals.forget_token()

    def _track(self, tracked: set[psutil.Process]) -> None:
        """Put the processes that Ray has started so far in the cleaner's care."""
        if self.cleaner is not None and self._folder is not None:
            for child in psutil.Process().children():
                with contextlib.suppress(psutil.Error):
                    if child in tracked or str(self._folder) in " ".join(child.cmdline()):
                        for process in {child, *child.children(recursive=True)} - tracked:
                            tracked.add(process)
                            self.cleaner.track_process(process.pid)

    def _start(self, actors: int, rule: Sequence[str]) -> None:
        self.cleaner = cleaner = Cleaner()
        folder = Path(tempfile.mkdtemp(prefix="ef", dir=short_temporary_folder()))
        self.cleaner.track_folder(folder)
        self._folder = folder
        token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": _token}
        self._init(
            LOOPBACK | private_home(folder) | token,
            lambda reason: InputError(
                f"Ray could not start ({reason}); check the limits on memory and files"
            ),
            lambda: start_fork_server(folder, cleaner, rule) if self.forks else contextlib.nullcontext(),
            address="local",
            include_dashboard=False,
            # Actors ask for no CPU. This is how many processes Ray starts ahead of them.
            num_cpus=min(actors, 2 * (os.cpu_count() or 1)),
            num_gpus=0,
            object_store_memory=OBJECT_STORE_BYTES,
            _temp_dir=str(folder),
        )

    def _join(self, address: str) -> None:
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
        self._init(LOOPBACK if loopback else {}, unreachable, contextlib.nullcontext, address=address)

    def _init(
        self,
        variables: dict[str, str],
        failure: Callable[[str], InputError],
        prepare: Callable[[], contextlib.AbstractContextManager[None]],
        **options: object,
    ) -> None:
        """Connect under the guard. `prepare` is called before Ray is imported, and entered after that."""
        host = dict(os.environ)
        with environment(QUIET | OWN_SIGNALS | variables):
            try:
                prepared = prepare()
                self._settings.enter_context(internals.guarded_settings(host))
                with prepared:
                    internals.initialize(**options)
            except InputError:
                raise
            except Exception as error:
                raise failure(str(error).strip().partition("\n")[0] or type(error).__name__) from None


_token = secrets.token_hex(32)
"""One token serves for the life of the process, in case Ray cannot be made to forget it."""
