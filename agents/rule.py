"""The protocol of a rule: functions from what an actor reads to what it writes.

The protocol says nothing of paths or prices. A state may be path flows, a router's counters or a list of
decisions; a posting may be link totals or queue lengths; and a move that must not overlap another (one that
guards a potential, a capacity or an order of arrival) is `exclusive`. A rule keeps nothing between steps
beyond what it derives from the job, and has no clock.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Generic, NamedTuple, Protocol, TypeVar

from agents.job import Job
from billboard.board import View
from billboard.codec import Record, decode
from flowmodel.arrays import Floats

State = TypeVar("State")

MARGIN = 0.9
"""Agents stop once the gap is within this share of the target gap."""


class Tally(NamedTuple):
    """What all postings add up to. The module `agents.tally` keeps it."""

    loads: Floats
    live: int
    """The number of live agent actors."""
    missing: int
    """The number of live actors whose postings are not valid."""
    pending: int
    """The number of live actors that owe a step in this round."""
    age: int
    """The number of commits since the postings were last counted."""
    round: bytes


class Reading(NamedTuple):
    """A decoded view of the board. An undecodable record is empty, and any other may still be wrong."""

    postings: Mapping[int, Record]
    shared: Record
    live: frozenset[int]
    tally: Tally | None = None
    """If there is one, it stands in for `live` and for every posting but the reader's own."""


class Update(NamedTuple, Generic[State]):
    """The records that a step commits. A part that is None stays as it is."""

    posting: Record
    state: State | None = None
    shared: Record | None = None
    amendment: Record | None = None
    """The fields that turn the stored entry into `state`. If given, only they are written."""


class Move(NamedTuple, Generic[State]):
    settle: Callable[[Reading], Update[State]]
    """The function that finishes the step cheaply, and returns the update to commit."""
    exclusive: bool = False
    """Whether `settle` gets a fresh reading, and is repeated until its commit finds the board unchanged."""
    pause: float = 0.0
    """Seconds to pause after the move, for a rule that never runs out of moves."""
    entry: Record | None = None
    """A new entry for the update to amend. It is encoded before the turn, which keeps the turn short."""
    edit: Record | None = None
    """Likewise, fields that override those of the stored entry's base, in place of its last edit."""


class Deferred(NamedTuple, Generic[State]):
    """A step that is better taken after other actors' next commits.

    The loop asks the rule again whenever the board changes. If the others take too long, it calls `anyway`.
    """

    anyway: Callable[[], Move[State] | None]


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

    def step(self, slot: int, state: State, reading: Reading) -> Move[State] | Deferred[State] | None:
        """Return the slot's next move, or None if it has nothing to write until the board changes."""

    def settled(self, reading: Reading) -> bool:
        """Whether no disturbance is still working its way through the agents."""


class Reader:
    """Decodes views of the board. A posting or the shared record is decoded again only if it has changed."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._known: dict[int, tuple[bytes, Record]] = {}
        self._shared = (b"", job.shared(b""))

    def __call__(self, view: View, only: int | None = None) -> Reading:
        """Decode the view, with every slot's posting or with `only` that of one."""
        slots = range(self._job.slots) if only is None else range(only, only + 1)
        if (shared := self._shared)[0] != view.shared:
            shared = self._shared = (view.shared, self._job.shared(view.shared))
        return Reading(_Postings(slots, view.postings, self._known), shared[1], view.live)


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
