"""The one loop that drives a rule against a board."""

import random
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from agents.job import Job
from agents.posted_job import fetch_job
from agents.rule import Deferred, Move, Reader, Reading, Rule, Update
from billboard.board import Board, Entry, View, Write, stored_entry
from billboard.codec import decode, encode, number

IDLE_SECONDS = 0.5
"""Seconds between an idle actor's checks for damage that came without a new version of the board."""
AUDIT_SHARE = 0.01
"""The largest share of its time that an actor spends comparing its entry with the board's copy."""
FIRST_BACKOFF, LONGEST_BACKOFF = 0.0005, 0.02
SHORTEST_TURN, TURN_FACTOR = 0.05, 4.0
"""An actor reserves the board for SHORTEST_TURN seconds, or for TURN_FACTOR times as long as its last commit
took if that is longer."""
CROWD, YIELD, LONGEST_YIELD = 4, 2.0, 0.1
"""With CROWD or more actors, each pauses after an exclusive move for YIELD times as long as it waited for a
core or for the board, up to LONGEST_YIELD seconds. Otherwise the quick ones would step again and again, and
hold up the slow ones. A rule that defers its steps prevents that itself."""
MOST_WOKEN, POLL_PER_SLOT = 16, 0.0005
"""With more than MOST_WOKEN actors, one that waits is not woken by every commit. It asks for the turn with
exponential backoff, and reconsiders a deferred step after POLL_PER_SLOT seconds per actor."""
DEFERRAL_PER_SLOT, DEFERRAL_FACTOR, DEFERRAL_DECAY = 0.01, 2.0, 0.98
"""A deferred step waits up to DEFERRAL_PER_SLOT seconds per actor, or DEFERRAL_FACTOR times the actor's
longest recent step if that is longer. The step's time shrinks by DEFERRAL_DECAY at each commit, so that one
slow step is forgotten."""
LONGEST_SLOWDOWN = 60.0


class Proposal(NamedTuple):
    move: Move[Any]
    reading: Reading
    epoch: bytes
    entry: bytes | None
    """The encoded entry of the move, if it has one."""


class _Written(NamedTuple):
    """A cache of what the slot held when last seen. It is valid only while the board agrees with it."""

    posting: bytes
    entry: Entry
    state: Any


class Stepper:
    """Runs one incarnation of one slot. A new one can take over after any step, and behaves the same."""

    def __init__(
        self,
        board: Board,
        slot: int,
        incarnation: int,
        create_rule: Callable[[Job], Rule[Any]],
        stop: threading.Event | None = None,
    ) -> None:
        self.steps = 0
        self.worked = 0.0
        """The processor seconds that its steps have taken."""
        self.idle_at: bytes | None = None
        """The version at which the last step found nothing to do."""
        self._board, self._slot, self._incarnation = board, slot, incarnation
        self._create_rule = create_rule
        self._stop = stop or threading.Event()
        self._random = random.Random(slot)
        self._epoch = b""
        self._loaded: tuple[Reader, Rule[Any]] | None = None
        self._written: _Written | None = None
        self._next_audit = 0.0
        self._slowdown, self._slots, self._contended = 1.0, 1, False
        self._commit_seconds = self._pause = self._longest_step = 0.0
        self._deferred_at: bytes | None = None
        """The version at which the last step was deferred."""
        self._defer_until, self._defers = 0.0, False

    def turn(self) -> None:
        """Take a step, or sleep until the board changes if there is none to take."""
        began, worked = time.monotonic(), time.thread_time()
        if self.step(may_defer=began < self._defer_until):
            took, worked = time.monotonic() - began, time.thread_time() - worked
            self.worked += worked
            yields = self._slots >= CROWD and self._contended and not self._defers
            crowding = min(YIELD * (took - worked), LONGEST_YIELD) if yields else 0.0
            self._sleep(self._pause + crowding + (self._slowdown - 1) * took)
            self._longest_step = max(took, DEFERRAL_DECAY * self._longest_step)
            patience = max(DEFERRAL_FACTOR * self._longest_step, DEFERRAL_PER_SLOT * self._slots)
            self._defer_until = time.monotonic() + patience
        elif self._deferred_at is not None:
            left = min(max(self._defer_until - began, 0.0), IDLE_SECONDS)
            if self._slots > MOST_WOKEN:
                self._stop.wait(POLL_PER_SLOT * self._slots)
            else:
                self._board.wait(self._deferred_at, left)
        else:
            self._board.wait(self.idle_at or b"", IDLE_SECONDS)
            self._audit()

    def step(self, may_defer: bool = False) -> bool:
        """Read the board, choose a move and commit it. Return whether there was anything to write."""
        proposal = self.propose(may_defer)
        if proposal is None:
            return False
        pause = FIRST_BACKOFF
        while not self.commit(proposal) and not self._stop.is_set():
            if self._slots > MOST_WOKEN:
                self._stop.wait(pause * (0.5 + self._random.random()))
            else:  # With few actors, a commit can wake all who wait for it.
                self._board.wait(self._board.read(self._slot).version, pause)
            pause = min(pause * 2, LONGEST_BACKOFF)
        self._pause, self._contended = proposal.move.pause, proposal.move.exclusive
        return True

    def propose(self, may_defer: bool = False) -> Proposal | None:
        """Read the board and choose a move, if any. This is the costly part of a step, and writes nothing."""
        view = self._board.read(self._slot)
        self.idle_at = self._deferred_at = None
        self._apply_slowdowns(view)
        if view.epoch != self._epoch or self._loaded is None:
            job = fetch_job(self._board, view.epoch)
            self._epoch, self._written = view.epoch, None
            self._loaded = None if job is None else (Reader(job), self._create_rule(job))
            if job is not None:
                self._slots = job.slots
                self._random.seed(f"{job.tuning.seed} {self._slot}")
        move: Move[Any] | Deferred[Any] | None = None
        if self._loaded is not None:
            read, rule = self._loaded
            reading = read(view)
            move = self._repair(rule, view, reading)
            if move is None and self._written is not None:
                move = rule.step(self._slot, self._written.state, reading)
        if isinstance(move, Deferred):
            self._defers = True
            if may_defer:
                self._deferred_at = view.version
                return None
            move = move.anyway()
        if move is None:
            self.idle_at = view.version
            return None
        return Proposal(move, reading, view.epoch, None if move.entry is None else encode(move.entry))

    def commit(self, proposal: Proposal) -> bool:
        """Try once to commit. Return False if another actor was in the way and the caller should retry."""
        assert self._loaded is not None
        (read, rule), reading, version = self._loaded, proposal.reading, None
        if proposal.move.exclusive:
            view = self._board.reserve(self._slot, max(SHORTEST_TURN, TURN_FACTOR * self._commit_seconds))
            if view is None:
                return False
            if view.epoch != proposal.epoch or not self._holds(view):
                return True
            reading, version = read(view), view.version
        began, update = time.monotonic(), proposal.move.settle(reading)
        whole = update.state is not None and update.amendment is None
        write = Write(
            encode(update.posting),
            encode(rule.entry(self._slot, update.state)) if whole else proposal.entry,
            None if update.shared is None else encode(update.shared),
            None if update.amendment is None else encode(update.amendment),
            continues=self._written is not None,
        )
        accepted = self._board.commit(self._slot, self._incarnation, write, proposal.epoch, version)
        if write.entry is not None:
            self._commit_seconds = time.monotonic() - began
        if not accepted:
            return not proposal.move.exclusive
        self.steps += 1
        self._remember(write, update.state)
        return True

    def _remember(self, write: Write, state: Any) -> None:
        """Bring the cache up to date with an accepted commit."""
        if write.entry is not None:
            self._written = _Written(write.posting, Entry(write.entry, write.amendment or b""), state)
        elif self._written is not None and write.amendment is not None:
            self._written = _Written(write.posting, Entry(self._written.entry.base, write.amendment), state)
        elif self._written is not None:
            self._written = self._written._replace(posting=write.posting)

    def _holds(self, view: View) -> bool:
        """Whether the board still has what this actor last wrote."""
        written = self._written
        return written is not None and (written.posting, sum(map(len, written.entry))) == (
            view.postings.get(self._slot),
            view.entry_size,
        )

    def _repair(self, rule: Rule[Any], view: View, reading: Reading) -> Move[Any] | None:
        """Fill the cache from the board if need be, or return the move that repairs the slot."""
        if self._holds(view):
            return None
        self._written = None
        data = stored_entry(self._board, self._slot)
        entry = data.decode()
        update: Update[Any] | None = rule.repair(self._slot, entry, reading)
        if update is not None:
            return Move(lambda _: update)
        self._written = _Written(view.postings[self._slot], data, rule.state(self._slot, entry))
        return None

    def _audit(self) -> None:
        """Drop the cache if the entry was damaged in a way that left its length and posting alone."""
        began = time.monotonic()
        if self._written is not None and began >= self._next_audit:
            if stored_entry(self._board, self._slot) != self._written.entry:
                self._written = None
            self._next_audit = began + max(IDLE_SECONDS, (time.monotonic() - began) / AUDIT_SHARE)

    def _apply_slowdowns(self, view: View) -> None:
        """Apply any slow clock or delayed read that the fault injector has set for this slot."""
        orders = decode(view.slowdowns) if view.slowdowns else {}
        self._slowdown = number(orders, f"slow {self._slot}", 1.0) or 1.0
        self._sleep(number(orders, f"delay {self._slot}") or 0.0)

    def _sleep(self, seconds: float) -> None:
        if seconds > 0:
            self._stop.wait(min(seconds, LONGEST_SLOWDOWN))
