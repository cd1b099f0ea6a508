"""The one loop that drives a rule against a board: read, choose an update, commit."""

import contextlib
import math
import random
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from agents.asynchrony import Asynchrony, Sight
from agents.job import Job
from agents.lateness import Lateness
from agents.pacing import Pacer
from agents.posted_job import fetch_job
from agents.rule import Reader, Reading, Rule, Summable, Update
from agents.slot_cache import SlotCache
from agents.sums import Summer
from billboard.board import Board, Change, View, Write, stored_entry
from billboard.codec import encode

IDLE_SECONDS, IDLE_PER_SLOT = 0.5, 0.01
"""Seconds between an idle actor's checks for damage that came without a new version of the board: at least
IDLE_SECONDS, and at least IDLE_PER_SLOT per actor."""
JOBLESS_SECONDS = 5.0

Gate = contextlib.AbstractContextManager[Any]


class Proposal(NamedTuple):
    update: Update[Any]
    epoch: bytes
    others: int | None = None
    """How many of the others' commits it rests on. A repair rests on none in particular."""


class _Loaded(NamedTuple):
    """What an actor derives from the job."""

    job: Job
    read: Reader
    rule: Rule[Any]
    summer: Summer | None
    lateness: Lateness
    asynchrony: Asynchrony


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
        """If there is a `gate`, the actor enters it to choose each update."""
        self.steps = 0
        self.worked = 0.0
        """The processor seconds that its steps have taken."""
        self.idle_at: bytes | None = None
        """The version at which the last step found nothing to do, now or later."""
        self.idle_clock = 0.0
        """When that was, by the board's clock."""
        self._board, self._slot, self._incarnation = board, slot, incarnation
        self._create_rule, self._gate = create_rule, gate or contextlib.nullcontext()
        self._random = random.Random(slot)
        self._rests_until = Change.COMMIT
        self._epoch = self._version = b""
        self._loaded: _Loaded | None = None
        self.cache = SlotCache(board, slot)
        self._stop = stop or threading.Event()
        self._pacer = Pacer(board, slot, self._stop)

    def advance(self) -> None:
        """Take a step, or sleep until the board changes if there is none to take."""
        began, worked = time.monotonic(), time.thread_time()
        proposal, loaded = self._propose(timed=True), self._loaded
        committed = proposal is not None and self.commit(proposal)
        self.worked += time.thread_time() - worked
        if self._stop.is_set():
            return
        if self._pacer.asleep:
            self._pacer.doze()
        elif loaded is None:
            self._board.wait(self._version, JOBLESS_SECONDS, Change.ROUND)
        elif proposal is None:
            self._idle(loaded)
        elif committed:
            self._pacer.rest_after(loaded.job, time.monotonic() - began, proposal.update.pause)
            if self._rests_until > Change.COMMIT and loaded.summer and loaded.summer.many:
                loaded.lateness.expect_sum(loaded.summer.latest, time.monotonic())
                self._idle(loaded)

    def step(self) -> bool:
        """Take a step with no regard to time, so that nobody is overdue. Return whether it wrote."""
        posts, worked = self._posts, time.thread_time()
        if (proposal := self.propose()) is not None:
            self.commit(proposal)
        self.worked += time.thread_time() - worked
        return proposal is not None or self._posts != posts

    def end_round(self) -> None:
        """Begin the next round if this one lacks nobody, as the next step would before anything else."""
        summer, view = self._loaded and self._loaded.summer, self._board.read(self._slot)
        if summer and view.epoch == self._epoch:
            summer.take(view, impatient=False)

    def propose(self) -> Proposal | None:
        """Read the board and choose an update, if any. This is the costly part of a step."""
        proposal, summer = self._propose(timed=False), self._loaded and self._loaded.summer
        if proposal is None and summer and summer.many and (summer.latest.lacking or not summer.current):
            summer.asked = True
            return self._propose(timed=False)
        return proposal

    def commit(self, proposal: Proposal) -> bool:
        """Return whether the board took the update. It refuses only after a new job or a wipe."""
        assert self._loaded is not None
        update, entry = proposal.update, proposal.update.entry
        if entry is None and update.state is not None and update.amendment is None:
            entry = self._loaded.rule.entry(self._slot, update.state)
        parts = (entry, update.shared, update.amendment, update.edit)
        base, shared, amendment, edit = (None if record is None else encode(record) for record in parts)
        continues = self.cache.held is not None
        seen = None if proposal.others is None else proposal.others + self.steps
        write = Write(encode(update.posting), base, shared, amendment, continues, edit, update.arrives, seen)
        if (counts := self._board.commit(self._slot, self._incarnation, write, proposal.epoch)) is None:
            return False
        self.steps, self._rests_until = self.steps + 1, update.rests_until
        self.cache.note(write, update.state)
        if self._loaded.summer is not None:
            self._loaded.summer.note(write.posting, write.arrives, counts)
        return True

    @property
    def _posts(self) -> int:
        return self._loaded.summer.posts if self._loaded and self._loaded.summer else 0

    def _propose(self, timed: bool) -> Proposal | None:
        self.idle_at = None
        with self._gate:
            view = self._read()
            self._pacer.take_orders(view)
            if self._pacer.asleep:
                return None
            if not self._pacer.lag:
                proposal = self._choose(view, timed)
                if proposal is None and self._reads_whole and not view.whole:
                    # Behind the gate again, it would be followed by all the others that find the sum late.
                    return self._choose(self._read(), timed)
                return proposal
        self._pacer.delay()
        return self._choose(view, timed)

    def _read(self) -> View:
        """Read the board, and take up its job if that is a new one."""
        view = self._board.read(self._slot, self._reads_whole)
        if view.epoch != self._epoch and (job := fetch_job(self._board, view.epoch)) is not None:
            rule, read = self._create_rule(job), Reader(job)
            summer = (
                Summer(self._board, self._slot, job.slots, rule, read) if isinstance(rule, Summable) else None
            )
            self._epoch, self.cache.held = view.epoch, None
            asynchrony = Asynchrony(job, rule, self._slot, self._incarnation)
            self._loaded = _Loaded(job, read, rule, summer, Lateness(self._slot, job.slots), asynchrony)
            view = self._board.read(self._slot, self._reads_whole)
        self._version = view.version
        return view

    @property
    def _reads_whole(self) -> bool:
        if (loaded := self._loaded) is None or (summer := loaded.summer) is None:
            return loaded is not None
        return not summer.many or summer.asked

    def _choose(self, view: View, timed: bool) -> Proposal | None:
        if (loaded := self._loaded) is not None and view.epoch == self._epoch:
            if (reading := self._decode(loaded, view, timed)) is None:
                return None
            if (update := self._repair(loaded.rule, view, reading)) is not None:
                return Proposal(update, view.epoch)
            assert self.cache.held is not None
            summer = loaded.summer
            seen = summer.seen if summer and not view.whole else view.counts.commits
            update, sight = loaded.asynchrony.step(self.cache.held.state, Sight(reading, seen - self.steps))
            if update is not None:
                return Proposal(update, view.epoch, sight.others)
            if summer and (summer.asked or (timed and loaded.lateness.sum_at < math.inf)):
                return None
        self.idle_at, self.idle_clock = view.version, view.clock
        return None

    def _decode(self, loaded: _Loaded, view: View, timed: bool) -> Reading | None:
        if (summer := loaded.summer) is None:
            return loaded.read(view)
        now = time.monotonic()
        impatient = timed and loaded.lateness.impatient(view, now)
        reading = summer.take(view, impatient) if view.whole else summer.read(view)
        loaded.lateness.follow(view, summer, now)
        summer.asked |= timed and not view.whole and now >= loaded.lateness.sum_at
        return reading

    def _repair(self, rule: Rule[Any], view: View, reading: Reading) -> Update[Any] | None:
        """Fill the cache from the board if need be, or return the update that repairs the slot."""
        if self.cache.agrees_with(view):
            return None
        self.cache.held = None
        data = stored_entry(self._board, self._slot)
        entry = data.decode()
        if (update := rule.repair(self._slot, entry, reading)) is not None:
            return update._replace(arrives=True)
        self.cache.fill(view, data, rule.state(self._slot, entry))
        return None

    def _idle(self, loaded: _Loaded) -> None:
        """Sleep until there may be work. If nothing comes, look for damage that a step does not see."""
        if (summer := loaded.summer) is not None and summer.asked:
            return
        longest = max(IDLE_SECONDS, IDLE_PER_SLOT * loaded.job.slots)
        seconds = min(longest, max(loaded.lateness.sum_at - time.monotonic(), 0.0))
        change = max(self._rests_until, Change.SUM) if summer and summer.many else Change.COMMIT
        if not self._board.wait(self._version, seconds, change) and seconds == longest:
            self.cache.audit(loaded.job.slots)
            if summer is not None:  # The actors share the checking of a sum that looks right.
                summer.asked = self._random.random() * loaded.job.slots < 1
