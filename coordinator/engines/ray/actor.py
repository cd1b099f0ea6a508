"""What runs inside Ray's processes."""

import contextlib
import os
import signal
import socket
from typing import NamedTuple

import psutil
import ray

from agents.posted_job import preload_job
from billboard.board import BoardUnavailable
from billboard.redis_board import RedisBoard
from coordinator.engines.allocator import keep_freed_memory
from coordinator.engines.cleanup import process_named
from coordinator.engines.kernels import Needs, load_kernels
from coordinator.engines.ray.shipping import Parcel, unpack
from coordinator.engines.worker import Worker
from coordinator.objectives.certifier import Assessment


class Identity(NamedTuple):
    pid: int
    born: float
    host: str
    node: str


class EvenflowActor:
    """Ray runs only the constructor again after a crash, so the constructor starts the loop."""

    def __init__(
        self, url: str, name: str, slot: int, slots: int, needs: Needs, own: Parcel | None, born: int
    ) -> None:
        """`own` is the function of a user's own rule."""
        keep_freed_memory()
        load_kernels(needs)
        board = RedisBoard(url, name, born=born)
        with contextlib.suppress(BoardUnavailable):
            preload_job(board, slot)
        self._worker = Worker(board, slot, slots, None if own is None else unpack(own))

    def identify(self) -> Identity:
        node = ray.get_runtime_context().get_node_id()
        return Identity(os.getpid(), psutil.Process().create_time(), socket.gethostname(), node)

    def linger(self, pid: int) -> bool:
        """Return True once fenced out. If the process dies instead, the call fails, and so tells of that.

        Returns False at once if that has happened since `pid` identified itself.
        """
        return pid == os.getpid() and self._worker.stop.wait()

    def best(self) -> tuple[bytes, Assessment] | None:
        return self._worker.best()


def send_signal(identity: Identity, number: signal.Signals) -> bool:
    """Signal the actor's process if it is on this host. Returns whether it was."""
    process = process_named(identity.pid, identity.born) if identity.host == socket.gethostname() else None
    try:
        if process is not None:
            process.send_signal(number)
    except psutil.Error:
        return False
    return process is not None
