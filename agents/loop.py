"""The one loop that drives a rule against a board."""

import contextlib
import random
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from agents.base.load_rule import LoadRule
from agents.job import Job
from agents.pacing import Pacer
from agents.posted_job import fetch_job
from agents.rule import Deferred, Move, Reader, Reading, Rule, Update
from agents.slot_cache import SlotCache
from agents.tally import FEW_ACTORS, Tallier
from billboard.board import BASE, EDIT, Board, BoardUnavailable, View, Write, stored_entry
from billboard.codec import Record, encode

IDLE_SECONDS, IDLE_PER_SLOT = 0.5, 0.01
"""Seconds between an idle actor's checks for damage that came without a new version of the board: at least
IDLE_SECONDS, and at least IDLE_PER_SLOT per actor."""
JOBLESS_SECONDS = 5.0
SHORTEST_TURN, TURN_FACTOR = 0.2, 4.0
"""An actor reserves the board for SHORTEST_TURN seconds, or for TURN_FACTOR times as long as its last turn
took if that is longer."""
QUEUE_SECONDS = 5.0
"""An actor that has waited this long for the turn joins the queue again, in case it was forgotten."""

Gate = contextlib.AbstractContextManager[Any]


class Proposal(NamedTuple):
    move: Move[Any]
    reading: Reading
    epoch: bytes
    entry: bytes | None = None
    """The encoded entry of the move, if it has one."""
    edit: bytes | None = None
    recounts: bool = False
    """Whether the move only replaces a tally that is not valid."""


class _Loaded(NamedTuple):
    """What an actor derives from the job."""

    job: Job
    read: Reader
    rule: Rule[Any]
    tallier: Tallier | None


class Stepper:
    """Runs one incarnation of one slot. A new one can take over after any step, and behaves the same."""

    def __init__(
        self,
        board: Board,
        slot: int,
        incarnation: int,
        create_rule: Callable[[Job], Rule[Any]],
        stop: threading.Event | None = None,
        gate: Gate | None = None,
    ) -> None:
        """If there is a `gate`, the actor enters it to choose each move."""
        self.steps = 0
        self.worked = 0.0
        """The processor seconds that its steps have taken."""
        self.idle_at: bytes | None = None
        """The version at which the last step found nothing to do."""
        self.idle_clock = 0.0
        """When that was, by the board's clock."""
        self._board, self._slot, self._incarnation = board, slot, incarnation
        self._create_rule, self._gate = create_rule, gate or contextlib.nullcontext()
        self._stop = stop or threading.Event()
        self._random = random.Random(slot)
        self._epoch = b""
        self._loaded: _Loaded | None = None
        self._cache = SlotCache(board, slot)
        self._pacer = Pacer(board, slot, self._stop)
        self._turn_seconds = self._pause = 0.0
        self._deferred_at: bytes | None = None
        """The version at which the last step was deferred."""
        self._doubts_tally = False

    def turn(self) -> None:
        """Take a step, or sleep until the board changes if there is none to take."""
        began, worked, steps = time.monotonic(), time.thread_time(), self.steps
        if self.step(may_defer=began < self._pacer.defer_until):
            self.worked += time.thread_time() - worked
            if self.steps > steps and self._loaded is not None:
                self._pacer.rest_after(self._loaded.job, time.monotonic() - began, self._pause)
        elif self._deferred_at is not None:
            left = min(max(self._pacer.defer_until - began, 0.0), self._idle_seconds)
            self._board.wait(self._deferred_at, left, news=self._tallies)
        elif not self._board.wait(self.idle_at or b"", self._idle_seconds, news=self._tallies):
            self._audit()

    def step(self, may_defer: bool = False) -> bool:
        """Read the board, choose a move and commit it. Return whether there was anything to write."""
        proposal = self.propose(may_defer)
        if proposal is not None and proposal.recounts:
            self._commit_with_retries(proposal)
            if (proposal := self.propose(may_defer)) is None:
                return True
        if proposal is not None:
            self._commit_with_retries(proposal)
            self._pause = proposal.move.pause
        return proposal is not None

    def propose(self, may_defer: bool = False) -> Proposal | None:
        """Read the board and choose a move, if any. This is the costly part of a step."""
        self.idle_at = self._deferred_at = None
        with self._gate:
            view = self._read()
            if not self._pacer.is_delayed(view):
                return self._choose(view, may_defer)
        self._pacer.delay()
        return self._choose(view, may_defer)

    def commit(self, proposal: Proposal) -> bool:
        """Try once to commit. Return False if another actor was in the way and the caller should retry."""
        if not (proposal.move.exclusive or self._tallies):
            update = proposal.move.settle(proposal.reading)
            self._write(self._encode(proposal, update), update, proposal.epoch, None)
            return True
        seconds = max(SHORTEST_TURN, TURN_FACTOR * self._turn_seconds)
        if (view := self._board.reserve(self._slot, seconds, QUEUE_SECONDS, whole=not self._tallies)) is None:
            return False
        began, accepted = time.monotonic(), None
        try:
            accepted = self._commit_in_turn(proposal, view)
        finally:
            if accepted is None:
                with contextlib.suppress(BoardUnavailable):
                    self._board.release(self._slot)
        self._turn_seconds = max(time.monotonic() - began, self._turn_seconds / 2)
        return accepted is not False

    @property
    def _tallies(self) -> bool:
        return self._loaded is not None and self._loaded.tallier is not None

    @property
    def _idle_seconds(self) -> float:
        if self._loaded is None:  # Only a job can give it work, and publishing one is news.
            return JOBLESS_SECONDS
        return max(IDLE_SECONDS, IDLE_PER_SLOT * self._loaded.job.slots)

    def _commit_with_retries(self, proposal: Proposal) -> None:
        while not self.commit(proposal) and not self._stop.is_set():
            pass

    def _choose(self, view: View, may_defer: bool) -> Proposal | None:
        move: Move[Any] | Deferred[Any] | None = None
        if (loaded := self._loaded) is not None and view.epoch == self._epoch:
            reading, rule = self._decode(view), loaded.rule
            if isinstance(rule, LoadRule) and not view.whole and reading.tally is None:
                recount = Move(lambda now: rule.recounted(self._slot, now), exclusive=True)
                return Proposal(recount, reading, view.epoch, recounts=True)
            move = self._repair(rule, view, reading)
            if move is None and self._cache.held is not None:
                move = rule.step(self._slot, self._cache.held.state, reading)
        if isinstance(move, Deferred):
            if may_defer:
                self._deferred_at = view.version
                return None
            move = move.anyway()
        if move is None:
            self.idle_at, self.idle_clock = view.version, view.clock
            return None
        return self._prepare(move, reading)

    def _read(self) -> View:
        """Read the board, and take up its job if that is a new one."""
        whole = self._loaded is not None and not self._tallies
        view = self._board.read(self._slot, whole)
        if view.epoch != self._epoch and (job := fetch_job(self._board, view.epoch)) is not None:
            rule = self._create_rule(job)
            tallier = (
                Tallier(rule, self._slot) if isinstance(rule, LoadRule) and job.slots > FEW_ACTORS else None
            )
            self._epoch, self._loaded = view.epoch, _Loaded(job, Reader(job), rule, tallier)
            self._cache.held = None
            if whole != (tallier is None):
                return self._board.read(self._slot, not whole)
        return view

    def _decode(self, view: View) -> Reading:
        loaded = self._loaded
        assert loaded is not None
        if view.whole:
            return loaded.read(view)
        postings, shared, live, _ = loaded.read(view, self._slot)
        tally = None if loaded.tallier is None or self._doubts_tally else loaded.tallier.read(view)
        return Reading(postings, shared, live, tally)

    def _repair(self, rule: Rule[Any], view: View, reading: Reading) -> Move[Any] | None:
        """Fill the cache from the board if need be, or return the move that repairs the slot."""
        if self._cache.agrees_with(view):
            return None
        self._cache.held = None
        data = stored_entry(self._board, self._slot)
        entry = data.decode()
        update: Update[Any] | None = rule.repair(self._slot, entry, reading)
        if update is not None:
            return Move(lambda _: update)
        self._cache.fill(view, data, rule.state(self._slot, entry))
        return None

    def _prepare(self, move: Move[Any], reading: Reading) -> Proposal:
        """Encode and send all of the move that does not depend on the turn."""
        if not move.exclusive:
            update = move.settle(reading)
            entry = self._whole_entry(update)
            move = move._replace(settle=lambda _: update, entry=move.entry if entry is None else entry)
        layers = [None if record is None else encode(record) for record in (move.entry, move.edit)]
        for layer, data in zip((BASE, EDIT), layers, strict=True):
            if data is not None:
                self._board.send_ahead(f"{self._slot}{layer}", data)
        return Proposal(move, reading, self._epoch, layers[0], layers[1])

    def _commit_in_turn(self, proposal: Proposal, view: View) -> bool | None:
        """Return whether the board accepted the commit, or None if the proposal is no longer of use."""
        assert self._loaded is not None
        tallier, cache, reading = self._loaded.tallier, self._cache, self._decode(view)
        outdated = (
            reading.tally is not None if proposal.recounts else cache.held and not cache.agrees_with(view)
        )
        if view.epoch != proposal.epoch or outdated:
            return None
        damaged = view.postings.get(self._slot) != cache.last_posting
        if tallier is not None and tallier.recount_is_due(reading, damaged):
            if (whole := self._board.read(self._slot)).version != view.version:
                return False
            view, reading, self._doubts_tally = whole, self._decode(whole), False
        joins = view.whole and self._slot not in view.live  # The commit renews the lease.
        reading = reading._replace(live=reading.live | {self._slot}) if joins else reading
        update = proposal.move.settle(reading)
        write = self._encode(proposal, update)
        if proposal.recounts:
            # The slot may be damaged, and must look so until it is repaired.
            cache.held = cache.held if cache.agrees_with(view) else None
            write = write._replace(posting=view.postings.get(self._slot, b""), continues=False)
        if tallier is not None:
            tally = tallier.after(reading, update)
            view = view._replace(shared=write.shared or view.shared, live_count=view.live_count + joins)
            news = reading.tally is None or reading.tally.round != tally.round
            write = write._replace(tally=tallier.encode(tally, view), news=news)
        return self._write(write, None if proposal.recounts else update, proposal.epoch, view.version)

    def _whole_entry(self, update: Update[Any]) -> Record | None:
        """Return the entry that the update writes anew, or None if it only amends or keeps the old one."""
        assert self._loaded is not None
        if update.state is None or update.amendment is not None:
            return None
        return self._loaded.rule.entry(self._slot, update.state)

    def _encode(self, proposal: Proposal, update: Update[Any]) -> Write:
        entry = proposal.entry
        if entry is None and (record := self._whole_entry(update)) is not None:
            entry = encode(record)
        return Write(
            encode(update.posting),
            entry,
            None if update.shared is None else encode(update.shared),
            None if update.amendment is None else encode(update.amendment),
            continues=self._cache.held is not None,
            edit=proposal.edit,
        )

    def _write(self, write: Write, update: Update[Any] | None, epoch: bytes, version: bytes | None) -> bool:
        """Commit. `update` is None for a recount, which is not one of the actor's steps."""
        accepted = self._board.commit(self._slot, self._incarnation, write, epoch, version)
        if accepted and update is not None:
            self.steps += 1
            self._cache.note(write, update.state)
        return accepted

    def _audit(self) -> None:
        """Look for damage that a step does not see: in the entry, or in a tally with a right checksum."""
        if (loaded := self._loaded) is None:
            return
        self._cache.audit(loaded.job.slots)
        if loaded.tallier is not None and self._random.random() * loaded.job.slots < 1:  # Actors share this.
            view = self._board.read(self._slot)
            tally = loaded.tallier.read(view) if view.epoch == self._epoch else None
            self._doubts_tally = tally is not None and not loaded.tallier.agrees(tally, loaded.read(view))
