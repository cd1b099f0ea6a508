"""What a rule is: functions from what an actor reads to what it writes.

The protocol says nothing of paths or prices. A state may be path flows, a router's counters or a list of
decisions; a posting may be link totals or queue lengths; and a move that must not overlap another (one that
guards a potential, a capacity or an order of arrival) is `exclusive`. A rule keeps nothing between steps
beyond what it derives from the job, and has no clock.
"""

from collections.abc import Callable, Mapping
from typing import Generic, NamedTuple, Protocol, TypeVar

from agents.job import Job
from billboard.board import View
from billboard.codec import Record, decode

State = TypeVar("State")

MARGIN = 0.9
"""Agents stop at this part of the target gap."""


class Reading(NamedTuple):
    """A decoded view of the board. A record that could not be decoded is empty; any other may still lie."""

    postings: Mapping[int, Record]
    shared: Record
    live: frozenset[int]


class Update(NamedTuple, Generic[State]):
    """What to commit. A part that is None stays as it is."""

    posting: Record
    state: State | None = None
    shared: Record | None = None
    amendment: Record | None = None
    """If given, it is written in place of the whole state: these fields turn the entry into that state."""


class Move(NamedTuple, Generic[State]):
    settle: Callable[[Reading], Update[State]]
    """The cheap end of a step."""
    exclusive: bool = False
    """If so, `settle` gets a fresh reading, and is repeated until its commit finds the board unchanged."""
    pause: float = 0.0
    """Seconds to rest afterwards, for a rule that never runs out of moves."""
    entry: Record | None = None
    """A new entry for the update to amend. It is encoded before the turn, which keeps the turn short."""


class Deferred(NamedTuple, Generic[State]):
    """A step that is better taken after other actors' next commits.

    The loop asks the rule again whenever the board changes. If the others take too long, it calls `anyway`.
    """

    anyway: Callable[[], Move[State] | None]


class Rule(Protocol[State]):
    def __init__(self, job: Job) -> None: ...

    def entry(self, slot: int, state: State) -> Record:
        """The state as a record."""

    def state(self, slot: int, entry: Record) -> State | None:
        """The state in an entry, if it is valid for this job."""

    def repair(self, slot: int, entry: Record, reading: Reading) -> Update[State] | None:
        """What makes the slot's entry valid and its posting true, from any contents; None if they are."""

    def step(self, slot: int, state: State, reading: Reading) -> Move[State] | Deferred[State] | None:
        """The slot's next move, or None if it has nothing to write until the board changes."""

    def settled(self, reading: Reading) -> bool:
        """Whether no disturbance is still working its way through the agents."""


class Reader:
    """Decodes views, each posting and the shared record only when it has changed."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._known: dict[int, tuple[bytes, Record]] = {}
        self._shared = (b"", job.shared(b""))

    def __call__(self, view: View) -> Reading:
        postings = {}
        for slot in range(self._job.slots):
            data = view.postings.get(slot, b"")
            if slot not in self._known or self._known[slot][0] != data:
                self._known[slot] = (data, decode(data))
            postings[slot] = self._known[slot][1]
        if (shared := self._shared)[0] != view.shared:
            shared = self._shared = (view.shared, self._job.shared(view.shared))
        return Reading(postings, shared[1], view.live)
