"""The Ray engine's parts put together: a Redis server, a Ray, and the actors."""

import contextlib
import os
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

from billboard.address import redact_url
from billboard.board import Board, BoardRefuses, BoardUnavailable
from billboard.embedded import EmbeddedServer
from billboard.redis_board import HOLD_SECONDS, RedisBoard
from coordinator.engines.cleanup import Cleaner
from coordinator.engines.engine import Actor
from coordinator.engines.kernels import needs_of, warm_up
from coordinator.engines.ray.cluster import connect_to_ray, forks_actors
from coordinator.engines.ray.memory import Estimate, check_memory, estimate_memory, free_memory
from coordinator.objectives.certifier import Assessment
from coordinator.settings import Settings
from flowmodel.errors import InputError, quote
from flowmodel.model.problem import Problem
from flowmodel.progress import log

if TYPE_CHECKING:
    from coordinator.engines.ray.fleet import Fleet

HOLD_EVERY = 1.0
EVICTING = (
    "the server is full and evicts keys, which may be this run's; raise its maxmemory, or set its"
    " maxmemory-policy to noeviction"
)


class RayEngine:
    """An `Engine` on Ray. Making one takes the run's name on the server; `start` brings up Ray."""

    name = "ray"
    edit_from: int | None = 40_000

    def __init__(self, run_name: str, redis_url: str | None, ray_address: str | None) -> None:
        self.actors: dict[int, Actor] = {}
        self.warnings: list[str] = []
        self.owns_server = redis_url is None
        self._run_name, self._ray_address = run_name, ray_address
        self._holder, self._held_at = os.urandom(16), 0.0
        self._server: EmbeddedServer | None = None
        self._fleet: Fleet | None = None
        self._estimate: Estimate | None = None
        with contextlib.ExitStack() as undo:
            if redis_url is None:
                self._cleaner = undo.enter_context(contextlib.closing(Cleaner()))
                self._server = undo.enter_context(contextlib.closing(EmbeddedServer(run_name)))
                self._cleaner.track_process(self._server.pid)
                self._cleaner.track_folder(self._server.folder)
                redis_url = self._server.url
            self._url, self._redis = redis_url, RedisBoard(redis_url, run_name)
            self.board: Board = undo.enter_context(contextlib.closing(self._redis))
            self._take_name()
            undo.callback(self._clear)
            self._undo = undo.pop_all()

    def expect(self, slots: int, job_bytes: int) -> int | None:
        if self._ray_address is not None:
            return None
        self._estimate = estimate_memory(job_bytes, forks_actors(slots + 1))
        return self._estimate.total(slots)

    def start(self, problem: Problem, settings: Settings, stopping: Callable[[], bool]) -> None:
        slots, needs = settings.slots, needs_of(problem, settings, alone=False)
        if self._estimate is not None:
            check_memory(slots, self._estimate, free_memory())
        # Importing Ray silences this itself, but numba, compiling meanwhile, puts the earlier filters back.
        warnings.filterwarnings("ignore", "SOCKS support in urllib3")
        pool = ThreadPoolExecutor(2)
        ray = self._undo.enter_context(contextlib.ExitStack())
        self._undo.callback(pool.shutdown)
        # Kernels are compiled here, while Ray starts, so that the actors only load them.
        warming = pool.submit(warm_up, needs, for_others=True)
        connecting = pool.submit(ray.enter_context, connect_to_ray(self._ray_address, slots + 1, needs[:2]))
        pool.shutdown(wait=False)
        while not (warming.done() and connecting.done()):
            if stopping():
                return
            with contextlib.suppress(BoardUnavailable):
                self._keep_server()
            time.sleep(0.01)
        warming.result()
        cleaner = connecting.result()
        from coordinator.engines.ray.fleet import Fleet
        from coordinator.engines.ray.shipping import pack

        own = None if settings.own_rule is None else pack(settings.own_rule)
        arguments = {"url": self._url, "name": self._run_name, "slots": slots, "needs": needs, "own": own}
        self._fleet = Fleet(self.actors, arguments, cleaner, only_here=self.owns_server)
        self._undo.callback(self._fleet.close)
        if self.owns_server and len(self._fleet.nodes()) > 1:
            self.warnings.append(
                "other nodes cannot reach the embedded board, so all actors ran here; pass --redis"
            )
        self._fleet.launch(slots)

    def tend(self) -> None:
        """The name comes first: actors that another run has fenced out must not be replaced."""
        try:
            self._keep_server()
        finally:
            if not self._redis.ousted:
                self._started().tend()

    def replace(self, slot: int) -> None:
        self._started().replace(slot)

    def kill(self, slot: int, seconds: float = 0.0) -> None:
        self._started().kill(slot, seconds)

    def pause(self, slot: int, seconds: float) -> None:
        self._started().pause(slot, seconds)

    def wake(self) -> None:
        self._started().wake()

    def kill_server(self) -> None:
        assert self._server is not None
        self._server.kill()

    def best(self) -> tuple[bytes, Assessment] | None:
        return None if self._fleet is None else self._fleet.best()

    def close(self) -> None:
        if self._fleet is None:  # Ray may still be starting, and the name need not wait for that.
            self._clear()
        self._undo.close()

    def _started(self) -> "Fleet":
        assert self._fleet is not None
        return self._fleet

    def _take_name(self) -> None:
        try:
            if not self._redis.is_recent():
                raise BoardRefuses("the server is older than Redis 7; upgrade it")
            if not self._redis.hold_name(self._holder):
                raise InputError(
                    f"a run named {quote(self._run_name)} is live on {redact_url(self._url)}; stop it or"
                    f" choose another --name (the name of a killed run is free after {HOLD_SECONDS} s)"
                )
            self._redis.wipe()
            self._evicted = self._redis.evicted_keys()
        except BoardUnavailable as error:
            advice = "" if isinstance(error, BoardRefuses) else "; check the address"
            raise InputError(
                f"--redis {redact_url(self._url)} cannot be used: {error}{advice};"
                " or leave --redis out for an embedded server"
            ) from None

    def _keep_server(self) -> None:
        if self._server is not None and self._server.revive():
            self._cleaner.track_process(self._server.pid)
        if time.monotonic() - self._held_at >= HOLD_EVERY:
            self._redis.keep_name(self._holder)  # This also finds out whether the server takes writes.
            self._held_at = time.monotonic()
            self._watch_for_evictions()

    def _watch_for_evictions(self) -> None:
        if self.owns_server or EVICTING in self.warnings:
            return
        if self._redis.evicted_keys() > self._evicted:
            self.warnings.append(EVICTING)
            log.warning(f"Warning: {EVICTING}")

    def _clear(self) -> None:
        with contextlib.suppress(BoardUnavailable):
            self._redis.release_name(self._holder)
