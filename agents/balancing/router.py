"""The base class of edge-balancing rules. It runs a tick, and keeps routers in step without a clock.

A subclass defines how traffic enters, and how much of each kind to push over each link.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cache, cached_property

import numpy as np

from agents.balancing import ledger as ledgers
from agents.balancing.ledger import WINDOW, Clock, Ledger, Notice, Outlook, Place
from agents.job import Job
from agents.rule import Reading, Update
from billboard.codec import Record, add_checksum
from flowmodel.arrays import Floats, Indices, Ints, sum_by
from flowmodel.compiled import kernel

MOST_CARRIED = 4
"""A neighbour's counters are carried to a router's own tick only if they are at most this many ticks off."""
CALM_SECONDS = 0.1
"""Seconds to pause between ticks once the demand is being delivered and nothing is changing."""
NOTICES_PER_TICK = 4
"""A router reads this many distant notices per tick, on average, to learn whether it may pause."""


class RouterRule(ABC):
    kind_of: Ints
    """The column that each commodity is queued in."""
    sink: Ints
    """The router at which each kind leaves the network."""
    surplus = 0.0
    """Sources inject 1 + this times their demand."""

    def __init__(self, job: Job) -> None:
        self.job, self.network = job, job.problem.network
        self.demand = job.problem.demands.amount * job.routable
        through = self.network.tail != self.network.head
        ends = np.concatenate([self.network.tail[through], self.network.head[through]])
        self.degree = np.bincount(ends, minlength=len(self.network.nodes)).astype(np.float64)
        self.place = place = cache(lambda slot: ledgers.place_of(job, slot))
        self._vetted: dict[int, tuple[Record, Notice | None]] = {}
        self._around = cache(lambda slot: _slots_around(job, slot, place(slot)))
        self._was_calm = ((0, 0), False)
        self._lead: float = math.inf if (lead := job.tuning.options["lead"]) == "any" else lead

    @abstractmethod
    def admit(self, place: Place, ledger: Ledger, level: Floats) -> Floats:
        """Return how much of each commodity's `waiting` traffic enters its source router in this tick."""

    @abstractmethod
    def push(self, place: Place, ledger: Ledger, outlook: Outlook) -> Floats:
        """Return how much of each kind to send on each of the slot's links, within capacities and queues."""

    @abstractmethod
    def potential(self, queue: Floats, waiting: Floats, reach: int) -> float:
        """Return the potential of all routers' queues and all commodities' waiting traffic."""

    def backlog_bound(self, reach: int) -> float | None:
        """Return the most traffic that the network can hold, if the paper proves that of the rule."""
        return None

    def reach(self, place: Place, ledger: Ledger, heard: int) -> int:
        """Return the distance limit for this tick, given the largest that a neighbour uses."""
        return 0

    @property
    def kinds(self) -> int:
        return len(self.sink)

    @cached_property
    def offered(self) -> Floats:
        """The demand of each kind."""
        return sum_by(self.kind_of, self.demand, self.kinds)

    @property
    def least_ticks(self) -> int:
        """The least number of ticks that a run lasts."""
        last = self.job.schedule.last_change
        return max(self.job.tuning.options["ticks"], last + WINDOW * bool(last))

    def arriving(self, links: Indices, flow: Floats) -> Floats:
        """Return how much of the flow on these links enters each kind's sink.

        Delivery is timed by the sender's ticks. By the receiver's, a window would gain or lose a tick or two.
        """
        return np.asarray((flow * (self.network.head[links, None] == self.sink)).sum(axis=0))

    def entry(self, slot: int, state: Ledger) -> Record:
        return ledgers.as_record(state)

    def state(self, slot: int, entry: Record) -> Ledger | None:
        return ledgers.from_record(entry, self.place(slot), self.kinds)

    def repair(self, slot: int, entry: Record, reading: Reading) -> Update[Ledger] | None:
        ledger, notices = self.state(slot, entry), self._notices(reading)
        own = notices.pop(slot, None)
        if ledger is not None:
            return (
                None
                if own is not None and own.clock == ledger.clock
                else self._update(slot, ledger)._replace(state=None)
            )
        # The others' counters include traffic that this slot has lost, unless none has ticked yet.
        latest = max((notice.clock for notice in (*notices.values(), *filter(None, [own]))), default=Clock(1))
        return self.restart(slot, latest.generation + bool(latest.tick))

    def restart(self, slot: int, generation: int) -> Update[Ledger]:
        return self._update(slot, ledgers.blank(self.place(slot), self.kinds, Clock(generation)))

    def step(self, slot: int, state: Ledger, reading: Reading) -> Update[Ledger] | None:
        place, (beside, near) = self.place(slot), self._around(slot)
        # Each slot also listens to the next, so that a new generation reaches every part of the network.
        notices = self._notices(reading, {slot, *beside, (slot + 1) % self.job.slots})
        generation = max(notice.clock.generation for notice in notices.values())
        notices = _of_generation(notices, generation)
        if slot not in notices:
            return self.restart(slot, generation)
        clocks = [notices[other].clock for other in beside & notices.keys()]
        if any(
            other not in notices or state.clock.tick - notices[other].clock.tick >= self._lead
            for other in beside & reading.live
        ):
            return None
        # A router skips the ticks that it missed, so that its neighbours need not wait for it to catch up.
        tick = int(max([state.clock.tick, *(clock.tick - 2 * self._lead for clock in clocks)]))
        reach = self.reach(place, state, max((clock.reach for clock in clocks), default=0))
        ledger = state._replace(clock=state.clock._replace(tick=tick, reach=reach))
        update = self._tick(
            slot, ledger, _of_generation(self._notices(reading, near), generation), reading.live
        )
        return update._replace(pause=CALM_SECONDS * self._calm(reading, ledger.clock))

    def settled(self, reading: Reading) -> bool:
        notices = self._notices(reading)
        return (
            len(notices) == self.job.slots
            and len({notice.clock.generation for notice in notices.values()}) == 1
        )

    def _tick(
        self, slot: int, old: Ledger, notices: dict[int, Notice], live: frozenset[int]
    ) -> Update[Ledger]:
        place, network, tick = self.place(slot), self.network, old.clock.tick
        if old.clock.revision != self.job.revision:
            clock = old.clock._replace(revision=self.job.revision, span=0, measured=0)
            old = old._replace(clock=clock, sent_mark=old.sent)
        level, received = self._levels(slot, old, notices, live)
        queue, fresh = old.queue.copy(), self.demand[place.commodities] * (1 + self.surplus)
        row = np.searchsorted(place.routers, np.arange(len(network.nodes)))
        add_rows(queue, row[network.head[place.inbound]], received - old.received, 1.0)
        delivered = old.delivered + self._drain(place, queue)
        ledger = old._replace(queue=queue, received=received, waiting=old.waiting + fresh)

        entering = self.admit(place, ledger, level)
        source, kind = self.job.problem.demands.source[place.commodities], self.kind_of[place.commodities]
        tail, head = network.tail[place.links], network.head[place.links]
        capacity = self.job.schedule.capacity_at(network, tick)[place.links]
        pushed = self.push(
            place, ledger, Outlook(place.first_link, tail, head, capacity, self.degree, level, queue)
        )
        trend = np.zeros_like(queue)
        trend[row[source], kind] = entering
        add_rows(trend, row[tail], pushed, -1.0)
        add_rows(trend, np.where(self.job.owner[head] == slot, row[head], -1), pushed, 1.0)
        queue = np.maximum(queue + trend, 0.0)
        delivered += self._drain(place, queue)

        ledger = ledger._replace(
            clock=old.clock._replace(tick=tick + 1, span=old.clock.span + 1),
            queue=queue,
            waiting=ledger.waiting - entering,
            injected=old.injected + fresh,
            delivered=delivered,
            sent=old.sent + pushed,
            pushed=pushed,
        )
        return self._update(slot, _close_window(ledger), trend)

    def _levels(
        self, slot: int, own: Ledger, notices: dict[int, Notice], live: frozenset[int]
    ) -> tuple[Floats, Floats]:
        """Return all routers' queues extrapolated to this slot's tick, and the traffic sent to this slot.

        Counters are carried forwards or back by their last tick's change. Without that, being a tick ahead or
        behind would look like a slope, and momentum would amplify it.
        """
        network, inbound = self.network, self.place(slot).inbound
        level, received = np.zeros((len(network.nodes), self.kinds)), own.received.copy()
        for other, notice in notices.items():
            there, lag = self.place(other), own.clock.tick - notice.clock.tick
            lag = lag if other != slot and other in live and abs(lag) <= MOST_CARRIED else 0
            links = there.links[there.outbound]
            add_rows(level, there.routers, notice.level, 1.0)
            add_rows(level, network.head[links].astype(np.int64), notice.sent, 1.0)
            if lag:
                add_rows(level, there.routers, notice.trend, float(lag))
                add_rows(level, network.head[links].astype(np.int64), notice.pushed, float(lag))
            ours = np.flatnonzero(self.job.owner[network.head[links]] == slot)
            received[np.searchsorted(inbound, links[ours])] = notice.sent[ours]
        level[self.sink, np.arange(self.kinds)] = 0.0
        return np.maximum(level, 0.0), received

    def _drain(self, place: Place, queue: Floats) -> Floats:
        """Empty the queues of the kinds that end at these routers, and return what they held."""
        row = np.minimum(np.searchsorted(place.routers, self.sink), len(place.routers) - 1)
        kinds, taken = np.flatnonzero(place.routers[row] == self.sink), np.zeros(self.kinds)
        taken[kinds], queue[row[kinds], kinds] = queue[row[kinds], kinds], 0.0
        return taken

    def _update(self, slot: int, ledger: Ledger, trend: Floats | None = None) -> Update[Ledger]:
        place, level = self.place(slot), ledger.queue.copy()
        add_rows(
            level, np.searchsorted(place.routers, self.network.head[place.inbound]), ledger.received, -1.0
        )
        notice = Notice(
            ledger.clock,
            self.arriving(place.links, ledger.sent_rate),
            level,
            np.zeros_like(level) if trend is None else trend,
            ledger.sent[place.outbound],
            ledger.pushed[place.outbound],
        )
        return Update(add_checksum(notice._asdict() | {"clock": list(ledger.clock)}), ledger)

    def _notices(self, reading: Reading, slots: Iterable[int] | None = None) -> dict[int, Notice]:
        """Return the valid notices of these slots, or else of all."""
        found = {}
        for slot in sorted(reading.postings if slots is None else slots):
            if (posting := reading.postings[slot]) is not self._vetted.get(slot, (None, None))[0]:
                self._vetted[slot] = (posting, ledgers.notice_from(posting, self.place(slot), self.kinds))
            if (notice := self._vetted[slot][1]) is not None:
                found[slot] = notice
        return found

    def _calm(self, reading: Reading, clock: Clock) -> bool:
        """Whether the demand is being delivered and nothing is changing. Only the pace depends on this.

        It takes every notice, so the more slots there are, the more ticks an answer serves for.
        """
        when = clock.generation, clock.tick // math.ceil(self.job.slots / NOTICES_PER_TICK)
        if self._was_calm[0] != when:
            self._was_calm = when, self._all_calm(_of_generation(self._notices(reading), clock.generation))
        return self._was_calm[1]

    def _all_calm(self, notices: dict[int, Notice]) -> bool:
        clocks = [notice.clock for notice in notices.values()]
        current = all(
            clock.measured >= max(self.least_ticks, 1) and clock.revision == self.job.revision
            for clock in clocks
        )
        content = np.minimum(sum(notice.arriving for notice in notices.values()), self.offered).sum()
        return (
            current
            and content >= (1 - self.job.tuning.gap / 10) * self.demand.sum()
            and self.job.schedule.kind == "steady"
        )


def _of_generation(notices: dict[int, Notice], generation: int) -> dict[int, Notice]:
    return {slot: notice for slot, notice in notices.items() if notice.clock.generation == generation}


def _close_window(ledger: Ledger) -> Ledger:
    """Return the ledger with its window closed, if one ends at this tick.

    A window of under half the usual length runs on into the next.
    """
    clock = ledger.clock
    if clock.tick % WINDOW or clock.span < WINDOW // 2:
        return ledger
    return ledger._replace(
        clock=clock._replace(span=0, measured=clock.tick),
        sent_mark=ledger.sent,
        sent_rate=(ledger.sent - ledger.sent_mark) / clock.span,
    )


@kernel
def add_rows(table: Floats, rows: Indices, values: Floats, factor: float) -> None:
    """Add `factor` times `values[i]` to row `rows[i]` of the table, skipping negative row numbers."""
    for at in range(len(rows)):
        if rows[at] >= 0:
            for column in range(table.shape[1]):
                table[rows[at], column] += factor * values[at, column]


def _slots_around(job: Job, slot: int, place: Place) -> tuple[set[int], set[int]]:
    """Return the slots that share a link with this one, and those whose notices its tick needs.

    A neighbour's queue includes what its own neighbours have sent it.
    """
    network, owner = job.problem.network, job.owner
    heads = network.head[place.links]
    beside = {*owner[network.tail[place.inbound]].tolist(), *owner[heads[place.outbound]].tolist()}
    return beside, {slot, *beside, *owner[network.tail[np.isin(network.head, heads)]].tolist()}
