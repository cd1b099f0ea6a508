"""A process that imports Ray and loads the kernels once, and then forks a local Ray's workers.

A forked worker starts in a fraction of the time, and shares most of its memory with the others. The server
never connects to Ray or runs a thread of Python's, so it is safe to fork. Only Linux is known to allow this.
"""

import contextlib
import gc
import importlib
import json
import os
import runpy
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import NoReturn

from coordinator.engines.allocator import keep_freed_memory, return_freed_memory
from coordinator.engines.cleanup import Cleaner
from coordinator.engines.ray import internals

MANY_ACTORS = 6
"""Forking replaces a private function of Ray's, so fewer actors than this, monitor included, go without."""
LAUNCHER = Path(__file__).with_name("fork_launcher.py")


def is_worth_forking(actors: int) -> bool:
    return sys.platform == "linux" and actors >= MANY_ACTORS


def start_fork_server(folder: Path, cleaner: Cleaner, rule: Sequence[str]) -> AbstractContextManager[None]:
    """Start the server, and return a context in which a Ray that starts uses it. The guard must be in place.

    `folder` is private. `rule` is the objective and the rule whose kernels are worth loading, or is empty.
    """
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(address := str(folder / "forks"))
        listener.listen(socket.SOMAXCONN)
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *rule],
            stdin=listener.fileno(),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        )
    cleaner.track_process(server.pid)
    threading.Thread(target=server.wait, name="evenflow-forks", daemon=True).start()
    return internals.worker_script(LAUNCHER, {"EVENFLOW_FORK_SERVER": address}, "EVENFLOW_WORKER_SCRIPT")


def _import_modules() -> None:
    gc.disable()
    keep_freed_memory()
    for name in ("coordinator.engines.ray.actor", *internals.WORKER_MODULES):
        with contextlib.suppress(ImportError):
            importlib.import_module(name)


def _load_kernels(rule: Sequence[str]) -> bool:
    """Load those of the rule's kernels that are in the cache, and return whether that was all."""
    from coordinator.engines.kernels import Needs, load_kernels

    loaded = not rule or load_kernels(Needs(rule[0], rule[1], small=True))
    gc.collect()
    gc.freeze()  # A collection in a worker would touch these objects, and so copy their pages.
    return_freed_memory()
    return loaded


def _serve(rule: Sequence[str]) -> socket.socket:
    """Fork for each launcher that connects. This returns only in a worker, with the launcher's connection."""
    _import_modules()
    loaded = _load_kernels(rule)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    with socket.socket(fileno=os.dup(0)) as listener:
        while True:
            launcher, _ = listener.accept()
            loaded = loaded or _load_kernels(rule)
            with contextlib.suppress(OSError):
                if not os.fork():
                    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                    gc.enable()
                    return launcher
            launcher.close()


def _become_worker(launcher: socket.socket) -> None:
    def end_with_launcher() -> NoReturn:
        with contextlib.suppress(OSError):
            launcher.recv(1)
        os._exit(1)

    for stream, given in enumerate(socket.recv_fds(launcher, 1, 3)[1]):
        os.dup2(given, stream)
        os.close(given)
    with launcher.makefile("rb") as lines:
        request = json.loads(lines.readline())
    os.setpgid(0, 0)  # Ray may end a worker's whole group.
    os.chdir(request["folder"])
    os.environ.clear()
    os.environ.update(request["environment"])
    sys.argv = request["command"]
    if (numpy_random := sys.modules.get("numpy.random")) is not None:
        numpy_random.seed()  # Otherwise every worker would draw the same numbers.
    launcher.sendall(b"!")
    threading.Thread(target=end_with_launcher, name="evenflow-launcher", daemon=True).start()
    runpy.run_path(sys.argv[0], run_name="__main__")


if __name__ == "__main__":
    _become_worker(_serve(sys.argv[1:]))
