"""The state that routers keep, and the postings that they exchange.

Traffic is queued by *kind*: a commodity, or all commodities with one target. Every table has a column for
each kind. A router alone writes its cumulative counters, and traffic that one has counted as sent and the
next has not yet counted as received is in flight, so no crash can lose or copy any.
"""

from typing import NamedTuple

import numpy as np

from agents.job import Job
from billboard.codec import Record, add_checksum, intact
from flowmodel.arrays import Floats, Ints, Longs

WINDOW = 100
"""Delivery is measured over this many ticks."""


class Place(NamedTuple):
    """The part of the network that one slot sees."""

    routers: Longs
    links: Longs
    """The links that leave the slot's routers, grouped by router."""
    first_link: Longs
    outbound: Longs
    """The positions in `links` of the links that lead to another slot."""
    inbound: Longs
    """The links that enter the slot's routers from other slots."""
    commodities: Longs
    """The commodities whose source is one of the slot's routers."""


def place_of(job: Job, slot: int) -> Place:
    network, mine = job.problem.network, job.owner == slot
    routers, links = np.flatnonzero(mine), np.flatnonzero(mine[network.tail] & (network.tail != network.head))
    links = links[np.argsort(network.tail[links], kind="stable")]
    return Place(
        routers,
        links,
        np.append(np.searchsorted(network.tail[links], routers), len(links)),
        np.flatnonzero(~mine[network.head[links]]),
        np.flatnonzero(mine[network.head] & ~mine[network.tail]),
        np.flatnonzero(mine[job.problem.demands.source]),
    )


class Clock(NamedTuple):
    """The integer fields of a ledger."""

    generation: int
    """The generation of the counters, which compare only within one. Losing an entry begins a new one."""
    tick: int = 0
    revision: int = 0
    """The job's revision at the last tick."""
    span: int = 0
    """The number of ticks since `Ledger.sent_mark` was set."""
    measured: int = 0
    """The tick at which the last whole window ended, or 0 if the job has changed since."""
    reach: int = 0
    """The distance limit L of `packets`."""


class Ledger(NamedTuple):
    clock: Clock
    queue: Floats
    """The queued traffic, with one row per router."""
    waiting: Floats
    """The source queue plus overflow buffer of each commodity whose source is in this slot."""
    injected: Floats
    """The total traffic injected so far by each commodity whose source is in this slot."""
    delivered: Floats
    sent: Floats
    """The total traffic sent so far. Like `pushed`, `sent_mark` and `sent_rate`, it has one row per link."""
    pushed: Floats
    """The traffic sent in the last tick."""
    sent_mark: Floats
    sent_rate: Floats
    """The mean traffic sent per tick over the last whole window."""
    received: Floats
    """The total traffic received so far, with one row per inbound link."""


def shapes(place: Place, kinds: int) -> dict[str, tuple[int, ...]]:
    by_link = dict.fromkeys(("sent", "pushed", "sent_mark", "sent_rate"), (len(place.links), kinds))
    return {
        "queue": (len(place.routers), kinds),
        "received": (len(place.inbound), kinds),
        **dict.fromkeys(("waiting", "injected"), (len(place.commodities),)),
        "delivered": (kinds,),
        **by_link,
    }


def blank(place: Place, kinds: int, clock: Clock) -> Ledger:
    return Ledger(clock, **{name: np.zeros(shape) for name, shape in shapes(place, kinds).items()})


def as_record(ledger: Ledger) -> Record:
    return add_checksum(ledger._asdict() | {"clock": list(ledger.clock)})


def from_record(record: Record, place: Place, kinds: int) -> Ledger | None:
    """Return the ledger, with room for commodities that have joined since, or None if the record is damaged.

    The record has a checksum because altered counters cannot otherwise be told from true ones.
    """
    if not intact(record) or "injected" not in record:
        return None
    tables, earlier = {}, len(record["delivered"])
    for name, shape in shapes(place, kinds).items():
        if len(shape) == 2 and len(record[name]) != shape[0] * earlier:
            return None
        table = record[name].reshape(*shape[:-1], earlier if len(shape) == 2 else len(record[name]))
        tables[name] = widen(table, shape[-1])
    return Ledger(Clock(*record["clock"]), **tables)


def widen(table: Floats, columns: int) -> Floats:
    if table.shape[-1] == columns:
        return table
    wider = np.zeros((*table.shape[:-1], columns))
    wider[..., : table.shape[-1]] = table[..., :columns]
    return wider


class Notice(NamedTuple):
    """A slot's posting. A router's queue is its `level` plus all that other slots have `sent` it."""

    clock: Clock
    arriving: Floats
    """The rate at which these routers sent each kind to its sink, in the last window."""
    level: Floats
    trend: Floats
    """How the level changed in the last tick."""
    sent: Floats
    """The total traffic sent so far. Like `pushed`, it has one row per outbound link."""
    pushed: Floats


def notice_from(record: Record, place: Place, kinds: int) -> Notice | None:
    if not intact(record) or "trend" not in record or len(record["level"]) % len(place.routers):
        return None
    earlier = len(record["level"]) // len(place.routers)
    if len(record["sent"]) != len(place.outbound) * earlier:
        return None
    level, trend = (
        widen(record[key].reshape(len(place.routers), earlier), kinds) for key in ("level", "trend")
    )
    sent, pushed = (
        widen(record[key].reshape(len(place.outbound), earlier), kinds) for key in ("sent", "pushed")
    )
    return Notice(Clock(*record["clock"]), widen(record["arriving"], kinds), level, trend, sent, pushed)


class Outlook(NamedTuple):
    """The inputs to one tick of a slot's routers. The link arrays are in the order of the slot's `links`."""

    first_link: Longs
    tail: Ints
    head: Ints
    capacity: Floats
    degree: Floats
    """The number of links in and out of each router. A router reads only its own and its neighbours'."""
    level: Floats
    """Each router's queues, extrapolated to this tick. A router reads only its own and its neighbours'."""
    queue: Floats
    """The traffic that the slot's routers really hold, which is all that they can send."""
