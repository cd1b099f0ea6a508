"""The steps of `descent`, which are the same for every objective. Only the prices differ.

Beside its loads, a posting says what the actor last measured.

    tag          the tag of the plan under which it last committed
    again        whether that was a further commit under the same tag
    choices      whether any of its commodities has several paths; if none has, it skips balancing rounds
    excess       what its latest step found its flow to cost beyond cheaper paths
    found        the excess that its latest search found
    search_cost  how many of its balancing steps take as long as a search
    unclaimed    after certifying only: its part of the gap
    fitted       after certifying only, if the objective trims flows: its loads once they are trimmed
    rests_at     after certifying only: a digest of those figures, and of the totals and prices behind it

Agents need no monitor to know when to stop: once all have certified the same totals and prices, their
`unclaimed` parts add up to the certificate.
"""

from abc import abstractmethod
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from agents.base.load_rule import rests_at
from agents.base.path_rule import PathRule, base_routing
from agents.descent.balance import Shifted, balance, known_excess, limit_speed
from agents.descent.bundles import Classes, sum_flows
from agents.descent.flows import Flows, KnownPaths
from agents.descent.plan import Measures, Pace, Plan, Task, live_postings
from agents.descent.sweep import sweep
from agents.rule import MARGIN, Deferred, Move, Reading, Update
from billboard.codec import Record, digest, number, vector
from flowmodel.arrays import Floats, Ints
from flowmodel.flows.certificate import excess_cost
from flowmodel.flows.edits import find_edit, pack_edit
from flowmodel.flows.pricing import Curves, market_at
from flowmodel.flows.routing import Routing, prune

NEGLIGIBLE = 0.25
"""An actor that goes on alone leaves an excess that is under this share of its part of the target gap."""
STEP_VISITS, LINK_VISITS, SEARCH_VISITS, PREFIX_VISITS = 50_000, 5.0, 0.5, 5.0
"""Estimated work, in visits to a link of a branch: the fixed cost of a step, the cost per link of a step, the
cost per link and source of a search, and the cost per prefix of a search."""
LARGEST_EDIT = 0.5
"""A search writes a new base if an edit would hold over this share of the paths."""


class Certificate(NamedTuple):
    """Prices at which the actors' excesses, as shares of `cost`, add up to the gap less its `error`."""

    price: Floats
    cost: float
    error: float = 0.0
    room: Floats = np.empty(0)
    """The capacities that it is for, if they can change within one job."""


class Review(NamedTuple):
    """An objective's assessment of a round that has ended."""

    shared: Record
    """The objective's own fields of the next shared record."""
    promising: bool
    """Whether the target seems to be met, so that it is time to certify."""
    near: bool = False
    """Whether the target may be met by the time the next search is due, so that certifying comes first."""


class Descent(PathRule[Flows]):
    pace: Pace

    @abstractmethod
    def pricing(self, totals: Floats, shared: Record) -> Curves:
        """Return the prices that a step balances."""

    @abstractmethod
    def total_cost(self, totals: Floats) -> float:
        """Return the approximate cost of all flow at the prices of `pricing`, or 1 if that cost is 0."""

    @abstractmethod
    def certificate(self, totals: Floats, shared: Record) -> Certificate: ...

    @abstractmethod
    def review(self, totals: Floats, shared: Record, plan: Plan, measures: Measures) -> Review:
        """Assess a round that has ended.

        If the round failed to certify, `measures.excess` and `measures.found` both hold the unclaimed excess.
        """

    def measure_part(
        self, slot: int, state: Flows, loads: Floats, totals: Floats, certificate: Certificate
    ) -> Record:
        """Return the fields of a posting that hold the slot's part of the gap."""
        excess = excess_cost(self.job.graph, self.job.group(slot), certificate.price, loads)
        return {"unclaimed": excess / certificate.cost}

    def expected_here(self, totals: Floats, shared: Record) -> bool:
        """Whether the agents set out to certify these very totals of this very job."""
        expected_at = shared.get("expected_at")
        return isinstance(expected_at, bytes) and expected_at == self.fingerprint(totals)

    def entry(self, slot: int, state: Flows) -> Record:
        whole = self.routing_entry(slot, state.known.routing)
        return whole if state.amended is None else {**whole, "split": state.amended}

    def state_of(self, routing: Routing, entry: Record) -> Flows | None:
        known = KnownPaths(
            routing,
            self.link_count,
            self._classes(entry["commodity"]),
            base_routing(entry) if "edit" in entry else None,
        )
        split = vector(entry, "split", np.float64)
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
            return self._certify(slot, state, plan, reading)
        others = self.others_pending(slot, reading)
        if others and not plan.owed_by(slot, posting):
            if self.pace.ahead and posting.get("again") is False and len(state.split):
                return self._balance(slot, state, plan, reading)  # One more step keeps its core busy.
            return Deferred(partial(self._step_alone, slot, state, plan, reading))
        if plan.task == Task.SEARCH or number(posting, "found") is None:
            return self._search(slot, state, plan, reading)
        leads = reading.tally is None and not any(map(plan.carried_out_in, reading.postings.values()))
        if plan.author == slot and others and leads and not self.pace.ahead:
            # The plan's author committed last, so the others have more to gain.
            return Deferred(partial(self._balance, slot, state, plan, reading))
        return self._balance(slot, state, plan, reading)

    def round_of(self, totals: Floats, shared: Record) -> bytes:
        if (plan := Plan.read(shared)).task == Task.CERTIFY:
            return self._state_digest(totals, self.certificate(totals, shared))
        return b"%16d" % plan.tag

    def owes(self, slot: int, posting: Record, current: bytes, shared: Record) -> bool:
        plan = Plan.read(shared)
        return not _certifies(posting, current) if plan.task == Task.CERTIFY else plan.owed_by(slot, posting)

    def recounted(self, slot: int, reading: Reading) -> Update[Flows]:
        """End the round if it was waiting only for actors that have died."""
        posting = reading.postings[slot]
        return Update(
            posting, shared=None if self.incomplete(reading) else self._next_shared(slot, posting, reading)
        )

    def settled(self, reading: Reading) -> bool:
        if Plan.read(reading.shared).task != Task.CERTIFY:
            return False
        unclaimed, error = self._unclaimed(reading, list(reading.postings.values()))
        return unclaimed is not None and self._within_target(unclaimed + error)

    def _search(self, slot: int, state: Flows, plan: Plan, reading: Reading) -> Move[Flows]:
        totals, group, routing = self.totals(reading), self.job.group(slot), state.routing()
        routing = prune(routing, routing.flow)
        market = market_at(self.pricing(totals, reading.shared), totals)
        cost, before = self.total_cost(totals), number(reading.postings[slot], "found", 0, 1)
        slight = self.pace.slight * (before or 0.0) * cost / (group.demand.sum() or 1.0)
        kept = len(routing.tip)
        routing, flow, excess = sweep(self.job.graph, group, routing, market, slight)
        layers: dict[str, Any] = {}
        if not len(state.known.routing.tip) == kept == len(routing.tip):
            state, layers = self._with_new_paths(slot, state.known.base, routing)
        known = state.known
        _ = known.loads  # This is worked out now, and not during the turn.
        start = Shifted(sum_flows(known.bundles.of_path, flow, len(known.bundles.flow)), market.load - totals)
        sources, prefixes = len(group.first_member) - 1, len(routing.link)
        searching = SEARCH_VISITS * sources * self.link_count + PREFIX_VISITS * prefixes
        balancing = STEP_VISITS + LINK_VISITS * self.link_count + len(known.branches.links)
        found = excess / cost
        measured = {"tag": plan.tag, "excess": found, "found": found, "search_cost": searching / balancing}
        return Move(partial(self._settle, slot, state, start, measured), exclusive=True, **layers)

    def _with_new_paths(self, slot: int, base: Routing, routing: Routing) -> tuple[Flows, dict[str, Record]]:
        """Return the state with this routing, and the `entry` or the `edit` that stores it."""
        classes = self._classes(self.job.group(slot).commodity)
        if self.job.edit_from is not None and len(routing.tip) >= self.job.edit_from:
            edit = find_edit(self.job.group(slot), base, routing)
            if len(edit.tip) <= LARGEST_EDIT * len(routing.tip):
                return Flows(KnownPaths(routing, self.link_count, classes, base)), {
                    "edit": {"edit": pack_edit(edit)}
                }
        return Flows(KnownPaths(routing, self.link_count, classes)), {
            "entry": self.routing_entry(slot, routing)
        }

    def _classes(self, commodities: Ints) -> Classes:
        """The numbers may be those of a damaged entry."""
        problem = self.job.problem
        if not problem.vehicles:
            return Classes()
        return Classes(problem.vehicle_of.take(commodities, mode="clip"), problem.surcharges)

    def _balance(self, slot: int, state: Flows, plan: Plan, reading: Reading) -> Move[Flows]:
        measured = {"tag": plan.tag, **_last_search(reading.postings[slot])}
        start = Shifted(state.split, np.zeros(self.link_count))
        if self.pace.ahead:
            totals = self.totals(reading)
            curves = self.pricing(totals, reading.shared)
            start, excess = balance(state.known.branches, start, curves, totals, self.pace.ahead)
            measured["excess"] = excess / self.total_cost(totals)
        return Move(partial(self._settle, slot, state, start, measured), exclusive=True)

    def _step_alone(self, slot: int, state: Flows, plan: Plan, reading: Reading) -> Move[Flows] | None:
        """Go on descending at the same multipliers while others are late, if there is anything to gain."""
        totals, found = self.totals(reading), Measures.read([reading.postings[slot]]).found
        price = market_at(self.pricing(totals, reading.shared), totals).price
        excess = known_excess(state.known.branches, state.split, price) / self.total_cost(totals)
        negligible = NEGLIGIBLE * self.job.tuning.gap / self.job.slots
        if excess > max(self.pace.balanced * found, negligible):
            return self._balance(slot, state, plan, reading)
        return self._search(slot, state, plan, reading) if found > negligible else None

    def _settle(
        self, slot: int, state: Flows, start: Shifted, measured: Record, reading: Reading
    ) -> Update[Flows]:
        """Fit a move to the current totals. It also counts for a newer plan whose task is to balance."""
        totals, branches, plan = self.totals(reading), state.known.branches, Plan.read(reading.shared)
        split, excess = state.split, 0.0
        if len(split):
            curves = self.pricing(totals, reading.shared)
            move, excess = balance(branches, start, curves, totals, self.pace.effort)
            split = limit_speed(branches, split, move.split, curves, totals, self.pace.stretch)
        state = state._replace(amended=split)
        posting = {"loads": state.loads(), "choices": len(split) > 0, **measured}
        if "excess" not in posting:
            posting["excess"] = excess / self.total_cost(totals)
        if plan.task == Task.BALANCE:
            posting["tag"] = plan.tag
        posting["again"] = number(reading.postings[slot], "tag") == posting["tag"]
        return Update(posting, state, self._next_shared(slot, posting, reading), {"split": split})

    def _certify(self, slot: int, state: Flows, plan: Plan, reading: Reading) -> Move[Flows] | None:
        """Measure the slot's part of the gap unless that is done, and move no flow."""
        posting, totals = reading.postings[slot], self.totals(reading)
        certificate = self.certificate(totals, reading.shared)
        here = self._state_digest(totals, certificate)
        if not _certifies(posting, here):
            part: Record = {"unclaimed": 0.0}  # If the error alone misses the target, no search is needed.
            if self._within_target(certificate.error):
                part = self.measure_part(slot, state, posting["loads"], totals, certificate)
            measured = {"tag": plan.tag, **part, "rests_at": _sign(here, part)}
            posting = {"loads": posting["loads"], **_last_search(posting), **measured}
        elif self._next_shared(slot, posting, reading) is None:  # A recount does this where there is a tally.
            return None
        return Move(lambda now: Update(posting, shared=self._next_shared(slot, posting, now)), exclusive=True)

    def _next_shared(self, slot: int, posting: Record, before: Reading) -> Record | None:
        """Return the next shared record if this posting ends the round, and the agents have more to do."""
        if before.tally is not None:  # The commit that ends a round reads every posting.
            return None
        reading = Reading({**before.postings, slot: posting}, before.shared, before.live | {slot})
        plan, postings = Plan.read(reading.shared), live_postings(reading)
        if plan.task == Task.BALANCE:
            postings = [each if plan.carried_out_in(each) else {**each, "excess": 0.0} for each in postings]
        measures = Measures.read(postings)
        if plan.task == Task.CERTIFY:
            unclaimed, error = self._unclaimed(reading, postings)
            if unclaimed is None or self._within_target(unclaimed + error):
                return None
            measures = measures._replace(excess=unclaimed, found=unclaimed)
        elif any(plan.owed_by(*each) for each in reading.postings.items() if each[0] in reading.live):
            return None
        review = self.review(self.totals(reading), reading.shared, plan, measures)
        return {**review.shared, **plan.followed_by(self._next_task(plan, measures, review), slot)._asdict()}

    def _next_task(self, plan: Plan, measures: Measures, review: Review) -> Task:
        if plan.task == Task.CERTIFY:
            return Task.SEARCH
        if review.promising:
            return Task.CERTIFY
        if self.pace.search_is_due(plan, measures):
            return Task.CERTIFY if review.near else Task.SEARCH
        return Task.BALANCE

    def _unclaimed(self, reading: Reading, postings: list[Record]) -> tuple[float | None, float]:
        """Return the sum of the postings' parts of the gap, and the error of the certificate's prices.

        The sum is None unless every posting was measured at the current totals and prices.
        """
        totals = self.totals(reading)
        certificate = self.certificate(totals, reading.shared)
        here, error = self._state_digest(totals, certificate), certificate.error
        measured = all(_certifies(posting, here) for posting in postings)
        return sum(posting["unclaimed"] for posting in postings) if measured else None, error

    def _state_digest(self, totals: Floats, certificate: Certificate) -> bytes:
        return self.fingerprint(np.concatenate([totals, certificate.price, certificate.room]))

    def _within_target(self, shortfall: float) -> bool:
        """Whether a bound that is this share under the value meets the target, with a margin."""
        return shortfall <= MARGIN * self.job.tuning.gap * (1 - shortfall)


def _last_search(posting: Record) -> Record:
    return {key: number(posting, key) for key in ("found", "search_cost")}


def _sign(state: bytes, part: Record) -> bytes:
    """Return a digest of a measurement and its state, so that a damaged figure cannot stop the agents."""
    fitted = vector(part, "fitted", np.float64)
    return digest(state, repr(float(part["unclaimed"])).encode(), b"" if fitted is None else fitted.tobytes())


def _certifies(posting: Record, state: bytes) -> bool:
    return number(posting, "unclaimed") is not None and rests_at(posting, _sign(state, posting))
