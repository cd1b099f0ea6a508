"""More actors than this machine can hold, each with a core of its own, in a simulated data centre.

The real loop and the real rule run against a board in memory, under a virtual clock. An actor's own work
takes the processor time that it is measured to take here. Each use of the board takes a round trip, the time
of its bytes on the network, and the time that a real server was measured to need. That server does one thing
at a time, and its network link is shared. The monitor's last check is left out.
"""

import contextlib
import os
import random
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from statistics import median
from typing import Any, NamedTuple

import redis

from agents.descent.plan import Plan
from agents.job import Job, new_job
from agents.loop import Stepper
from agents.posted_job import encode_job, share_job
from agents.sums import FEW_ACTORS
from benchmarks.common import DATA, repetita, row, table
from benchmarks.virtual_time import World
from billboard.board import Change, Counts, View, Write
from billboard.codec import decode, digest
from billboard.embedded import EmbeddedServer
from billboard.memory import MemoryBoard
from billboard.pieces import LARGE_BYTES
from billboard.redis_board import RedisBoard
from coordinator.engines.allocator import keep_freed_memory
from coordinator.engines.kernels import Needs, warm_up
from coordinator.engines.ray.engine import RayEngine
from coordinator.engines.worker import heartbeat_seconds
from coordinator.objectives import create_certifier, create_rule
from coordinator.objectives.validation import tuning_for
from flowmodel.formats.read import ReadOptions, read_problem
from flowmodel.model.problem import Problem

ROUND_TRIP, BYTES_PER_SECOND, SLOWEST = 0.0005, 1.25e9, 3.0
"""A data centre's network of 10 Gbit/s, and actors whose speeds differ by up to this factor."""
TRIALS, SAMPLE_BYTES = 200, 2**18


class Cost(NamedTuple):
    """Seconds of one processor for a use of the board."""

    fixed: float
    per_byte: float

    def of(self, size: int) -> float:
        return self.fixed + size * self.per_byte


class Costs(NamedTuple):
    server: Cost
    client: Cost


def measure_costs() -> dict[str, Costs]:
    """Time each kind of use on a real server, with nothing and with SAMPLE_BYTES to move."""
    name = f"cluster-{os.getpid()}"
    with (
        contextlib.closing(EmbeddedServer(name)) as server,
        contextlib.closing(RedisBoard(server.url, name)) as board,
    ):
        board.publish(b"job")
        client, epoch, incarnation = redis.Redis.from_url(server.url), board.read().epoch, board.claim(0)

        def spent() -> tuple[float, float]:
            used: Any = client.info("cpu")
            return used["used_cpu_sys"] + used["used_cpu_user"], time.thread_time()

        def cost_of(use: Callable[[int], object], sizes: tuple[int, int] = (0, SAMPLE_BYTES)) -> Costs:
            found = []
            for size in sizes:
                board.put("shared", bytes(size))
                before = spent()
                for _ in range(TRIALS):
                    use(size)
                found.append([(after - first) / TRIALS for first, after in zip(before, spent(), strict=True)])
            parts = zip(*found, strict=True)
            return Costs(*(Cost(small, max(large - small, 0.0) / sizes[1]) for small, large in parts))

        def commit(size: int) -> None:
            board.commit(0, incarnation, Write(b"posting", amendment=os.urandom(8) + bytes(size)), epoch)

        def send(size: int) -> None:
            board.commit(0, incarnation, Write(b"posting", _fresh(size)), epoch)

        return {
            "read": cost_of(lambda _: board.read(0, whole=False)),
            "wait": cost_of(lambda _: board.wait(b"", 1.0)),
            "commit": cost_of(commit),
            "send": cost_of(send, (0, 8 * SAMPLE_BYTES)),
        }


def _fresh(size: int) -> bytes:
    return b"".join(os.urandom(8) + bytes(SAMPLE_BYTES - 8) for _ in range(size // SAMPLE_BYTES))


class Centre(World):
    """The clock, the board and the one server of a simulated run."""

    def __init__(self, costs: dict[str, Costs]) -> None:
        super().__init__(seed=1)
        self.costs, self.server_busy = costs, 0.0
        self.read_bytes: list[int] = []
        self._server_free = self._link_free = 0.0

    def use_board(self) -> None:
        """Do nothing, as `Connection` charges for each use."""

    def serve(self, kind: str, size: int) -> None:
        """Wait until the server and its link have dealt with a request that arrives now."""
        seconds = self.costs[kind].server.of(size)
        self._server_free = max(self._server_free, self.now) + seconds
        self.server_busy = self.server_busy + seconds
        self._link_free = max(self._link_free, self._server_free) + size / BYTES_PER_SECOND
        self.sleep(self._link_free - self.now)


class Connection:
    """One actor's use of the board. It also charges the actor for its work since its last use."""

    def __init__(self, centre: Centre, board: MemoryBoard, slowness: float) -> None:
        self._centre, self._board, self._slowness = centre, board, slowness
        self._since = time.thread_time()

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def use(*arguments: Any, **options: Any) -> Any:
            self._leave(kind := "wait" if name == "wait" else "read", 0)
            self._centre.serve(kind, 0)
            return self._return(getattr(self._board, name)(*arguments, **options), 0)

        return use

    def read(self, slot: int, whole: bool = True) -> View:
        self._leave("read", 0)
        return self._view(self._board.read(slot, whole))

    def commit(self, slot: int, incarnation: int, write: Write, epoch: bytes) -> Counts | None:
        size = sum(len(part) for part in write if isinstance(part, bytes))
        if large := sum(
            len(layer) for layer in (write.entry, write.edit) if layer and len(layer) > LARGE_BYTES
        ):
            self._leave("send", large)
            for _ in range(large // (2 * SAMPLE_BYTES)):
                self._centre.serve("send", 2 * SAMPLE_BYTES)
            self._return(None, 0)
        return self._write(size - large, partial(self._board.commit, slot, incarnation, write, epoch))

    def post_sum(self, data: bytes, shared: bytes | None, read: View, change: Change) -> Counts | None:
        return self._write(
            len(data) + len(shared or b""), partial(self._board.post_sum, data, shared, read, change)
        )

    def _write(self, size: int, write: Callable[[], Counts | None]) -> Counts | None:
        self._leave("commit", size)
        self._centre.serve("commit", size)
        counts: Counts | None = self._return(write(), 0)
        return counts

    def _leave(self, kind: str, size: int) -> None:
        work = time.thread_time() - self._since + self._centre.costs[kind].client.of(size)
        self._centre.sleep(work * self._slowness + ROUND_TRIP / 2)

    def _view(self, view: View) -> View:
        size = len(view.shared) + len(view.sum) + sum(map(len, view.postings.values()))
        self._centre.read_bytes.append(size)
        self._centre.serve("read", size)
        self._return(None, size)
        return view

    def _return(self, answer: Any, size: int) -> Any:
        self._centre.sleep(
            ROUND_TRIP / 2 + size * self._centre.costs["read"].client.per_byte * self._slowness
        )
        self._since = time.thread_time()
        return answer


class Simulated(NamedTuple):
    seconds: float
    """The time at which the postings first certified the target gap."""
    rounds: int
    server_busy: float
    read_bytes: float
    """The median size of a read."""


def simulate(problem: Problem, slots: int, costs: dict[str, Costs]) -> Simulated:
    job: Job = replace(new_job(problem, tuning_for("congestion"), slots), edit_from=RayEngine.edit_from)
    job.sort_groups()
    share_job(job, digest(data := encode_job(job)))
    centre, certifier, found = Centre(costs), create_certifier(job), list[Simulated]()
    # The slownesses are spread evenly, so that their mean is the same for any number of actors.
    slowness = [1 + (SLOWEST - 1) * (slot + 0.5) / slots for slot in range(slots)]
    random.Random(1).shuffle(slowness)

    def act(board: MemoryBoard, slot: int, incarnation: int) -> None:
        connection: Any = Connection(centre, board, slowness[slot])
        stepper = Stepper(connection, slot, incarnation, create_rule)
        while True:
            stepper.advance()

    def beat(board: MemoryBoard, slot: int, incarnation: int) -> None:
        centre.sleep(heartbeat_seconds(slots) * slot / slots)
        while True:
            centre.serve("read", 0)
            board.heartbeat(slot, incarnation, b"")
            centre.sleep(heartbeat_seconds(slots))

    def watch() -> None:
        board, began = MemoryBoard(), centre.now
        board.publish(data)
        for slot in range(slots):
            board.heartbeat(slot, incarnation := board.claim(slot), b"")
            for role in (act, beat):
                centre.spawn(partial(role, board, slot, incarnation))
        while not certifier.promising(view := board.read()):
            board.wait(view.version, 60.0, Change.ROUND if slots > FEW_ACTORS else Change.COMMIT)
        assert certifier.assess(*board.snapshot(), search=True).holds
        took, rounds = centre.now - began, Plan.read(decode(view.shared)).tag + 1
        found.append(Simulated(took, rounds, centre.server_busy / took, median(centre.read_bytes)))

    with centre.installed():
        centre.run(watch)
    return found[0]


def main() -> None:
    keep_freed_memory()
    warm_up(Needs("congestion", "descent"))
    costs = measure_costs()
    table("Use of the board", "Server", "Server, per MB", "Actor", "Actor, per MB")
    for kind, both in costs.items():
        row(kind, *(f"{part * 1e3:.2f} ms" for cost in both for part in (cost.fixed, cost.per_byte * 1e6)))
    table("Network", "Actors (simulated)", "To 0.1%", "Rounds", "A round", "Redis busy", "A read")
    for name, problem, sizes in (
        ("Cogentco", read_problem(*repetita("Cogentco"), ReadOptions()), (2, 16, 64, 256)),
        (
            "ASN2k",
            read_problem(DATA / "node-link" / "ASN2k.json", None, ReadOptions(gravity=5e5)),
            (2, 4, 8, 16, 32),
        ),
    ):
        for slots in sizes:
            run = simulate(problem, slots, costs)
            times = f"{run.seconds:.3g} s", run.rounds, f"{run.seconds / run.rounds:.3g} s"
            busy = f"{run.server_busy:.0%}"
            row(name, f"{slots:,}", *times, busy, f"{run.read_bytes / 1e3:,.0f} kB")
