"""Inflicting faults on one run's own processes and keys, and timing its recovery from each."""

import contextlib
import math
import random
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from billboard.board import AMENDMENT, MONITOR, BoardUnavailable, Table
from billboard.codec import encode
from coordinator.chaos import drawn_fault, garbled
from coordinator.engine import Engine
from coordinator.faults import KINDS, Fault
from coordinator.stage import Stage
from flowmodel.changes import Change, changed
from flowmodel.errors import InputError, located


@dataclass
class _Wound:
    record: dict[str, Any]
    began: float
    lasts_until: float
    victims: list[int]
    restarts: dict[int, int] = field(default_factory=dict)
    """For each killed actor, how often it had been restarted before."""


class Saboteur:
    def __init__(
        self, engine: Engine, stage: Stage, scenario: Sequence[Fault], chaos: float, seed: int
    ) -> None:
        self.records: list[dict[str, Any]] = []
        self.chaos = chaos
        self._engine, self._stage, self._random = engine, stage, random.Random(seed)
        self._planned = sorted(scenario, key=lambda fault: fault.at)
        self._next_random = self._random.expovariate(chaos) if chaos else math.inf
        self._wounds: list[_Wound] = []
        self._hindrances: dict[str, tuple[float, float]] = {}
        for fault in scenario:
            self.check(fault)

    @property
    def unhealed(self) -> bool:
        return bool(self._wounds)

    @property
    def finished(self) -> bool:
        """Whether every planned fault has happened, and the run has recovered from all."""
        return not self._planned and not self._wounds

    def lasting(self) -> bool:
        """Whether a planned fault is yet to come, or one is still in force."""
        return bool(self._planned) or any(wound.lasts_until > time.monotonic() for wound in self._wounds)

    def check(self, fault: Fault) -> None:
        """Refuse a fault that names something this run does not have."""
        try:
            slots = self._stage.job.slots
            if isinstance(fault.actor, int) and fault.actor >= slots:
                raise InputError(f'there is no actor {fault.actor}; write 0 to {slots - 1}, or "monitor"')
            if fault.kind == "kill-server" and not self._engine.owns_server:
                raise InputError(
                    "the server of --redis is not this run's to kill; use wipe, or leave --redis out"
                )
            if fault.kind in ("link", "demand"):
                changed(self._stage.job.problem, self._change(fault))
        except InputError as error:
            raise located(fault.where, error) from None

    def act(self, seconds: float) -> None:
        """Inflict whatever is due, this long after the start."""
        while self._planned and self._planned[0].at <= seconds:
            self.inflict(self._planned.pop(0), seconds)
        if self.chaos and self._next_random <= seconds:
            self._next_random = max(self._next_random + self._random.expovariate(self.chaos), seconds - 1)
            self.inflict(self.random_fault(), seconds)
        if self._hindrances:
            now = time.monotonic()
            orders = {key: amount for key, (amount, until) in self._hindrances.items() if until > now}
            self._engine.board.put("hindrances", encode(orders) if orders else b"")
            self._hindrances = {key: self._hindrances[key] for key in orders}

    def inflict(self, fault: Fault, seconds: float) -> None:
        victims, now = self._victims(fault), time.monotonic()
        record = {"kind": fault.kind, "at": seconds, **fault.fields(), "recovery": None}
        if victims:
            record["actors"] = ["monitor" if slot == MONITOR else slot for slot in victims]
        wound = _Wound(record, now, now + (fault.seconds or 0.0) * bool(victims), victims)
        if fault.kind in ("link", "demand"):
            if fault.seconds is not None:
                self._planned.append(self._undoing(fault)._replace(at=seconds + fault.seconds))
                self._planned.sort(key=lambda planned: planned.at)
            self._stage.change(self._change(fault))
        with contextlib.suppress(BoardUnavailable):  # What a dead server held is lost anyway.
            self._strike(fault, wound)
        self.records.append(record)
        self._wounds.append(wound)

    def heal(self, alive: Callable[[int], bool], recovered: Callable[[float], bool]) -> None:
        """Close each wound whose fault is over and whose victims are back, if the routing is sound again.

        `recovered` is told how long ago the latest fault began.
        """
        now, actors = time.monotonic(), self._engine.actors
        over = [
            wound
            for wound in self._wounds
            if now >= wound.lasts_until
            and all(map(alive, wound.victims))
            and all(actors[slot].restarts > before for slot, before in wound.restarts.items())
        ]
        if over and recovered(now - self._wounds[-1].began):
            for wound in over:
                wound.record["recovery"] = time.monotonic() - wound.began
                self._wounds.remove(wound)

    def random_fault(self) -> Fault:
        return drawn_fault(self._random, self._stage.job.problem, self._planned, self._engine.owns_server)

    def _victims(self, fault: Fault) -> list[int]:
        slots = self._stage.job.slots
        if "actor" not in KINDS[fault.kind]:
            return []
        if fault.actor is not None:
            return [fault.actor if isinstance(fault.actor, int) else MONITOR]
        return sorted(self._random.sample(range(slots), math.ceil((fault.share or 0) * slots - 1e-9) or 1))

    def _strike(self, fault: Fault, wound: _Wound) -> None:
        engine, board = self._engine, self._engine.board
        for slot in wound.victims:
            if fault.kind == "kill" and engine.actors[slot].running:
                wound.restarts[slot] = engine.actors[slot].restarts
                engine.kill(slot)
            elif fault.kind == "pause":
                engine.pause(slot, fault.seconds or 0.0)
            elif fault.kind in ("slow", "delay"):
                amount = fault.factor if fault.kind == "slow" else fault.lag
                self._hindrances[f"{fault.kind} {slot}"] = (amount or 0.0, wound.lasts_until)
            elif fault.kind in ("corrupt", "erase"):
                self._damage(slot, erase=fault.kind == "erase")
        if fault.kind in ("corrupt-shared", "erase-shared"):
            board.put(
                "shared",
                garbled(self._random, board.get("shared")) if fault.kind == "corrupt-shared" else b"",
            )
        elif fault.kind == "wipe":
            board.wipe()
        elif fault.kind == "kill-server":
            engine.kill_server()

    def _damage(self, slot: int, erase: bool) -> None:
        """Delete or garble the slot's entry, amendment and posting."""
        board = self._engine.board
        rows: list[tuple[Table, str]] = [("entries", str(slot)), ("postings", str(slot))]
        if board.row("entries", f"{slot}{AMENDMENT}"):
            rows.append(("entries", f"{slot}{AMENDMENT}"))
        for table, key in rows:
            board.set_row(table, key, None if erase else garbled(self._random, board.row(table, key)))

    def _change(self, fault: Fault) -> Change:
        if fault.link is None:
            return {name: value for name, value in fault.fields().items() if name != "seconds"}
        first = self._stage.original.network
        began_with = first.capacity[first.links_called(fault.link)].tolist()
        return {"link": fault.link, "capacity": began_with if fault.capacity is None else fault.capacity}

    def _undoing(self, fault: Fault) -> Fault:
        network, demands = self._stage.job.problem.network, self._stage.job.problem.demands
        if fault.link is not None:
            links = network.links_called(fault.link)
            as_given = np.array_equal(network.capacity[links], self._stage.original.network.capacity[links])
            return Fault(
                "link", link=fault.link, capacity=None if as_given else float(network.capacity[links[0]])
            )
        if fault.scale is not None:
            return Fault("demand", scale=1 / fault.scale)
        commodity = demands.find(network.node(str(fault.source)), network.node(str(fault.target)))
        amount = 0.0 if commodity is None else float(demands.amount[commodity])
        return Fault("demand", source=fault.source, target=fault.target, amount=amount)
