"""The steps of `descent`, which are the same for every objective. Only the prices differ.

Beside its loads, a posting says what the actor last measured.

    tag          that of the plan under which it last committed
    excess       what its latest step found its flow to cost beyond cheaper paths
    found        the same, of its latest search
    search_cost  how many of its balancing steps take as long as a search
    unclaimed    after certifying only: its part of the gap
    rests_at     after certifying only: a digest of that figure, and of the totals and prices behind it

Agents need no monitor to know when to stop: once all have certified the same totals and prices, their
`unclaimed` parts add up to the certificate.
"""

from abc import abstractmethod
from functools import partial
from typing import NamedTuple

import numpy as np

from agents.descent.balance import Effort, balance, known_excess
from agents.descent.bundles import sum_flows
from agents.descent.flows import Flows, KnownPaths
from agents.descent.plan import Measures, Plan, Task, live_postings
from agents.descent.sweep import sweep
from agents.load_rule import rests_at
from agents.path_rule import PathRule
from agents.rule import MARGIN, Deferred, Move, Reading, Update
from billboard.codec import Record, digest, number, vector
from flowmodel.arrays import Floats
from flowmodel.certificate import excess_cost
from flowmodel.pricing import Curves, market_at
from flowmodel.routing import Routing, pruned

NEGLIGIBLE = 0.25
"""An actor that goes on alone leaves an excess that is under this share of its part of the target gap."""
STEP_VISITS, LINK_VISITS, SEARCH_VISITS, STEM_VISITS = 50_000, 5.0, 0.5, 5.0
"""Work is counted in visits to a link of a branch. These are the costs of any step, of each link in any
step, of each link for each source in a search, and of each stem in a search."""


class Pace(NamedTuple):
    """How an objective divides its work between searching and balancing."""

    effort: Effort
    lost: float
    """Searches follow one another with no balancing rounds between while they find more than this."""
    balanced: float
    """The next search is due once the excess within known paths is this share of what the last one found."""
    rounds: float
    """It is also due after this many rounds, plus those that cost as much as `searches` searches."""
    searches: float


class Certificate(NamedTuple):
    """Prices at which the actors' excesses, as shares of `cost`, add up to the gap less its `error`."""

    price: Floats
    cost: float
    error: float = 0.0


class Review(NamedTuple):
    """What an objective makes of a round that has ended."""

    shared: Record
    """Its own fields of the next shared record."""
    promising: bool
    """Whether the target seems to be met, so that it is time to certify."""


class Descent(PathRule[Flows]):
    pace: Pace

    @abstractmethod
    def pricing(self, totals: Floats, shared: Record) -> tuple[Curves, float]:
        """Return the prices that a step balances, and about what all flow costs at them."""

    @abstractmethod
    def certificate(self, totals: Floats, shared: Record) -> Certificate: ...

    @abstractmethod
    def review(self, totals: Floats, shared: Record, plan: Plan, measures: Measures) -> Review:
        """After a round that certified in vain, both excesses of the measures are the unclaimed one."""

    def entry(self, slot: int, state: Flows) -> Record:
        whole = self.routing_entry(slot, state.known.routing)
        return whole if state.amended is None else {**whole, "split": state.amended}

    def state_of(self, routing: Routing, entry: Record) -> Flows | None:
        known, split = KnownPaths(routing, self.link_count), vector(entry, "split", np.float64)
        if "split" not in entry:
            return Flows(known)
        return Flows(known, split) if split is not None and known.accepts(split) else None

    def routing_of(self, state: Flows) -> Routing:
        return state.routing()

    def loads_to_post(self, state: Flows) -> Floats:
        return state.loads()

    def step(self, slot: int, state: Flows, reading: Reading) -> Move[Flows] | Deferred[Flows] | None:
        if self.incomplete(reading):
            return None
        plan, posting = Plan.read(reading.shared), reading.postings[slot]
        if plan.task == Task.CERTIFY:
            return self._certify(slot, plan, reading)
        others = [reading.postings[other] for other in reading.live & reading.postings.keys() - {slot}]
        done = sum(map(plan.carried_out_in, others))
        if plan.carried_out_in(posting) and done < len(others):
            return Deferred(partial(self._step_alone, slot, state, plan, reading))
        if plan.task == Task.SEARCH or number(posting, "found") is None:
            return self._search(slot, state, plan, reading)
        move = self._balance(slot, state, plan, posting)
        # The plan's author committed last, so the others have more to gain.
        return Deferred(lambda: move) if plan.author == slot and others and not done else move

    def settled(self, reading: Reading) -> bool:
        if Plan.read(reading.shared).task != Task.CERTIFY:
            return False
        unclaimed, error = self._unclaimed(reading, list(reading.postings.values()))
        return unclaimed is not None and self._within_target(unclaimed + error)

    def _search(self, slot: int, state: Flows, plan: Plan, reading: Reading) -> Move[Flows]:
        totals, group, routing = self.totals(reading), self.job.group(slot), state.routing()
        curves, cost = self.pricing(totals, reading.shared)
        routing = pruned(routing, routing.flow)
        routing, flow, excess = sweep(self.job.graph, group, routing, market_at(curves, totals))
        found = Flows(KnownPaths(routing, self.link_count))
        proposed = sum_flows(found.known.bundles.of_path, flow, len(found.split))
        searching = SEARCH_VISITS * len(group.first_member) * len(found.known.loads)
        balancing = STEP_VISITS + LINK_VISITS * self.link_count + len(found.known.branches.links)
        measured = {
            "tag": plan.tag,
            "excess": excess / cost,
            "found": excess / cost,
            "search_cost": (searching + STEM_VISITS * len(routing.link)) / balancing,
        }
        settle = partial(self._settle, slot, found, proposed, measured)
        return Move(settle, exclusive=True, entry=self.entry(slot, found))

    def _balance(self, slot: int, state: Flows, plan: Plan, posting: Record) -> Move[Flows]:
        measured = {"tag": plan.tag, **{key: number(posting, key) for key in ("found", "search_cost")}}
        return Move(partial(self._settle, slot, state, state.split, measured), exclusive=True)

    def _step_alone(self, slot: int, state: Flows, plan: Plan, reading: Reading) -> Move[Flows] | None:
        """Go on descending at the same multipliers while others are late, if there is anything to gain."""
        totals, posting = self.totals(reading), reading.postings[slot]
        curves, cost = self.pricing(totals, reading.shared)
        excess = known_excess(state.known.branches, state.split, market_at(curves, totals).price) / cost
        found, negligible = Measures.read([posting]).found, NEGLIGIBLE * self.job.tuning.gap / self.job.slots
        if excess > max(self.pace.balanced * found, negligible):
            return self._balance(slot, state, plan, posting)
        return self._search(slot, state, plan, reading) if found > negligible else None

    def _settle(
        self, slot: int, state: Flows, proposed: Floats, measured: Record, reading: Reading
    ) -> Update[Flows]:
        """Balance against the totals as they are now."""
        totals = self.totals(reading)
        curves, cost = self.pricing(totals, reading.shared)
        split, excess = balance(state.known.branches, state.split, proposed, curves, totals, self.pace.effort)
        state = state._replace(amended=split)
        posting = {"loads": state.loads(), "excess": excess / cost, **measured}
        return Update(posting, state, self._next_shared(slot, posting, reading), {"split": split})

    def _certify(self, slot: int, plan: Plan, reading: Reading) -> Move[Flows] | None:
        """Measure the slot's part of the gap unless that is done, and move no flow."""
        posting, totals = reading.postings[slot], self.totals(reading)
        price, cost, error = self.certificate(totals, reading.shared)
        here = self._state_digest(totals, price)
        if not _certifies(posting, here):
            unclaimed = 0.0  # Where the error alone misses the target, there is no need to search.
            if self._within_target(error):
                unclaimed = excess_cost(self.job.graph, self.job.group(slot), price, posting["loads"]) / cost
            kept = {key: number(posting, key) for key in ("found", "search_cost")}
            measured = {"tag": plan.tag, "unclaimed": unclaimed, "rests_at": _signed(here, unclaimed)}
            posting = {"loads": posting["loads"], **kept, **measured}
        elif self._next_shared(slot, posting, reading) is None:
            return None
        return Move(lambda now: Update(posting, shared=self._next_shared(slot, posting, now)), exclusive=True)

    def _next_shared(self, slot: int, posting: Record, before: Reading) -> Record | None:
        """Return the next shared record if this posting ends the round, and the agents have more to do."""
        reading = Reading({**before.postings, slot: posting}, before.shared, before.live | {slot})
        plan, postings = Plan.read(reading.shared), live_postings(reading)
        measures = Measures.read(postings)
        if plan.task == Task.CERTIFY:
            unclaimed, error = self._unclaimed(reading, postings)
            if unclaimed is None or self._within_target(unclaimed + error):
                return None
            measures = measures._replace(excess=unclaimed, found=unclaimed)
        elif not all(map(plan.carried_out_in, postings)):
            return None
        review = self.review(self.totals(reading), reading.shared, plan, measures)
        return {**review.shared, **plan.followed_by(self._next_task(plan, measures, review), slot)._asdict()}

    def _next_task(self, plan: Plan, measures: Measures, review: Review) -> Task:
        pace = self.pace
        if plan.task == Task.CERTIFY:
            return Task.SEARCH
        if review.promising:
            return Task.CERTIFY
        balanced = plan.task == Task.BALANCE and measures.excess <= pace.balanced * measures.found
        overdue = plan.balanced >= pace.rounds + pace.searches * measures.search_cost
        return Task.SEARCH if balanced or overdue or measures.found > pace.lost else Task.BALANCE

    def _unclaimed(self, reading: Reading, postings: list[Record]) -> tuple[float | None, float]:
        """Return the postings' summed parts of the gap if all are of this state, and the prices' error."""
        totals = self.totals(reading)
        price, _, error = self.certificate(totals, reading.shared)
        here = self._state_digest(totals, price)
        measured = all(_certifies(posting, here) for posting in postings)
        return sum(posting["unclaimed"] for posting in postings) if measured else None, error

    def _state_digest(self, totals: Floats, price: Floats) -> bytes:
        return self.fingerprint(np.concatenate([totals, price]))

    def _within_target(self, shortfall: float) -> bool:
        """Whether a bound that is this share under the value meets the target, with a margin."""
        return shortfall <= MARGIN * self.job.tuning.gap * (1 - shortfall)


def _signed(state: bytes, unclaimed: float) -> bytes:
    """Tie a measurement to the state, so that a damaged figure cannot put the agents to rest."""
    return digest(state, repr(float(unclaimed)).encode())


def _certifies(posting: Record, state: bytes) -> bool:
    unclaimed = number(posting, "unclaimed")
    return unclaimed is not None and rests_at(posting, _signed(state, unclaimed))
