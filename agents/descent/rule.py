"""The steps of `descent`, which are the same for every objective. Only the prices differ.

Beside its loads, a posting says what the actor last measured.

    tag          the tag of the plan under which it last committed
    activity     how far its steps have lately changed each link's load, which earns it shares of the links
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
from typing import Any, NamedTuple

import numpy as np

from agents.base.load_rule import rests_at
from agents.base.path_rule import PathRule, base_routing
from agents.descent.balance import Shifted, balance, known_excess, limit_speed, with_momentum
from agents.descent.bundles import Classes, sum_flows
from agents.descent.flows import Flows, KnownPaths
from agents.descent.plan import Measures, Pace, Plan, Task, live_postings
from agents.descent.shares import activity_after, activity_in, gains
from agents.descent.sweep import sweep
from agents.rule import MARGIN, Reading, Sum, Update
from billboard.codec import Record, digest, number, vector
from flowmodel.arrays import Floats, Ints
from flowmodel.flows.certificate import excess_cost
from flowmodel.flows.edits import find_edit, pack_edit
from flowmodel.flows.pricing import Curves, market_at
from flowmodel.flows.routing import Routing, prune

WORTH_A_STEP, NEGLIGIBLE = 0.5, 2.0
"""An actor that is ahead balances again if its excess is still WORTH_A_STEP times what it was in this round,
and NEGLIGIBLE times its part of the target gap."""
MOMENTUM = 0.75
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
        return whole if state.amended is None else {**whole, **_amendment(state)}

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
        if split is None or not known.accepts(split):
            return None
        balanced = vector(entry, "balanced", np.float64)
        return Flows(known, split, balanced if balanced is not None and known.accepts(balanced) else None)

    def routing_of(self, state: Flows) -> Routing:
        return state.routing()

    def loads_to_post(self, state: Flows) -> Floats:
        return state.loads()

    def step(self, slot: int, state: Flows, reading: Reading) -> Update[Flows] | None:
        if self.incomplete(reading):
            return None
        plan, posting = Plan.read(reading.shared), reading.postings[slot]
        if plan.task == Task.CERTIFY:
            return self._certify(slot, state, plan, reading)
        if not plan.owed_by(posting):
            return self._keep_balancing(slot, state, reading)
        totals = self.totals(reading)
        curves = self._own_curves(slot, totals, reading)
        if plan.task == Task.SEARCH or number(posting, "found") is None:
            update = self._search(slot, state, posting, curves, totals)
        else:
            update = self._balance(state, posting, curves, totals)
        return update._replace(posting={**update.posting, "tag": plan.tag}, arrives=True)

    def add_up(self, reading: Reading) -> Record:
        """Only live actors get shares of the links."""
        activity, actors = np.zeros(self.link_count), 0
        for slot, posting in reading.postings.items() if len(reading.postings) > 1 else ():
            if slot in reading.live and (loads := self.posted(slot, posting)) is not None:
                activity, actors = activity + activity_in(posting, loads), actors + 1
        return {**super().add_up(reading), "activity": activity, "actors": actors}

    def lacking(self, reading: Reading) -> frozenset[int]:
        if self.incomplete(reading):
            return super().lacking(reading)
        plan, postings = Plan.read(reading.shared), reading.postings.items()
        if plan.task != Task.CERTIFY:
            return reading.live.intersection(slot for slot, each in postings if plan.owed_by(each))
        here = self._certified_state(reading)[1]
        return reading.live.intersection(slot for slot, each in postings if not _certifies(each, here))

    def next_round(self, reading: Reading) -> Record | None:
        plan, postings = Plan.read(reading.shared), live_postings(reading)
        if plan.task == Task.BALANCE:
            postings = [each if plan.carried_out_in(each) else {**each, "excess": 0.0} for each in postings]
        measures = Measures.read(postings)
        if plan.task == Task.CERTIFY:
            unclaimed, error = self._unclaimed(reading, postings)
            if unclaimed is None or self._within_target(unclaimed + error):
                return None
            measures = measures._replace(excess=unclaimed, found=unclaimed)
        review = self.review(self.totals(reading), reading.shared, plan, measures)
        return {**review.shared, **plan.followed_by(self._next_task(plan, measures, review))._asdict()}

    def settled(self, reading: Reading) -> bool:
        if Plan.read(reading.shared).task != Task.CERTIFY:
            return False
        unclaimed, error = self._unclaimed(reading, list(reading.postings.values()))
        return unclaimed is not None and self._within_target(unclaimed + error)

    def _own_curves(self, slot: int, totals: Floats, reading: Reading) -> Curves:
        """Return the prices as an actor sees them with its shares of the links."""
        curves = self.pricing(totals, reading.shared)
        summed, swap = reading.sum or Sum(self.add_up(reading))
        if summed["actors"] <= 1:
            return curves
        posting = reading.postings[slot] if swap is None else swap[0]
        loads = self.posted(slot, posting)
        own = np.zeros(self.link_count) if loads is None else activity_in(posting, loads)
        gain = gains(self.network, own, summed["activity"], summed["actors"])
        return curves._replace(anchor=self.network.combined(summed["loads"]), gain=gain)

    def _search(
        self, slot: int, state: Flows, posting: Record, curves: Curves, totals: Floats
    ) -> Update[Flows]:
        group, routing = self.job.group(slot), state.routing()
        routing = prune(routing, routing.flow)
        market = market_at(curves, totals)
        cost, before = self.total_cost(totals), number(posting, "found", 0, 1)
        slight = self.pace.slight * (before or 0.0) * cost / (group.demand.sum() or 1.0)
        kept = len(routing.tip)
        routing, flow, excess = sweep(self.job.graph, group, routing, market, slight)
        layers: dict[str, Any] = {}
        if not len(state.known.routing.tip) == kept == len(routing.tip):
            state, layers = self._with_new_paths(slot, state.known.base, routing)
        known = state.known
        start = Shifted(sum_flows(known.bundles.of_path, flow, len(known.bundles.flow)), market.load - totals)
        sources, prefixes = len(group.first_member) - 1, len(routing.link)
        searching = SEARCH_VISITS * sources * self.link_count + PREFIX_VISITS * prefixes
        balancing = STEP_VISITS + LINK_VISITS * self.link_count + len(known.branches.links)
        found = excess / cost
        measured = {"excess": found, "found": found, "search_cost": searching / balancing}
        update = self._move(state._replace(balanced=None), start, posting, curves, totals)
        return update._replace(posting={**update.posting, **measured}, **layers)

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

    def _balance(self, state: Flows, posting: Record, curves: Curves, totals: Floats) -> Update[Flows]:
        return self._move(state, Shifted(state.split, np.zeros(self.link_count)), posting, curves, totals)

    def _keep_balancing(self, slot: int, state: Flows, reading: Reading) -> Update[Flows] | None:
        """Go on descending at the same multipliers while the round lasts, if there is enough to gain."""
        if not len(state.split):
            return None
        posting, totals = reading.postings[slot], self.totals(reading)
        curves, measured = self._own_curves(slot, totals, reading), number(posting, "excess") or 0.0
        excess = known_excess(state.known.branches, state.split, market_at(curves, totals).price)
        least = max(WORTH_A_STEP * measured, NEGLIGIBLE * self.job.tuning.gap / self.job.slots)
        if not len(curves.gain) or excess <= least * self.total_cost(totals):
            return None
        update = self._balance(state._replace(balanced=None), posting, curves, totals)
        return update._replace(posting={**update.posting, "tag": number(posting, "tag"), "excess": measured})

    def _move(
        self, state: Flows, start: Shifted, posting: Record, curves: Curves, totals: Floats
    ) -> Update[Flows]:
        """Balance from `start`, and go as far in that direction as is safe."""
        branches, shares = state.known.branches, len(curves.gain) > 0
        move, excess = balance(branches, start, curves, totals, self.pace.ahead or self.pace.effort)
        split = limit_speed(
            branches, state.split, move.split, curves, totals, 1.0 if shares else self.pace.stretch
        )
        balanced = split if shares else None
        if shares and state.balanced is not None:
            split = with_momentum(branches, state.balanced, split, market_at(curves, totals).price, MOMENTUM)
        state = Flows(state.known, split, balanced)
        after = {**_lasting(posting), "loads": state.loads(), "choices": len(split) > 0}
        after["excess"] = excess / self.total_cost(totals)
        if self.job.slots > 1:
            after["activity"] = activity_after(posting, posting["loads"], after["loads"]) * (len(split) > 0)
        return Update(after, state, amendment=_amendment(state))

    def _certify(self, slot: int, state: Flows, plan: Plan, reading: Reading) -> Update[Flows] | None:
        """Measure the slot's part of the gap unless that is done, and move no flow."""
        posting, (certificate, here) = reading.postings[slot], self._certified_state(reading)
        if _certifies(posting, here):
            return None
        part: Record = {"unclaimed": 0.0}  # If the error alone misses the target, no search is needed.
        if self._within_target(certificate.error):
            part = self.measure_part(slot, state, posting["loads"], self.totals(reading), certificate)
        measured = {"tag": plan.tag, **part, "rests_at": _sign(here, part)}
        return Update({**_lasting(posting), **measured}, arrives=True)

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
        certificate, here = self._certified_state(reading)
        measured = all(_certifies(posting, here) for posting in postings)
        return sum(posting["unclaimed"] for posting in postings) if measured else None, certificate.error

    def _certified_state(self, reading: Reading) -> tuple[Certificate, bytes]:
        """Return the certificate for this reading, and a digest of it and of the totals."""
        totals = self.totals(reading)
        certificate = self.certificate(totals, reading.shared)
        return certificate, self.fingerprint(np.concatenate([totals, certificate.price, certificate.room]))

    def _within_target(self, shortfall: float) -> bool:
        """Whether a bound that is this share under the value meets the target, with a margin."""
        return shortfall <= MARGIN * self.job.tuning.gap * (1 - shortfall)


def _lasting(posting: Record) -> Record:
    """Return the fields of a posting that hold until a step replaces them."""
    return {key: posting[key] for key in ("loads", "activity", "found", "search_cost") if key in posting}


def _amendment(state: Flows) -> Record:
    return (
        {"split": state.split}
        if state.balanced is None
        else {"split": state.split, "balanced": state.balanced}
    )


def _sign(state: bytes, part: Record) -> bytes:
    """Return a digest of a measurement and its state, so that a damaged figure cannot stop the agents."""
    fitted = vector(part, "fitted", np.float64)
    return digest(state, repr(float(part["unclaimed"])).encode(), b"" if fitted is None else fitted.tobytes())


def _certifies(posting: Record, state: bytes) -> bool:
    return number(posting, "unclaimed") is not None and rests_at(posting, _sign(state, posting))
