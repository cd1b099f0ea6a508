"""Following the actors through their leases and heartbeats, and replacing those that hang."""

import time
from collections import defaultdict
from typing import Any

from billboard.board import LEASE_SECONDS, MONITOR, BoardRefuses, BoardUnavailable, View, by_slot
from billboard.codec import Record, decode, number
from coordinator.engines.engine import Engine
from coordinator.engines.worker import OUT_OF_MEMORY, heartbeat_seconds
from coordinator.running.stalls import Work
from flowmodel.errors import InputError

MOST_FAILURES = 10
RATE_SECONDS, RECENT = 2.0, 16


class Supervisor:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._live: frozenset[int] = frozenset()
        self._running: set[int] = set()
        self._heard: dict[int, float] = {}
        self._looked = time.monotonic()
        self._raw: dict[int, bytes] = {}
        self._heartbeats: dict[int, Record] = {}
        self._steps: dict[int, tuple[float, int]] = defaultdict(lambda: (0.0, 0))
        self._earlier_steps: dict[int, int] = defaultdict(int)
        self._worked: dict[int, float] = defaultdict(float)
        self._work_seconds = 0.0
        self._recent: dict[int, tuple[tuple[float, int], ...]] = {}
        """For each slot, when its latest counts of steps were first seen."""

    def look(self, live: frozenset[int]) -> None:
        now, board = time.monotonic(), self._engine.board
        # Silence proves nothing if the board could not be seen either.
        blind, self._looked, self._live = now - self._looked > LEASE_SECONDS / 2, now, live
        grace = 3 * heartbeat_seconds(len(self._engine.actors))  # A wiped lease is back by then.
        known, self._raw = self._raw, by_slot(board.rows("heartbeats"))
        for slot, actor in self._engine.actors.items():
            if (data := self._raw.get(slot)) != known.get(slot):
                self._heartbeats[slot] = decode(data)
                self._count(slot, self._heartbeats[slot])
            if not actor.running and slot in self._running:  # The others need not wait for it.
                board.end_lease(slot)
            (self._running.add if actor.running else self._running.discard)(slot)
            if blind or not actor.running or slot not in self._heard:
                self._heard[slot] = now + LEASE_SECONDS
            elif slot in live:
                self._heard[slot] = now
            elif now - self._heard[slot] > grace:
                board.claim(slot)
                self._engine.replace(slot)
                del self._heard[slot]

    def check_trouble(self) -> None:
        """Raise the error that the board gives a live actor, such as a refusal of its large writes."""
        for slot in sorted(self._live):
            if isinstance(trouble := (heartbeat := self._heartbeats.get(slot, {})).get("trouble"), str):
                raise (BoardRefuses if heartbeat.get("refused") is True else BoardUnavailable)(trouble)

    def alive(self, slot: int) -> bool:
        return self._engine.actors[slot].running and slot in self._live

    def all_idle(self, view: View, since: float) -> bool:
        """Whether every actor has seen this very board, and found nothing to do.

        Damage leaves the version alone, so they must have looked `since` the last, by the board's clock.
        """
        heartbeats = [self._heartbeats.get(slot, {}) for slot in self._engine.actors]
        return all(
            isinstance(version := each.get("idle_at"), bytes)
            and version == view.version
            and (number(each, "idle_clock") or 0.0) >= since
            for each in heartbeats
        )

    def work(self) -> Work:
        """Return what all incarnations of the actors have done, as far as their heartbeats tell."""
        steps = {slot: self._earlier_steps[slot] + self._steps[slot][1] for slot in self._engine.actors}
        looks = steps.pop(MONITOR, 0)
        return Work(self._work_seconds, sum(steps.values()) / max(len(steps), 1), looks)

    def roster(self) -> list[dict[str, Any]]:
        return [
            {
                "id": "monitor" if slot == MONITOR else slot,
                "role": "monitor" if slot == MONITOR else "agent",
                "pid": actor.pid,
                "host": actor.host,
                "alive": self.alive(slot),
                "restarts": actor.restarts,
                "steps": self._earlier_steps[slot] + self._steps[slot][1],
                **self._step_rate(slot),
            }
            for slot, actor in sorted(
                self._engine.actors.items(), key=lambda item: (item[0] == MONITOR, item[0])
            )
        ]

    def _count(self, slot: int, heartbeat: Record) -> None:
        if (error := heartbeat.get("rule_error")) and isinstance(error, str):
            raise InputError(error)
        if (number(heartbeat, "failures") or 0) >= MOST_FAILURES:
            if heartbeat.get("failure") == OUT_OF_MEMORY:
                raise InputError(
                    f"actor {slot} keeps running out of memory; use fewer --actors, or allow more"
                )
            raise RuntimeError(f"actor {slot} keeps failing:\n{heartbeat.get('failure')}")
        if (worked := number(heartbeat, "worked")) is not None:
            # A new incarnation counts from 0 again.
            self._work_seconds += worked - self._worked[slot] if worked >= self._worked[slot] else worked
            self._worked[slot] = worked
        incarnation, steps = number(heartbeat, "incarnation"), number(heartbeat, "steps")
        if incarnation is not None and steps is not None:
            if incarnation != self._steps[slot][0]:
                self._earlier_steps[slot] += self._steps[slot][1]
            if steps and self._steps[slot] != (incarnation, steps):
                counts = self._recent.get(slot, ())[-RECENT:]
                self._recent[slot] = (*counts, (time.monotonic(), self._earlier_steps[slot] + int(steps)))
            self._steps[slot] = (incarnation, int(steps))

    def _step_rate(self, slot: int) -> dict[str, float | None]:
        """Return the actor's steps per second, from heartbeats that come once or twice a second."""
        now, counts = time.monotonic(), self._recent.get(slot)
        if not counts:
            return {"steps_per_second": 0.0, "step_age": None}
        before = max((steps for seen, steps in counts if seen <= now - RATE_SECONDS), default=0)
        return {"steps_per_second": (counts[-1][1] - before) / RATE_SECONDS, "step_age": now - counts[-1][0]}
