"""The steps of `descent`, which are the same for every objective. Only the prices differ.

Beside its loads, a posting says what the actor last measured.

    tag          the tag of the plan under which it last committed
    activity     how far its steps have lately changed each link's load, which earns it shares of the links
    choices      whether any of its commodities has several paths; if none has, it skips balancing rounds
    excess       what its latest step found its flow to cost beyond cheaper paths
    found        the excess that its latest search found
    search_cost  how many of its balancing steps take as long as a search
    gap_share    after certifying only: its part of the gap
    fitted       after certifying only, if the objective trims flows: its loads once they are trimmed
    rests_at     after certifying only: a digest of those figures, and of the totals and prices behind it

Agents need no monitor to know when to stop: once all have certified the same totals and prices, their
gap shares add up to the certificate.
"""

from abc import abstractmethod
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from agents.base.load_rule import rests_at
from agents.descent.balance import known_excess
from agents.descent.flows import Flows, Parts
from agents.descent.moves import Mover, search_cost
from agents.descent.plan import Measures, Plan, Strategy, Task, live_postings
from agents.descent.shares import activity_after, add_activity, gains
from agents.descent.storage import StoredFlows, amendment
from agents.rule import MARGIN, Reading, Sum, Update
from billboard.board import Change
from billboard.codec import Record, digest, number, vector
from flowmodel.arrays import Floats
from flowmodel.flows.certificate import excess_cost
from flowmodel.flows.pricing import Curves, link_state_at
from flowmodel.graph.search import Group
from flowmodel.parallel import in_parallel

WORTH_A_STEP, NEGLIGIBLE = 0.5, 2.0
"""An actor that is ahead balances again while its excess is over WORTH_A_STEP times what it was at its step
of this round, and over NEGLIGIBLE times its part of the target gap."""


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


class Descent(StoredFlows):
    strategy: Strategy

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

        If the round failed to certify, `measures.excess` and `measures.found` both hold the gap shares.
        """

    def measure_part(self, group: Group, flows: Flows, totals: Floats, certificate: Certificate) -> Record:
        """Return the fields of a posting that hold these commodities' part of the gap. Parts add up."""
        excess = excess_cost(self.job.graph, group, certificate.price, flows.loads)
        return {"gap_share": excess / certificate.cost}

    def strategy_under(self, shared: Record) -> Strategy:
        return self.strategy

    def expected_here(self, totals: Floats, shared: Record) -> bool:
        """Whether the agents set out to certify these very totals of this very job."""
        expected_at = shared.get("expected_at")
        return isinstance(expected_at, bytes) and expected_at == self.fingerprint(totals)

    def step(self, slot: int, state: Parts, reading: Reading) -> Update[Parts] | None:
        if self.incomplete(reading):
            return None
        plan, posting = Plan.read(reading.shared), reading.postings[slot]
        if plan.task == Task.CERTIFY:
            return self._certify(slot, state, plan, reading)
        if not plan.owed_by(posting):
            return self._keep_balancing(slot, state, reading)
        mover, layers = self._mover(slot, reading), {}
        cost, groups = self.total_cost(mover.totals), self.groups(slot)
        if plan.task == Task.SEARCH or number(posting, "found") is None:
            saving = (number(posting, "found", 0, 1) or 0.0) * cost / (self.job.group(slot).demand.sum() or 1)
            after, excess = mover.search(self.job.graph, groups, state, saving, self.known_paths)
            measured = {"found": excess / cost, "search_cost": search_cost(groups, after, self.link_count)}
            layers = self.new_paths(slot, state, after)
        else:
            (after, excess), measured = mover.balance(state, self.strategy.momentum(plan)), {}
        update = self._update(posting, after, {"tag": plan.tag, "excess": excess / cost, **measured})
        return update._replace(entry=layers.get("entry"), edit=layers.get("edit"), arrives=True)

    def add_up(self, reading: Reading) -> Record:
        """Only live actors get shares of the links."""
        if self.alone:
            return {**super().add_up(reading), "actors": 1}
        activity, actors = np.zeros(self.link_count), 0
        for slot, posting in reading.postings.items():
            if slot in reading.live and (loads := self.posted(slot, posting)) is not None:
                activity, actors = add_activity(activity, posting, loads), actors + 1
        return {**super().add_up(reading), "activity": activity.astype(np.float32), "actors": actors}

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
            summed, error = self._gap_shares(reading, postings)
            if summed is None or self._within_target(summed + error):
                return None
            measures = measures._replace(excess=summed, found=summed)
        review = self.review(self.totals(reading), reading.shared, plan, measures)
        following = plan.followed_by(self._next_task(plan, measures, review), measures.found)
        return {**review.shared, **following._asdict()}

    def settled(self, reading: Reading) -> bool:
        if Plan.read(reading.shared).task != Task.CERTIFY:
            return False
        summed, error = self._gap_shares(reading, list(reading.postings.values()))
        return summed is not None and self._within_target(summed + error)

    def _mover(self, slot: int, reading: Reading) -> Mover:
        """Return the mover for the prices that an actor sees with its shares of the links."""
        totals, pricing = self.totals(reading), partial(self.pricing, shared=reading.shared)
        curves, (summed, swap) = pricing(totals), reading.sum or Sum(self.add_up(reading))
        if summed["actors"] > 1:
            posting = reading.postings[slot] if swap is None else swap[0]
            loads, own = self.posted(slot, posting), np.zeros(self.link_count)
            own = own if loads is None else add_activity(own, posting, loads)
            gain = gains(self.network, own, summed["activity"].astype(np.float64), summed["actors"])
            curves = curves._replace(anchor=self.network.combined(summed["loads"]), gain=gain)
        return Mover(self.strategy_under(reading.shared), totals, curves, pricing)

    def _keep_balancing(self, slot: int, state: Parts, reading: Reading) -> Update[Parts] | None:
        """Go on descending at the same multipliers while the round lasts, if there is enough to gain."""
        if self.alone or not len((flows := state[0]).split):
            return None
        posting, mover = reading.postings[slot], self._mover(slot, reading)
        measured = {key: number(posting, key) or 0.0 for key in ("tag", "excess")}
        excess = known_excess(
            flows.known.branches, flows.split, link_state_at(mover.curves, mover.totals).price
        )
        least = max(WORTH_A_STEP * measured["excess"], NEGLIGIBLE * self.job.tuning.gap / self.job.slots)
        if excess <= least * self.total_cost(mover.totals):
            return None
        after = replace(mover.balance(state, 0.0)[0][0], balanced=flows.balanced)
        return self._update(posting, Parts([after]), measured)

    def _update(self, before: Record, state: Parts, measured: Record) -> Update[Parts]:
        choices = any(len(part.split) for part in state)
        posting = {**_lasting(before), "loads": state.loads(), "choices": choices, **measured}
        if choices and not self.alone:
            posting["activity"] = activity_after(before, before["loads"], posting["loads"])
        else:
            posting.pop("activity", None)
        rests_until = Change.SUM if choices else Change.ROUND
        return Update(posting, state, amendment=amendment(state), rests_until=rests_until)

    def _certify(self, slot: int, state: Parts, plan: Plan, reading: Reading) -> Update[Parts] | None:
        """Measure the slot's part of the gap unless that is done, and move no flow."""
        posting, (certificate, here) = reading.postings[slot], self._certified_state(reading)
        if _certifies(posting, here):
            return None
        part: Record = {"gap_share": 0.0}  # If the error alone misses the target, no search is needed.
        if self._within_target(certificate.error):
            totals, pairs = self.totals(reading), zip(self.groups(slot), state, strict=True)
            parts = in_parallel(lambda pair: self.measure_part(*pair, totals, certificate), pairs)
            part = {key: sum(each[key] for each in parts) for key in parts[0]}
        measured = {"tag": plan.tag, **part, "rests_at": _sign(here, part)}
        return Update({**_lasting(posting), **measured}, arrives=True, rests_until=Change.SUM)

    def _next_task(self, plan: Plan, measures: Measures, review: Review) -> Task:
        if plan.task == Task.CERTIFY:
            return Task.SEARCH
        if review.promising:
            return Task.CERTIFY
        if self.strategy.search_is_due(plan, measures):
            return Task.CERTIFY if review.near else Task.SEARCH
        return Task.BALANCE

    def _gap_shares(self, reading: Reading, postings: list[Record]) -> tuple[float | None, float]:
        """Return the sum of the postings' parts of the gap, and the error of the certificate's prices.

        The sum is None unless every posting was measured at the current totals and prices.
        """
        certificate, here = self._certified_state(reading)
        measured = all(_certifies(posting, here) for posting in postings)
        return sum(posting["gap_share"] for posting in postings) if measured else None, certificate.error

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
    lasting = ("loads", "choices", "activity", "found", "search_cost")
    return {key: posting[key] for key in lasting if key in posting}


def _sign(state: bytes, part: Record) -> bytes:
    """Return a digest of a measurement and its state, so that a damaged figure cannot stop the agents."""
    fitted = vector(part, "fitted", np.float64)
    return digest(state, repr(float(part["gap_share"])).encode(), b"" if fitted is None else fitted.tobytes())


def _certifies(posting: Record, state: bytes) -> bool:
    return number(posting, "gap_share") is not None and rests_at(posting, _sign(state, posting))
