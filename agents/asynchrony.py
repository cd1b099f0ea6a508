"""The asynchrony that a user asks for: readings that are some steps old, and agents that sit steps out.

It is made outside the rules, as a network would make it. An actor that is started again has no old readings,
so its staleness builds up anew.
"""

from collections import ChainMap, deque
from typing import Any, NamedTuple

import numpy as np

from agents.job import Job
from agents.rule import Reading, Rule, Sum, Update


class Sight(NamedTuple):
    """A reading, and how many of the others' commits it holds."""

    reading: Reading
    others: int


class Asynchrony:
    def __init__(self, job: Job, rule: Rule[Any], slot: int, incarnation: int) -> None:
        self._job, self._rule, self._slot = job, rule, slot
        self._past = deque[Sight](maxlen=job.tuning.options["staleness"] * (job.slots > 1))
        """What the actor read at its latest steps, the oldest first."""
        self._activity: float = job.tuning.options["activity"]
        self._random = np.random.default_rng((job.tuning.seed, slot, incarnation))

    def step(self, state: Any, now: Sight) -> tuple[Update[Any] | None, Sight]:
        """Return the rule's next update, if it has one, and what it saw of the others.

        If only a later reading gives the actor anything to do, the steps until then pass at once.
        """
        while self._past:
            then = self._past[0]
            if (update := self._take_part(state, self._as_of(then.reading, now.reading))) is not None:
                self._past.append(now)
                return update, then
            if then is now or self._rule.step(self._slot, state, now.reading) is None:
                return None, now
            self._past.append(now)
        if (update := self._take_part(state, now.reading)) is not None:
            self._past.append(now)
        return update, now

    def _as_of(self, then: Reading, now: Reading) -> Reading:
        """Return the reading of now, but with the others' postings as they were then."""
        own = now.postings[self._slot]
        if then.sum is None:
            postings: Any = then.postings
            return now._replace(postings=ChainMap({self._slot: own}, postings))
        summed = then.postings[self._slot] if then.sum.swap is None else then.sum.swap[0]
        return now._replace(sum=Sum(then.sum.record, (summed, own)))

    def _take_part(self, state: Any, reading: Reading) -> Update[Any] | None:
        """Step with the agents that are drawn. The actor rests only if the others would not move either."""
        rule, slot = self._rule, self._slot
        if self._activity == 1:
            return rule.step(slot, state, reading)
        active, ours = np.zeros(len(self._job.owner), np.bool_), self._job.group(slot).commodity
        active[ours] = self._random.random(1 if self._job.tuning.jointly else len(ours)) < self._activity
        if active.any():
            update = rule.step(slot, state, reading._replace(active=active))
            if active[ours].all() or (update is not None and update.state is not None):
                return update
        update = rule.step(slot, state, reading)
        return update if update is None or update.state is None else Update(reading.postings[slot])
