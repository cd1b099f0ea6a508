"""Certifying edge balancing: what is delivered, what is queued, and whether the demand can fit at all."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from agents.balancing.ledger import WINDOW, Ledger
from agents.balancing.router import RouterRule
from agents.job import Job, new_job
from billboard.board import Entry, View
from billboard.codec import encode
from coordinator.objectives.certifier import Assessment, Certifier, Entries, Figures, ResultParts
from coordinator.objectives.congestion.certifier import CongestionCertifier
from coordinator.objectives.inline_solver import solve_inline
from coordinator.objectives.validation import tuning_for
from flowmodel.arrays import Floats, Longs, sum_by
from flowmodel.errors import pluralize, some_of
from flowmodel.flows.decomposition import Mixture, Peeler, mixture
from flowmodel.graph.overview import NAMED
from flowmodel.model.paths import paths_from

PLATEAU_TICKS, PLATEAU = 3 * WINDOW, 0.1
"""An overloaded run ends once this many ticks add less than this part of the target gap to delivery."""
MOST_OVERLOAD_STEPS = 200


class _Totals(NamedTuple):
    """All ledgers of a snapshot put together, by router, link, kind or commodity."""

    tick: int
    reach: int
    measured: int
    """The tick by which every router had ended a whole window on this job, or 0."""
    queue: Floats
    in_flight: Floats
    waiting: Floats
    injected: Floats
    delivered: Floats
    delivered_rate: Floats


class DeliveryCertifier(Certifier):
    may_rest_short = False
    """Routers are all idle only until one of them notices that its posting is damaged."""

    def __init__(self, job: Job, earlier: Certifier | None = None) -> None:
        super().__init__(job)
        assert isinstance(self._any_rule, RouterRule)
        self._rule, self._network = self._any_rule, job.problem.network
        self._best: tuple[float, int] = (-1.0, 0)
        self._latest: tuple[Entries, list[Ledger] | None] | None = None

    def assess(self, view: View, entries: Entries, search: bool) -> Assessment:
        ledgers, (overload, price), rule = self._ledgers(entries), self._overload, self._rule
        if ledgers is None:
            return Assessment(entries, False, False, 0.0, 1.0, np.inf, price, {}, {})
        totals, offered = self._totals(ledgers), rule.offered
        # One kind's surplus does not make up for another's shortfall.
        value = (
            float(np.minimum(totals.delivered_rate, offered).sum() / offered.sum()) if offered.any() else 1.0
        )
        backlog, rate = float(self._backlog(totals).sum()), float(totals.delivered_rate.sum())
        figures = {
            "potential": rule.potential(totals.queue, totals.waiting, totals.reach),
            "backlog": backlog,
            "largest_queue": float(max(totals.queue.max(initial=0.0), totals.waiting.max(initial=0.0))),
            "delivered_rate": rate,
            "mean_delay": backlog / rate if rate else 0.0,
            "ticks": float(totals.tick),
        }
        ripe, gap = totals.measured >= max(rule.least_ticks, 1), self.job.tuning.gap
        if not ripe or totals.measured < self._best[1] or value > self._best[0] + PLATEAU * gap:
            self._best = (value if ripe else -1.0, totals.measured)
        hopeless = ripe and overload > 1 and totals.measured - self._best[1] >= PLATEAU_TICKS
        holds = ripe and 1 - value <= gap and overload <= 1
        return Assessment(entries, True, holds, value, 1.0, 1 - value, price, figures, {}, hopeless)

    def repair_entries(self, view: View, entries: Entries) -> Entries:
        if self._ledgers(entries) is not None:
            return entries
        blanks = {slot: self._rule.restart(slot, 1).state for slot in range(self.job.slots)}
        return {
            slot: Entry(encode(self._rule.entry(slot, ledger))) for slot, ledger in blanks.items() if ledger
        }

    def _carried(self, assessment: Assessment) -> float:
        return assessment.value * self._routable

    def rank(self, assessment: Assessment) -> float:
        """Prefer the snapshot that is further along."""
        return -assessment.figures["ticks"]

    def congestion(self, assessment: Assessment) -> float:
        """Return the congestion of all that the links sent in the last window."""
        loads = np.zeros(len(self._network.ids))
        for slot, ledger in enumerate(self._ledgers(assessment.entries) or ()):
            loads[self._rule.place(slot).links] = _sent_rate(ledger).sum(axis=1)
        return self._network.congestion(loads)

    def theorem_figures(self, assessment: Assessment, row: Figures, earlier: Figures) -> Figures:
        reach = max(ledger.clock.reach for ledger in self._ledgers(assessment.entries) or ())
        return {} if (bound := self._rule.backlog_bound(reach)) is None else {"backlog_bound": bound}

    def result_parts(self, assessment: Assessment) -> ResultParts:
        ledgers, rule, network = self._ledgers(assessment.entries), self._rule, self._network
        assert ledgers is not None
        totals, source = self._totals(ledgers), self.job.problem.demands.source
        sent, sent_rate = np.zeros((2, len(network.ids), rule.kinds))
        for slot, ledger in enumerate(ledgers):
            sent[rule.place(slot).links] = ledger.sent
            sent_rate[rule.place(slot).links] = _sent_rate(ledger)
        # The mean of pushes that each fit can exceed the capacity by rounding.
        loads = sent_rate.sum(axis=1)
        sent_rate *= np.divide(
            network.capacity, loads, out=np.ones(len(loads)), where=loads > network.capacity
        )[:, None]
        delivered, backlog, rate = np.zeros((3, len(source)))
        rows, queued = [], self._backlog(totals)
        for kind in np.unique(rule.kind_of):
            members, sink = np.flatnonzero(rule.kind_of == kind), int(rule.sink[kind])
            injected, demand = totals.injected[members], rule.demand[members]
            arrives = self._mixture(members, injected, sink, sent[:, kind]).arrives[source[members]]
            delivered[members] = _share_out(totals.delivered[kind], injected * arrives, injected)
            backlog[members] = _share_out(queued[kind], injected - delivered[members], injected)
            recent = self._mixture(members, demand * (1 + rule.surplus), sink, sent_rate[:, kind])
            carried = np.minimum(demand * (1 + rule.surplus) * recent.arrives[source[members]], demand)
            # The difference is traffic that left queues: it goes to those who have not had their demand.
            drained = min(totals.delivered_rate[kind], demand.sum()) - carried.sum()
            rate[members] = carried + _share_out(
                drained, demand - carried if drained > 0 else carried, demand
            )
            peeler = Peeler(network, sink, recent.useful)
            for commodity, amount in zip(members.tolist(), carried.tolist(), strict=True):
                rows += [(commodity, *path) for path in peeler.paths(int(source[commodity]), amount)]
        paths = paths_from(rows)
        columns = {"injected": totals.injected, "delivered": delivered, "backlog": backlog}
        summary = {name: float(column.sum()) for name, column in columns.items()}
        summary |= {
            "routed": float(paths.flow.sum()),
            "ticks": totals.tick,
            "mean_delay": assessment.figures["mean_delay"],
        }
        return ResultParts(
            paths,
            summary | {"overload": self._overload[0] or None},
            columns | {"rate": np.maximum(rate, 0.0)},
            (*self._warnings(assessment, rate), *self._clock_warning(ledgers)),
        )

    def _warnings(self, assessment: Assessment, rate: Floats) -> tuple[str, ...]:
        found, overload, demand = [], self._overload[0], self._rule.demand
        if overload > 1:
            found.append(
                f"overload: the demand needs at least {overload:.4g} times the capacity that there is"
            )
        behind = np.flatnonzero(rate < demand * (1 - self.job.tuning.gap))
        if len(behind) and not assessment.holds:
            worst = behind[np.argsort(rate[behind] / demand[behind], kind="stable")]
            names = (
                f"{' > '.join(self.job.problem.pair(int(c)))} ({rate[c] / demand[c]:.0%})" for c in worst
            )
            found.append(
                f"falling behind, {pluralize(len(behind), 'commodity')}: {some_of(names, len(behind), NAMED)}"
            )
        return tuple(found)

    def _clock_warning(self, ledgers: list[Ledger]) -> list[str]:
        ticks = sorted(ledger.clock.tick for ledger in ledgers)
        apart = self.job.tuning.options["lead"] == "any" and ticks[-1] > (1 + self.job.tuning.gap) * ticks[0]
        return [
            f"the routers took from {ticks[0]:,} to {ticks[-1]:,} ticks, so the delivered share compares"
            " rates by different clocks; judge the run by its backlog, or give --lead a number"
        ] * apart

    def _mixture(self, members: Longs, amount: Floats, sink: int, flow: Floats) -> Mixture:
        supply = sum_by(self.job.problem.demands.source[members], amount, len(self._network.nodes))
        return mixture(self._network, sink, supply, flow)

    def _ledgers(self, entries: Entries) -> list[Ledger] | None:
        if self._latest is None or self._latest[0] is not entries:
            self._latest = entries, self._decode(entries)
        return self._latest[1]

    def _decode(self, entries: Entries) -> list[Ledger] | None:
        """Return every slot's ledger, if all are valid and of one generation."""
        found = [
            self._rule.state(slot, entries.get(slot, Entry()).decode()) for slot in range(self.job.slots)
        ]
        ledgers = [ledger for ledger in found if ledger is not None]
        return (
            ledgers
            if len(ledgers) == len(found) and len({ledger.clock.generation for ledger in ledgers}) == 1
            else None
        )

    def _totals(self, ledgers: list[Ledger]) -> _Totals:
        rule, network = self._rule, self._network
        queue = np.zeros((len(network.nodes), rule.kinds))
        in_flight = np.zeros((len(network.ids), rule.kinds))
        waiting, injected = np.zeros((2, len(rule.demand)))
        for slot, ledger in enumerate(ledgers):
            place = rule.place(slot)
            queue[place.routers] = ledger.queue
            in_flight[place.links[place.outbound]] += ledger.sent[place.outbound]
            in_flight[place.inbound] -= ledger.received
            waiting[place.commodities], injected[place.commodities] = ledger.waiting, ledger.injected
        clocks = [ledger.clock for ledger in ledgers]
        return _Totals(
            min(clock.tick for clock in clocks),
            max(clock.reach for clock in clocks),
            min(clock.measured * (clock.revision == self.job.revision) for clock in clocks),
            queue,
            in_flight,
            waiting,
            injected,
            np.sum([ledger.delivered for ledger in ledgers], axis=0),
            np.sum(
                [
                    rule.arriving(rule.place(slot).links, _sent_rate(ledger))
                    for slot, ledger in enumerate(ledgers)
                ],
                axis=0,
            ),
        )

    def _backlog(self, totals: _Totals) -> Floats:
        """Return the traffic of each kind that is queued, waiting or in flight."""
        waiting = sum_by(self._rule.kind_of, totals.waiting, self._rule.kinds)
        return np.asarray(totals.queue.sum(axis=0) + totals.in_flight.sum(axis=0) + waiting)

    @cached_property
    def _overload(self) -> tuple[float, Floats]:
        """A bound above 1 on the congestion at the mean capacities, with its prices; or else zeros.

        It comes from solving least congestion here, stopping as soon as the demand is seen to fit. The
        routers know nothing of it.
        """
        network = replace(self._network, capacity=self.job.schedule.mean_capacities(self._network))
        job = new_job(replace(self.job.problem, network=network), tuning_for("congestion"), 1)
        for assessment in solve_inline(job, CongestionCertifier(job), MOST_OVERLOAD_STEPS):
            if assessment.value <= 1:
                break
        bound = assessment.bound or 0.0
        return (bound, assessment.price) if bound > 1 + 1e-9 else (0.0, np.zeros(len(network.ids)))


def _sent_rate(ledger: Ledger) -> Floats:
    """Return the traffic sent per tick in the last whole window, or else in the part of one that there is."""
    if ledger.clock.measured:
        return ledger.sent_rate
    return (ledger.sent - ledger.sent_mark) / max(ledger.clock.span, 1)


def _share_out(total: float, weights: Floats, otherwise: Floats) -> Floats:
    weights = np.maximum(weights, 0.0)
    weights = weights if weights.any() else otherwise
    return total * weights / (weights.sum() or 1.0)


CERTIFIER = DeliveryCertifier
