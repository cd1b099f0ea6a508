"""The plan on the board, which tells actors whether to search, to balance or to certify next.

A *round* ends when every live actor has committed under the plan's tag, and whoever sees that first writes
the next plan. Nobody waits for it: an actor that is ahead keeps balancing, and a round goes on without one
that is long overdue. The tag is only ever compared for equality.
"""

import math
from enum import IntEnum
from typing import NamedTuple

from agents.descent.balance import Effort
from agents.rule import Reading
from billboard.codec import Record, number

TAGS = 2**31
MOST_MOMENTUM, LEAST_BOLDNESS, BOLDER, WARIER = 0.9, 0.1, 1.3, 0.9
"""Momentum can make the flows cycle. So it is scaled by a *boldness*, which grows by BOLDER when a search
finds less excess than any before it, and otherwise falls by WARIER."""
DISTURBED = 10.0
"""A search that finds this many times the least excess so far begins that record anew."""


class Task(IntEnum):
    SEARCH = 0
    BALANCE = 1
    CERTIFY = 2


class Plan(NamedTuple):
    """The fields of the shared record that every objective has."""

    tag: int = 0
    task: Task = Task.SEARCH
    balanced: int = 0
    """The number of rounds since the last search."""
    found: float = math.inf
    """The excess that the last search found."""
    boldness: float = 1.0
    least_found: float = math.inf

    @staticmethod
    def read(shared: Record) -> "Plan":
        """Return the plan in the record. An invalid field takes its default."""
        tag, task, balanced = (number(shared, key, 0, TAGS) for key in Plan._fields[:3])
        return Plan(
            int(tag or 0),
            Task(int(task)) if task is not None and task <= max(Task) else Task.SEARCH,
            int(balanced or 0),
            number(shared, "found") or math.inf,
            number(shared, "boldness", LEAST_BOLDNESS, 1.0) or 1.0,
            number(shared, "least_found") or math.inf,
        )

    def followed_by(self, task: Task, found: float) -> "Plan":
        boldness, least = self.boldness, self.least_found
        if self.task == Task.SEARCH:
            boldness = min(max(boldness * (BOLDER if found < least else WARIER), LEAST_BOLDNESS), 1.0)
            least = least if least < found < DISTURBED * least else found
        balanced = self.balanced + 1 if task == Task.BALANCE else 0
        return Plan(self.tag % TAGS + 1, task, balanced, found, boldness, least)

    def carried_out_in(self, posting: Record) -> bool:
        return number(posting, "tag") == self.tag

    def owed_by(self, posting: Record) -> bool:
        """Whether the round lacks a step from the actor with this posting."""
        excused = self.task == Task.BALANCE and posting.get("choices") is False
        return not (excused or self.carried_out_in(posting))


class Measures(NamedTuple):
    """The combined measurements that the live actors have posted. An excess is a share of the total cost."""

    excess: float
    """The excess that the latest steps found: against all paths in a search, else against the known ones."""
    found: float
    """The excess that the latest searches found."""
    search_cost: float
    """How many balancing steps take as long as a search."""

    @staticmethod
    def read(postings: list[Record]) -> "Measures":
        excess, found = (
            sum(1.0 if (part := number(posting, key, 0, 1e100)) is None else part for posting in postings)
            for key in ("excess", "found")
        )
        costs = (number(posting, "search_cost", 0, 1e3) or 0.0 for posting in postings)
        return Measures(excess, found, max(costs, default=0.0))


class Strategy(NamedTuple):
    """How an objective divides its work between searching and balancing."""

    effort: Effort
    """The limits on the balancing that settles a move."""
    ahead: Effort | None
    """The limits on the balancing that an actor's parts do in parallel before that, if any."""
    stretch: float
    """A lone actor's move goes this many times as far as balancing took it, if that lowers the potential."""
    slow_start: float
    """Where actors share the links, their momentum takes this many rounds to reach half its limit."""
    search_again_above: float
    """While searches find more excess than this, they follow one another with no balancing rounds between.
    The limit is scaled up where a search costs more."""
    balanced: float
    """The next search is due once the excess within known paths is this share of what the last one found."""
    rounds: float
    """A search is also due after this many rounds, plus as many as cost the same as `searches` searches."""
    searches: float
    least_saving: float
    """A search adds no path that saves less than this share of the mean saving that the last one found."""

    def momentum(self, plan: Plan) -> float:
        """Return the share of its last change by which a split goes on. It starts anew at each search."""
        rounds = plan.balanced - 1
        return plan.boldness * MOST_MOMENTUM * rounds / (rounds + self.slow_start) if rounds > 0 else 0.0

    def search_is_due(self, plan: Plan, measures: Measures) -> bool:
        return (
            measures.found > self.search_again_above * (1 + measures.search_cost) ** 2
            or (plan.task == Task.BALANCE and measures.excess <= self.balanced * measures.found)
            or plan.balanced >= self.rounds + self.searches * measures.search_cost
        )


def live_postings(reading: Reading) -> list[Record]:
    return [posting for slot, posting in reading.postings.items() if slot in reading.live]
