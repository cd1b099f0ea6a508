"""The Ray actors of one run: starting them, noticing that they die, signalling and replacing them."""

import signal
import time
from dataclasses import dataclass
from typing import Any

import ray
from ray.exceptions import ActorDiedError, RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from billboard.board import MONITOR
from billboard.redis_board import birth_stamp
from coordinator.engines.cleanup import Cleaner
from coordinator.engines.engine import Actor
from coordinator.engines.ray.actor import EvenflowActor, Identity, send_signal
from coordinator.objectives.certifier import Assessment
from flowmodel.errors import InputError

ANSWER_SECONDS, CLOSING_SECONDS = 10.0, 3.0
RETIRED_SECONDS = 120.0
"""A replaced actor that has not woken up by itself is killed after this long."""


@dataclass(eq=False)
class _Handle:
    actor: Any
    call: Any
    """The call that is pending on the actor: `identify` while it starts, `linger` while it runs."""
    identity: Identity | None = None
    wake_at: float | None = None
    retire_by: float | None = None


class Fleet:
    def __init__(
        self, actors: dict[int, Actor], arguments: dict[str, Any], cleaner: Cleaner | None, only_here: bool
    ) -> None:
        """`only_here` keeps actors on this process's node."""
        self._actors, self._arguments, self._cleaner = actors, arguments, cleaner
        self._here = ray.get_runtime_context().get_node_id()
        self._only_here = only_here
        # An actor that asks for a CPU may wait for ever; one that asks for nothing is placed at random.
        self._class: Any = ray.remote(num_cpus=0, memory=2**20, max_restarts=-1)(EvenflowActor)
        self._signaller: Any = ray.remote(num_cpus=0, max_retries=0)(send_signal)
        self._current: dict[int, _Handle] = {}
        self._retired: list[_Handle] = []
        self._absent: dict[int, float] = {}
        """The slots that are kept without an actor, each with the time at which it gets a new one."""

    def nodes(self) -> list[str]:
        """Return the live nodes, this process's first."""
        alive = [node["NodeID"] for node in ray.nodes() if node["Alive"]]  # type: ignore[no-untyped-call]
        return sorted(alive, key=lambda node: (node != self._here, node))

    def launch(self, slots: int) -> None:
        nodes = self.nodes()
        for slot in (MONITOR, *range(slots)):
            self._actors[slot] = Actor()
            self._spawn(slot, nodes[max(slot, 0) % len(nodes)])

    def tend(self) -> None:
        handles, now = [*self._current.values(), *self._retired], time.monotonic()
        calls = [handle.call for handle in handles]
        ended = set(ray.wait(calls, num_returns=len(calls), timeout=0)[0])
        for slot in [slot for slot, until in self._absent.items() if now >= until]:
            del self._absent[slot]
            self._actors[slot].restarts += 1
            self._spawn(slot, (nodes := self.nodes())[max(slot, 0) % len(nodes)])
        for handle in handles:
            if handle.wake_at is not None and now >= handle.wake_at:
                handle.wake_at = None
                self._signal(handle, signal.SIGCONT)
        for handle in list(self._retired):
            if handle.call in ended or now >= (handle.retire_by or 0.0):
                self._retired.remove(handle)
                self._dismiss(handle)
        for slot, handle in list(self._current.items()):
            if handle.call in ended:
                self._hear(slot, handle)

    def replace(self, slot: int) -> None:
        """The new actor goes to another node if there is one: the trouble may be the node's."""
        old, actor = self._current[slot], self._actors[slot]
        old.retire_by = time.monotonic() + RETIRED_SECONDS
        self._retired.append(old)
        nodes = self.nodes()
        others = [node for node in nodes if old.identity is None or node != old.identity.node] or nodes
        actor.running, actor.restarts = False, actor.restarts + 1
        self._spawn(slot, others[(slot + actor.restarts) % len(others)])

    def kill(self, slot: int, seconds: float) -> None:
        if self._signal(self._current[slot], signal.SIGKILL):
            self._actors[slot].running = False
            if seconds:  # Otherwise Ray restarts it.
                ray.kill(self._current.pop(slot).actor, no_restart=True)
                self._absent[slot] = time.monotonic() + seconds

    def pause(self, slot: int, seconds: float) -> None:
        handle = self._current.get(slot)
        if handle is not None and self._signal(handle, signal.SIGSTOP):
            handle.wake_at = max(handle.wake_at or 0.0, time.monotonic() + seconds)

    def wake(self) -> None:
        self._absent = dict.fromkeys(self._absent, 0.0)
        for handle in (*self._current.values(), *self._retired):
            handle.wake_at = handle.wake_at and time.monotonic()

    def best(self) -> tuple[bytes, Assessment] | None:
        handle = self._current.get(MONITOR)
        if handle is None or handle.wake_at is not None or not self._actors[MONITOR].running:
            return None
        try:
            found: tuple[bytes, Assessment] | None = ray.get(
                handle.actor.best.remote(), timeout=ANSWER_SECONDS
            )
        except RayError:
            return None
        return found

    def close(self) -> None:
        """End the actors, and let their pending calls fail before Ray is shut down.

        A thread of Ray's that is still at work during the shutdown can end the whole process.
        """
        handles = [*self._current.values(), *self._retired]
        for handle in handles:
            self._dismiss(handle)
        if calls := [handle.call for handle in handles]:
            ray.wait(calls, num_returns=len(calls), timeout=CLOSING_SECONDS)

    def _spawn(self, slot: int, node: str) -> None:
        place = NodeAffinitySchedulingStrategy(
            self._here if self._only_here else node, soft=not self._only_here
        )
        # Ray wakes an idle main thread 100 times a second. With one thread, `linger` keeps it asleep.
        threads = 3 if slot == MONITOR else 1
        actor = self._class.options(scheduling_strategy=place, max_concurrency=threads).remote(
            slot=slot, born=birth_stamp(), **self._arguments
        )
        self._current[slot] = _Handle(actor, actor.identify.options(max_task_retries=-1).remote())

    def _hear(self, slot: int, handle: _Handle) -> None:
        actor = self._actors[slot]
        try:
            answer = ray.get(handle.call)
        except RayError as error:
            if isinstance(error, ActorDiedError) and error.actor_init_failed and actor.pid is None:
                reason = str(error).strip().splitlines()[-1]
                remedy = "install this version of evenflow on every node of the cluster"
                raise InputError(f"an actor could not start ({reason}); {remedy}") from None
            answer = handle.identity is None
        if isinstance(answer, Identity):
            handle.identity, handle.call = answer, handle.actor.linger.remote(answer.pid)
            actor.running, actor.pid, actor.host = True, answer.pid, answer.host
            if self._cleaner is not None:
                self._cleaner.track_process(answer.pid)
        elif answer:  # It was fenced out, or Ray has given up on it.
            self.replace(slot)
        else:
            handle.identity, handle.wake_at = None, None
            handle.call = handle.actor.identify.options(max_task_retries=-1).remote()
            actor.running, actor.restarts = False, actor.restarts + 1

    def _signal(self, handle: _Handle, number: signal.Signals) -> bool:
        identity = handle.identity
        if identity is not None and not send_signal(identity, number):
            place = NodeAffinitySchedulingStrategy(identity.node, soft=False)
            self._signaller.options(scheduling_strategy=place).remote(identity, number)
        return identity is not None

    def _dismiss(self, handle: _Handle) -> None:
        ray.kill(handle.actor, no_restart=True)
        if handle.identity is not None:
            # Ray asks the process to exit, and one that is stopped does not hear.
            send_signal(handle.identity, signal.SIGCONT)
        if handle.wake_at is not None:
            self._signal(handle, signal.SIGCONT)
