"""The protocol of a rule: functions from what an actor reads to what it writes.

The protocol says nothing of paths or prices. A state may be path flows, a router's counters or a list of
decisions, and a posting may be link totals or queue lengths. Other actors commit between a step's reading and
its commit, so a rule must be safe whatever they do meanwhile. It keeps nothing between steps beyond what it
derives from the job, and has no clock.
"""

from collections.abc import Iterator, Mapping
from typing import Generic, NamedTuple, Protocol, TypeVar, runtime_checkable

import numpy as np

from agents.job import Job
from billboard.board import Change, View
from billboard.codec import Record, decode
from flowmodel.arrays import Flags, Ints

State = TypeVar("State")

MARGIN = 0.9
"""Agents stop once the gap is within this share of the target gap."""


class Sum(NamedTuple):
    """What all postings add up to. The module `agents.sums` keeps it."""

    record: Record
    """The result of the rule's `add_up`."""
    swap: tuple[Record, Record] | None = None
    """The reader's own posting as it was summed and as it is now, if it has committed since."""


class Reading(NamedTuple):
    """A decoded view of the board. An undecodable record is empty, and any other may still be wrong."""

    postings: Mapping[int, Record]
    shared: Record
    live: frozenset[int]
    sum: Sum | None = None
    """If there is one, it stands in for `live` and for every posting but the reader's own."""
    active: Flags | None = None
    """Which commodities take part in this step, if not all do."""

    def takes_part(self, commodities: Ints) -> Flags:
        return np.ones(len(commodities), np.bool_) if self.active is None else self.active[commodities]


class Update(NamedTuple, Generic[State]):
    """The records that a step commits. A part that is None stays as it is."""

    posting: Record
    state: State | None = None
    shared: Record | None = None
    amendment: Record | None = None
    """The fields that turn the stored entry into `state`. If given, the entry is not made from `state`."""
    entry: Record | None = None
    """A new entry for the amendment to amend."""
    edit: Record | None = None
    """Fields that override those of the stored entry's base, in place of its last edit."""
    arrives: bool = False
    """Whether it is a step that the current round lacks."""
    rests_until: Change = Change.COMMIT
    """If the actor reads sums, the least change that can give it more to do. Its own commit counts."""
    pause: float = 0.0
    """Seconds to pause afterwards, for a rule that never runs out of steps."""


class Rule(Protocol[State]):
    def __init__(self, job: Job) -> None: ...

    def entry(self, slot: int, state: State) -> Record:
        """Return the state as a record."""

    def state(self, slot: int, entry: Record) -> State | None:
        """Return the state stored in an entry, or None if it is not valid for this job."""

    def repair(self, slot: int, entry: Record, reading: Reading) -> Update[State] | None:
        """Return an update that makes the slot's entry valid and its posting true, or None if both are.

        The entry and the posting may hold anything.
        """

    def step(self, slot: int, state: State, reading: Reading) -> Update[State] | None:
        """Return the slot's next update, or None if it has nothing to write until the board changes."""

    def settled(self, reading: Reading) -> bool:
        """Whether no disturbance is still working its way through the agents."""


@runtime_checkable
class Summable(Protocol):
    """A rule whose steps need only the sum of the others' postings. These methods get every posting."""

    def add_up(self, reading: Reading) -> Record: ...

    def lacking(self, reading: Reading) -> frozenset[int]:
        """Return the live slots whose steps the current round still lacks."""

    def next_round(self, reading: Reading) -> Record | None:
        """Return the shared record that follows a round that lacks nobody, or None if it is to stay."""


class Reader:
    """Decodes views of the board. A posting or the shared record is decoded again only if it has changed."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._known: dict[int, tuple[bytes, Record]] = {}
        self._shared = (b"", job.shared(b""))

    def __call__(self, view: View, only: int | None = None) -> Reading:
        """Decode the view, with every slot's posting or with `only` that of one."""
        slots = range(self._job.slots) if only is None else range(only, only + 1)
        return Reading(_Postings(slots, view.postings, self._known), self.shared(view.shared), view.live)

    def shared(self, data: bytes) -> Record:
        if (known := self._shared)[0] != data:
            known = self._shared = (data, self._job.shared(data))
        return known[1]


class _Postings(Mapping[int, Record]):
    """A view's postings, each decoded when it is first asked for. A router asks only for those nearby."""

    def __init__(
        self, slots: range, data: Mapping[int, bytes], known: dict[int, tuple[bytes, Record]]
    ) -> None:
        self._slots, self._data, self._known = slots, data, known
        self._decoded: dict[int, Record] = {}

    def __getitem__(self, slot: int) -> Record:
        if slot not in self._decoded:
            if slot not in self._slots:
                raise KeyError(slot)
            data, known = self._data.get(slot, b""), self._known.get(slot)
            if known is None or known[0] != data:
                known = self._known[slot] = (data, decode(data))
            self._decoded[slot] = known[1]
        return self._decoded[slot]

    def __iter__(self) -> Iterator[int]:
        return iter(self._slots)

    def __len__(self) -> int:
        return len(self._slots)
