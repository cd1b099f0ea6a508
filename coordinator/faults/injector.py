"""Inflicting faults on one run's own processes and keys, and timing its recovery from each."""

import contextlib
import math
import random
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from billboard.board import LAYERS, MONITOR, BoardUnavailable, Table
from billboard.codec import encode
from coordinator.callbacks import weakly
from coordinator.engines.engine import Engine
from coordinator.faults.chaos import draw_fault, garble
from coordinator.faults.live_changes import LiveChanges, Made
from coordinator.faults.log import MOST_FAULTS, FaultLog
from coordinator.monitoring.counting import StepCount
from coordinator.objectives.publisher import Publisher
from coordinator.scenario import KINDS, Fault
from coordinator.settings import Settings
from flowmodel.errors import InputError, Unwritten, error_at
from flowmodel.flows.changes import Change, apply_change

HARMLESS = ("kill", "pause", "sleep", "slow", "delay")
"""The faults that leave the problem and the routing on the board as they are."""
HINDRANCES = {"pause": "paused", "sleep": "asleep", "slow": "slowed", "delay": "delayed"}


@dataclass
class _OpenFault:
    record: dict[str, Any]
    began: float
    lasts_until: float
    victims: list[int]
    steps_before: int
    restarts: dict[int, int] = field(default_factory=dict)
    """For each killed actor, how often it had been restarted before."""


class FaultInjector:
    def __init__(
        self,
        engine: Engine,
        publisher: Publisher,
        settings: Settings,
        keep: Callable[[Mapping[str, Any]], None],
        damaging: Callable[[], None],
    ) -> None:
        """`keep` gets what `stored` will return, before each live change takes effect.

        `damaging` is called before each fault that may make the routing invalid.
        """
        self.log, self.steps, self.chaos = FaultLog(), StepCount(), settings.chaos
        self.changes = LiveChanges(publisher, weakly(self._before_change))
        self._keep, self._damaging = keep, damaging
        self._engine, self._publisher = engine, publisher
        self._random = random.Random(settings.tuning.seed)
        self._planned = sorted(settings.scenario, key=lambda fault: fault.at)
        self._played: list[list[Any]] = []
        """The scenario's faults that have happened."""
        self._delay = 0.0
        """The run's time at which the scenario began."""
        self._next_random = self._random.expovariate(self.chaos) if self.chaos else math.inf
        self._open_faults: list[_OpenFault] = []
        self._slowdowns: dict[str, tuple[float, float]] = {}
        self._paused_after: dict[int, int] = {}
        """For each actor that was paused, how often it had been restarted before."""
        for fault in self._planned:
            self.check(fault)

    @property
    def unhealed(self) -> bool:
        return bool(self._open_faults)

    def hindrances(self) -> dict[int, str]:
        """Return a word for each actor that a fault holds back. A pause ends when its actor is replaced."""
        now, actors = time.monotonic(), self._engine.actors
        return {
            slot: HINDRANCES[kind]
            for fault in self._open_faults
            if (kind := fault.record["kind"]) in HINDRANCES and now < fault.lasts_until
            for slot in fault.victims
            if kind != "pause"
            or (actors[slot].running and actors[slot].restarts == self._paused_after.get(slot))
        }

    @property
    def open_records(self) -> list[dict[str, Any]]:
        """The records of the faults that the run has yet to recover from."""
        return [open_fault.record for open_fault in self._open_faults]

    @property
    def next_due(self) -> float:
        """The run's time of the next planned or random fault."""
        return min(self._next_planned, self._next_random if self.chaos else math.inf)

    @property
    def _next_planned(self) -> float:
        return self._planned[0].at + self._delay if self._planned else math.inf

    @property
    def finished(self) -> bool:
        """Whether every planned fault has happened and ended, and the run has recovered from all."""
        return not (self._planned or self.changes.pending or self._open_faults)

    def lasting(self) -> bool:
        """Whether a planned fault is yet to come, or one is still in force."""
        now = time.monotonic()
        in_force = self.changes.pending or any(each.lasts_until > now for each in self._open_faults)
        return bool(self._planned) or in_force

    def stored(self) -> dict[str, Any]:
        return self.changes.stored() | {"played": self._played}

    def restore(self, stored: Mapping[str, Any], seconds: float) -> None:
        """Carry on from a checkpoint of that time. A scenario goes on, unless it is another one."""
        self.changes.restore(stored)
        self._next_random += seconds
        if stored["played"] and stored["played"] == list(map(_key, self._planned[: len(stored["played"])])):
            self._played, self._planned = list(stored["played"]), self._planned[len(stored["played"]) :]
        else:
            self._delay = seconds

    def restore_log(self, stored: Mapping[str, Any], seconds: float) -> None:
        """Take up a checkpoint's faults. Those that were open stay so, until this run has recovered."""
        self.log.restore(stored)
        now, unhealed = (
            time.monotonic(),
            (record for record in self.log.records if record["recovery"] is None),
        )
        self._open_faults = [
            _OpenFault(each, now - max(seconds - each["at"], 0.0), now, [], 0) for each in unhealed
        ]

    def check(self, fault: Fault) -> None:
        """Refuse a fault that names something this run does not have."""
        try:
            slots = self._publisher.job.slots
            if isinstance(fault.actor, int) and fault.actor >= slots:
                raise InputError(f'there is no actor {fault.actor}; write 0 to {slots - 1}, or "monitor"')
            if fault.kind == "kill-server" and not self._engine.owns_server:
                raise InputError(
                    "the server of --redis is not this run's to kill; use wipe, or leave --redis out"
                )
            if fault.kind in ("link", "demand"):
                apply_change(self._publisher.job.problem, self._change(fault))
        except InputError as error:
            raise error_at(fault.where, error) from None

    def act(self, seconds: float) -> None:
        """Inflict whatever is due, this long after the start. A change that finds the disk full waits."""
        with contextlib.suppress(Unwritten):
            while self._inflict_next(seconds):
                pass
            if self.chaos and self._next_random <= seconds:
                self._next_random = max(self._next_random + self._random.expovariate(self.chaos), seconds - 1)
                with contextlib.suppress(InputError):
                    self.inflict(self.random_fault(), seconds, drawn=True)
        self._post_slowdowns()

    def _post_slowdowns(self) -> None:
        if self._slowdowns:
            now = time.monotonic()
            orders = {key: amount for key, (amount, until) in self._slowdowns.items() if until > now}
            self._engine.board.put("slowdowns", encode(orders) if orders else b"")
            self._slowdowns = {key: self._slowdowns[key] for key in orders}

    def _inflict_next(self, seconds: float) -> bool:
        """Inflict the planned fault or end the timed change that is due first. Return whether one was due."""
        planned = self._next_planned
        if (made := self.changes.due(min(planned, seconds))) is not None:
            try:
                self._strike_and_record(self.changes.end(made), seconds)
            except Unwritten:
                raise
            except InputError as error:
                self.changes.make_lasting(made)
                self.log.leave_out(f"the end of a timed change at {seconds:.3g} s", error)
        elif planned <= seconds:
            self._played.append(_key(fault := self._planned[0]))
            try:
                self.inflict(fault, seconds)
            except Unwritten:
                self._played.pop()
                raise
            except InputError as error:
                self.log.leave_out(f"the {fault.kind} fault at {fault.at:g} s", error)
            del self._planned[0]
        return made is not None or planned <= seconds

    def inflict(self, fault: Fault, seconds: float, drawn: bool = False) -> None:
        if fault.kind in ("link", "demand"):
            until = None if fault.seconds is None else seconds + fault.seconds
            self.changes.make(Made(change := self._change(fault), until, drawn))
            if fault.link is not None and fault.capacity is None and not any(change["capacity"]):
                fault = fault._replace(capacity=0.0)  # A link that began closed is not recorded as back.
        self._strike_and_record(fault, seconds)

    def cease(self, seconds: float) -> None:
        """Inflict nothing more, end every pause and slowdown, and have the random changes undone."""
        self.chaos, self._planned, now = 0.0, [], time.monotonic()
        self.changes.cut_short_drawn(seconds)
        self._slowdowns = dict.fromkeys(self._slowdowns, (0.0, now))
        self._engine.wake()
        for open_fault in self._open_faults:
            open_fault.lasts_until = min(open_fault.lasts_until, now)

    def _before_change(self, stored: dict[str, Any]) -> None:
        self._keep(stored | {"played": self._played})
        self._damaging()

    def _strike_and_record(self, fault: Fault, seconds: float) -> None:
        victims, now = self._victims(fault), time.monotonic()
        record = {"kind": fault.kind, "at": seconds, **fault.fields(), "recovery": None, "steps": None}
        if victims:
            record["actors"] = ["monitor" if slot == MONITOR else slot for slot in victims]
        self._count_steps()
        until = now + (fault.seconds or 0.0) * bool(victims)
        open_fault = _OpenFault(record, now, until, victims, self.steps.total)
        if fault.kind not in HARMLESS:
            self._damaging()
        with contextlib.suppress(BoardUnavailable):  # What a dead server held is lost anyway.
            self._strike(fault, open_fault)
        self.log.add(record)
        self._open_faults = [*self._open_faults[1 - MOST_FAULTS :], open_fault]

    def note_recoveries(self, alive: Callable[[int], bool], recovered: Callable[[float], bool]) -> None:
        """Record the recovery from each fault that is over, if its victims are back and the routing is sound.

        `recovered` is told how long ago the latest fault began.
        """
        now, actors = time.monotonic(), self._engine.actors
        over = [
            open_fault
            for open_fault in self._open_faults
            if now >= open_fault.lasts_until
            and all(map(alive, open_fault.victims))
            and all(actors[slot].restarts > before for slot, before in open_fault.restarts.items())
        ]
        if over and recovered(now - self._open_faults[-1].began):
            self._count_steps()
            for open_fault in over:
                open_fault.record["steps"] = self.steps.total - open_fault.steps_before
                open_fault.record["recovery"] = time.monotonic() - open_fault.began
                self._open_faults.remove(open_fault)

    def _count_steps(self) -> None:
        with contextlib.suppress(BoardUnavailable):
            self.steps.follow(self._engine.board.read(whole=False))

    def random_fault(self) -> Fault:
        return draw_fault(self._random, self._publisher.job.problem, self._engine.owns_server)

    def _victims(self, fault: Fault) -> list[int]:
        slots = self._publisher.job.slots
        if "actor" not in KINDS[fault.kind]:
            return []
        if fault.actor is not None:
            return [fault.actor if isinstance(fault.actor, int) else MONITOR]
        return sorted(self._random.sample(range(slots), math.ceil((fault.share or 0) * slots - 1e-9) or 1))

    def _strike(self, fault: Fault, open_fault: _OpenFault) -> None:
        engine, board = self._engine, self._engine.board
        for slot in open_fault.victims:
            if fault.kind == "kill" and engine.actors[slot].running:
                open_fault.restarts[slot] = engine.actors[slot].restarts
                engine.kill(slot, fault.seconds or 0.0)
            elif fault.kind == "pause":
                self._paused_after[slot] = engine.actors[slot].restarts
                engine.pause(slot, fault.seconds or 0.0)
            elif fault.kind in ("sleep", "slow", "delay"):
                amount = fault.factor if fault.kind == "slow" else fault.lag
                key, until = f"{fault.kind} {slot}", open_fault.lasts_until
                if fault.kind == "sleep" and key in self._slowdowns:
                    until = max(until, self._slowdowns[key][1])
                self._slowdowns[key] = (amount or 0.0, until)
            elif fault.kind in ("corrupt", "erase"):
                self._damage(slot, erase=fault.kind == "erase")
        if fault.kind == "sleep":
            self._post_slowdowns()
        elif fault.kind in ("corrupt-shared", "erase-shared"):
            board.put(
                "shared",
                garble(self._random, board.get("shared")) if fault.kind == "corrupt-shared" else b"",
            )
        elif fault.kind == "wipe":
            board.wipe()
            self.steps.note_wipe()
        elif fault.kind == "kill-server":
            engine.kill_server()
            self.steps.note_wipe()

    def _damage(self, slot: int, erase: bool) -> None:
        """Delete or garble the slot's posting, and every layer of its entry."""
        board = self._engine.board
        rows: list[tuple[Table, str]] = [("entries", str(slot)), ("postings", str(slot))]
        rows += [("entries", key) for layer in LAYERS[1:] if board.row("entries", key := f"{slot}{layer}")]
        for table, key in rows:
            board.set_row(table, key, None if erase else garble(self._random, board.row(table, key)))

    def _change(self, fault: Fault) -> Change:
        if fault.link is None:
            return {name: value for name, value in fault.fields().items() if name != "seconds"}
        first = self._publisher.original.network.stated
        began_with = first.capacity[first.links_called(fault.link)].tolist()
        return {"link": fault.link, "capacity": began_with if fault.capacity is None else fault.capacity}


def _key(fault: Fault) -> list[Any]:
    return [fault.kind, fault.at, fault.fields()]
