"""A step of `descent` for least congestion.

Beside its loads, a posting says what the actor last measured. Costs are shares of the cost of all flow.

    sharpness  the λ that it measured at
    excess     what its flow cost beyond cheapest paths
    fall       the share by which its move lowered the potential, taken as a congestion
    unclaimed  near the target only: its excess without the price of hops, which is its part of the gap
    rests_at   if it made no move: the fingerprint of the totals and λ that it saw

Agents need no monitor to know when to stop: once all rest at one fingerprint, their `unclaimed` parts add up
to the certificate.
"""

from functools import partial
from typing import NamedTuple

from agents.descent.limit import within_limit
from agents.descent.sharpness import HOP_SHARE, Sharpness
from agents.descent.sweep import Sweep, sweep
from agents.load_rule import rests_at
from agents.path_rule import CongestionRule
from agents.rule import MARGIN, Move, Reading, Update
from billboard.codec import Record, number
from flowmodel.arrays import Floats
from flowmodel.certificate import excess_cost, paid, ratio_gap, smoothing_error, sparse_price
from flowmodel.pricing import Curves, exponential, market_at, soft_congestion
from flowmodel.routing import Routing

PASSES = 2
"""Of balancing, against the totals of the moment of committing."""
NEGLIGIBLE = 0.25
"""Agents leave an excess alone that is under this part of the target gap, or far under the error of λ."""


class Situation(NamedTuple):
    """What follows from a reading, for every actor alike."""

    totals: Floats
    congestion: float
    sharpness: Sharpness
    curves: Curves
    plain_price: Floats
    """Without the price of hops."""
    plain_cost: float
    smoothing: float

    @property
    def error(self) -> float:
        """The gap that λ itself may cause."""
        return self.smoothing + HOP_SHARE / self.sharpness.value


class Descent(CongestionRule):
    def curves(self, loads: Floats, shared: Record) -> Curves:
        sharpness = Sharpness.read(shared, self.job.tuning.gap)
        return exponential(self.network, sharpness.balanced, self.network.congestion(loads))

    def situation(self, reading: Reading) -> Situation:
        totals = self.totals(reading)
        congestion = self.network.congestion(totals)
        sharpness = Sharpness.read(reading.shared, self.job.tuning.gap).facing(congestion)
        curves = exponential(self.network, sharpness.value, congestion)
        price = market_at(curves, totals).price
        cost = paid(price, totals)
        if cost == 0:
            return Situation(totals, congestion, sharpness, curves, price, 1.0, 0.0)
        curves = curves._replace(toll=cost / float(totals.sum()) * HOP_SHARE / sharpness.value)
        smoothing = smoothing_error(self.network, price, totals)
        return Situation(totals, congestion, sharpness, curves, price, cost, smoothing)

    def step(self, slot: int, state: Routing, reading: Reading) -> Move[Routing] | None:
        if self.incomplete(reading):
            return None
        now, posting, group = self.situation(reading), reading.postings[slot], self.job.group(slot)
        here = self.fingerprint(now.totals, now.sharpness.value)
        if self._rests(slot, reading, now, here):
            in_tune = self._in_tune(reading, now)
            return None if in_tune else Move(partial(self._note, slot, posting), exclusive=True)
        measured = {"sharpness": now.sharpness.value}
        resting = {"loads": posting["loads"], "rests_at": here}
        if now.smoothing <= self.job.tuning.gap:
            price = sparse_price(self.network, now.plain_price, self.job.tuning.gap)
            measured["unclaimed"] = self._excess(slot, posting, price, now)
            if self._certified(_with(reading, slot, measured), now):
                return Move(partial(self._note, slot, resting | measured), exclusive=True)
        swept = sweep(self.job.graph, group, state, market_at(now.curves, now.totals))
        measured["excess"] = swept.excess / now.plain_cost
        if "unclaimed" in measured and self._negligible(resting | measured, now):
            # The first source of a sweep can level the prices, and so hide the excess of all the others.
            measured["excess"] = self._excess(slot, posting, now.plain_price + now.curves.toll, now)
        if self._negligible(resting | measured, now):
            return Move(partial(self._note, slot, resting | measured), exclusive=True)
        return Move(partial(self._advance, slot, swept, measured), exclusive=True)

    def settled(self, reading: Reading) -> bool:
        now = self.situation(reading)
        here = self.fingerprint(now.totals, now.sharpness.value)
        resting = all(rests_at(posting, here) for posting in reading.postings.values())
        return resting and self._certified(reading, now) and self._in_tune(reading, now)

    def _excess(self, slot: int, posting: Record, price: Floats, now: Situation) -> float:
        return excess_cost(self.job.graph, self.job.group(slot), price, posting["loads"]) / now.plain_cost

    def _advance(self, slot: int, swept: Sweep, measured: Record, reading: Reading) -> Update[Routing]:
        now = self.situation(reading)
        routing = within_limit(swept, now.curves, now.totals, PASSES)
        loads = self.loads(routing)
        totals = now.totals + loads - reading.postings[slot]["loads"]
        before, after = (soft_congestion(now.curves, each, now.congestion) for each in (now.totals, totals))
        posting = {"loads": loads, "fall": max(before - after, 0.0) / (now.congestion or 1.0), **measured}
        then = _with(reading, slot, posting)._replace(shared=now.sharpness._replace(congestion=0.0)._asdict())
        return Update(posting, routing, self._retuned(then, self.situation(then)))

    def _note(self, slot: int, posting: Record, reading: Reading) -> Update[Routing]:
        """Post a measurement, and move no flow."""
        after = _with(reading, slot, posting)
        return Update(posting, shared=self._retuned(after, self.situation(after)))

    def _rests(self, slot: int, reading: Reading, now: Situation, here: bytes) -> bool:
        """Whether the slot has measured this very state, and still has no cause to move."""
        posting = reading.postings[slot]
        if not rests_at(posting, here):
            return False
        return self._certified(reading, now) or self._negligible(posting, now)

    def _negligible(self, posting: Record, now: Situation) -> bool:
        excess = number(posting, "excess")
        share = (paid(now.plain_price, posting["loads"]) / now.plain_cost + 1 / self.job.slots) / 2
        scale = max(min(self.job.tuning.gap, now.error), now.error / 10)
        return excess is not None and excess <= NEGLIGIBLE * scale * share

    def _certified(self, reading: Reading, now: Situation) -> bool:
        """Whether the target is met, going by what the live actors last measured."""
        parts = [number(posting, "unclaimed") for posting in _measured(reading, now)]
        if not parts or None in parts:
            return False
        bound = (1 - now.smoothing) * (1 - sum(filter(None, parts)))
        return ratio_gap(1.0, bound) <= MARGIN * self.job.tuning.gap

    def _retuned(self, reading: Reading, now: Situation) -> Record:
        """The shared record that should stand beside these postings."""
        sharpness = now.sharpness._replace(balanced=now.sharpness.value, congestion=now.congestion)
        measured = _measured(reading, now)
        if measured and not self._certified(reading, now):
            excess, fall = (
                sum(number(posting, key) or 0.0 for posting in measured) for key in ("excess", "fall")
            )
            sharpness = sharpness.after(excess, fall, now.error, len(measured), self.job.tuning.gap)
        return sharpness._asdict()

    def _in_tune(self, reading: Reading, now: Situation) -> bool:
        return all(number(reading.shared, key) == value for key, value in self._retuned(reading, now).items())


def _with(reading: Reading, slot: int, posting: Record) -> Reading:
    return Reading({**reading.postings, slot: posting}, reading.shared, reading.live | {slot})


def _measured(reading: Reading, now: Situation) -> list[Record]:
    """The live actors' postings if all of them were measured at the present λ, and otherwise none."""
    live = [posting for slot, posting in reading.postings.items() if slot in reading.live]
    return live if all(number(posting, "sharpness") == now.sharpness.value for posting in live) else []
