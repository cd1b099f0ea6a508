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
from coordinator.engines.engine import Engine
from coordinator.faults.chaos import draw_fault, garble
from coordinator.faults.scenario import KINDS, Fault
from coordinator.publisher import Publisher
from flowmodel.errors import InputError, error_at
from flowmodel.model.changes import Change, apply_change


@dataclass
class _OpenFault:
    record: dict[str, Any]
    began: float
    lasts_until: float
    victims: list[int]
    restarts: dict[int, int] = field(default_factory=dict)
    """For each killed actor, how often it had been restarted before."""


class FaultInjector:
    def __init__(
        self, engine: Engine, publisher: Publisher, scenario: Sequence[Fault], chaos: float, seed: int
    ) -> None:
        self.records: list[dict[str, Any]] = []
        self.chaos = chaos
        self._engine, self._publisher, self._random = engine, publisher, random.Random(seed)
        self._planned = sorted(scenario, key=lambda fault: fault.at)
        self._next_random = self._random.expovariate(chaos) if chaos else math.inf
        self._open_faults: list[_OpenFault] = []
        self._slowdowns: dict[str, tuple[float, float]] = {}
        for fault in scenario:
            self.check(fault)

    @property
    def unhealed(self) -> bool:
        return bool(self._open_faults)

    @property
    def finished(self) -> bool:
        """Whether every planned fault has happened, and the run has recovered from all."""
        return not self._planned and not self._open_faults

    def lasting(self) -> bool:
        """Whether a planned fault is yet to come, or one is still in force."""
        return bool(self._planned) or any(
            open_fault.lasts_until > time.monotonic() for open_fault in self._open_faults
        )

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
        """Inflict whatever is due, this long after the start."""
        while self._planned and self._planned[0].at <= seconds:
            self.inflict(self._planned.pop(0), seconds)
        if self.chaos and self._next_random <= seconds:
            self._next_random = max(self._next_random + self._random.expovariate(self.chaos), seconds - 1)
            self.inflict(self.random_fault(), seconds)
        if self._slowdowns:
            now = time.monotonic()
            orders = {key: amount for key, (amount, until) in self._slowdowns.items() if until > now}
            self._engine.board.put("slowdowns", encode(orders) if orders else b"")
            self._slowdowns = {key: self._slowdowns[key] for key in orders}

    def inflict(self, fault: Fault, seconds: float) -> None:
        victims, now = self._victims(fault), time.monotonic()
        record = {"kind": fault.kind, "at": seconds, **fault.fields(), "recovery": None}
        if victims:
            record["actors"] = ["monitor" if slot == MONITOR else slot for slot in victims]
        open_fault = _OpenFault(record, now, now + (fault.seconds or 0.0) * bool(victims), victims)
        if fault.kind in ("link", "demand"):
            if fault.seconds is not None:
                self._planned.append(self._inverse_of(fault)._replace(at=seconds + fault.seconds))
                self._planned.sort(key=lambda planned: planned.at)
            self._publisher.change(self._change(fault))
        with contextlib.suppress(BoardUnavailable):  # What a dead server held is lost anyway.
            self._strike(fault, open_fault)
        self.records.append(record)
        self._open_faults.append(open_fault)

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
            for open_fault in over:
                open_fault.record["recovery"] = time.monotonic() - open_fault.began
                self._open_faults.remove(open_fault)

    def random_fault(self) -> Fault:
        return draw_fault(self._random, self._publisher.job.problem, self._planned, self._engine.owns_server)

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
                engine.kill(slot)
            elif fault.kind == "pause":
                engine.pause(slot, fault.seconds or 0.0)
            elif fault.kind in ("slow", "delay"):
                amount = fault.factor if fault.kind == "slow" else fault.lag
                self._slowdowns[f"{fault.kind} {slot}"] = (amount or 0.0, open_fault.lasts_until)
            elif fault.kind in ("corrupt", "erase"):
                self._damage(slot, erase=fault.kind == "erase")
        if fault.kind in ("corrupt-shared", "erase-shared"):
            board.put(
                "shared",
                garble(self._random, board.get("shared")) if fault.kind == "corrupt-shared" else b"",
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
            board.set_row(table, key, None if erase else garble(self._random, board.row(table, key)))

    def _change(self, fault: Fault) -> Change:
        if fault.link is None:
            return {name: value for name, value in fault.fields().items() if name != "seconds"}
        first = self._publisher.original.network
        began_with = first.capacity[first.links_called(fault.link)].tolist()
        return {"link": fault.link, "capacity": began_with if fault.capacity is None else fault.capacity}

    def _inverse_of(self, fault: Fault) -> Fault:
        network, demands = self._publisher.job.problem.network, self._publisher.job.problem.demands
        if fault.link is not None:
            links = network.links_called(fault.link)
            as_given = np.array_equal(
                network.capacity[links], self._publisher.original.network.capacity[links]
            )
            return Fault(
                "link", link=fault.link, capacity=None if as_given else float(network.capacity[links[0]])
            )
        if fault.scale is not None:
            return Fault("demand", scale=1 / fault.scale)
        commodity = demands.find(network.node(str(fault.source)), network.node(str(fault.target)))
        amount = 0.0 if commodity is None else float(demands.amount[commodity])
        return Fault("demand", source=fault.source, target=fault.target, amount=amount)
