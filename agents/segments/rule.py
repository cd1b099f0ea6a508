"""The `segments` rule: each demand chooses one list of waypoints, from the prices of the board's loads.

An entry holds the lists of an actor's demands. A step is one sweep of them, at the sharpness of the stage.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from agents.base.load_rule import PricedRule
from agents.job import Job
from agents.rule import Reading, Update
from agents.segments.loading import direct_lists, link_loads, lists_under, loading_of, policies_of
from agents.segments.offers import proper_lists
from agents.segments.rounds import ANNEALING, EVERYONE, STAGES, Round
from agents.segments.search import ANSWERING, SHORTEN_EVERY, Search, effort_for, terms_at
from billboard.board import Change
from billboard.codec import Record, number, vector
from flowmodel.arrays import Flags, Floats, Ints
from flowmodel.graph.igp import igp_paths
from flowmodel.graph.search import NONE
from flowmodel.graph.segments import Segments, by_resource, segments_of
from flowmodel.model.demands import Demands
from flowmodel.model.paths import Paths
from flowmodel.model.problem import Problem

MOST_KICKS, KICKED_DEMANDS, KICKS_FROM = 4, 20_000, 80
"""From that stage, a step with the links to itself makes KICKED_DEMANDS / demands kicks, up to the most."""


class Steering(NamedTuple):
    lists: Ints
    loads: Floats


class SegmentRule(PricedRule[Steering]):
    prices_certify = False
    reference_share = 0.2

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self._legs: int = job.tuning.options["max_segments"]

    @cached_property
    def _segments(self) -> Segments:
        return segments_of(self.network)

    def entry(self, slot: int, state: Steering) -> Record:
        return {"commodity": self.job.group(slot).commodity, "lists": state.lists.ravel()}

    def state(self, slot: int, entry: Record) -> Steering | None:
        commodity, lists = self._parsed(entry)
        if not np.array_equal(commodity, self.job.group(slot).commodity) or "lists" not in entry:
            return None
        return self._steering(slot, lists) if self._are_sound(slot, lists).all() else None

    def rebuild(self, slot: int, entry: Record, reading: Reading) -> Steering | None:
        """Keep each list that can still be followed. Any other demand goes straight to its target."""
        if self.state(slot, entry) is not None:
            return None
        group, (commodity, held), start = self.job.group(slot), self._parsed(entry), self.job.start
        lists = self._direct(slot)
        if len(commodity):
            _, ours, theirs = np.intersect1d(group.commodity, commodity, return_indices=True)
            lists[ours] = held[theirs]
        elif start is not None and start.policies is not None:
            lists = lists_under(start.policies, group.source, group.target, self._legs)[
                :, : self._legs + 2
            ].copy()
        return self._steering(
            slot, np.where(self._are_sound(slot, lists)[:, None], lists, self._direct(slot))
        )

    def still_carried(self, slot: int, entry: Record) -> float:
        """Routers carry a demand whose policy is broken on its shortest paths."""
        group = self.job.group(slot)
        return float(group.demand[np.isin(group.commodity, self._parsed(entry)[0])].sum())

    def loads(self, state: Steering) -> Floats:
        return state.loads

    def paths(self, slot: int, state: Steering) -> Paths:
        group = self.job.group(slot)
        own = Problem(self.network, Demands(group.source, group.target, group.demand))
        paths = igp_paths(replace(own, policies=policies_of(state.lists)))
        return paths._replace(commodity=group.commodity[paths.commodity])

    def step(self, slot: int, state: Steering, reading: Reading) -> Update[Steering] | None:
        now, last = self._round(reading.shared), reading.postings[slot]
        if not now.lacks(slot, last) or self.incomplete(reading):
            return None
        posting = {"loads": state.loads, "round": now.number, "repaired": int(number(last, "round") is None)}
        if now.stage == STAGES or now.mover not in (slot, EVERYONE) or not len(state.lists):
            return Update(posting, arrives=True, rests_until=Change.ROUND)
        search = self.search(slot, state, self.totals(reading), now.number)
        terms = terms_at(now.stage / ANNEALING)._replace(
            share=1 / self.job.slots if now.mover == EVERYONE else 1.0
        )
        gains = [search.sweep(terms, effort_for(len(state.lists), self.job.slots if terms.share < 1 else 1))]
        if now.stage >= ANNEALING or not now.stage % SHORTEN_EVERY:
            gains.append(search.shorten(terms))
        kicks = min(KICKED_DEMANDS // len(state.lists), MOST_KICKS) * (
            now.stage >= KICKS_FROM and terms.share == 1
        )
        kept = sum(search.kick(terms, ANSWERING) for _ in range(kicks))
        gained, blocked = sum(each[0] for each in gains) + kept, max(each[1] for each in gains)
        moved = self._steering(slot, search.loading.lists) if gained else None
        posting |= {"loads": (moved or state).loads, "gained": gained, "blocked": blocked}
        return Update(posting, moved, arrives=True, rests_until=Change.ROUND)

    def search(self, slot: int, state: Steering, totals: Floats, seed: int) -> Search:
        """Return a search for the slot's lists, among the others' loads."""
        legs = np.full(len(state.lists), self._legs, np.int32)
        loading = loading_of(
            state.lists.copy(), legs, self._amount(slot), by_resource(self.network, totals[None])
        )
        return Search(self._segments, loading, self._direct(slot), self.job.tuning.seed, seed, slot)

    def lacking(self, reading: Reading) -> frozenset[int]:
        now = self._round(reading.shared)
        late = frozenset(slot for slot, posting in reading.postings.items() if now.lacks(slot, posting))
        return late & reading.live | super().lacking(reading)

    def next_round(self, reading: Reading) -> Record | None:
        following = self._round(reading.shared).following(reading)
        return following and {**following._asdict(), "revision": self.job.revision}

    def settled(self, reading: Reading) -> bool:
        now = self._round(reading.shared)
        stepped = (number(each, "round") == now.number for each in reading.postings.values())
        return now.stage == STAGES and all(stepped) and now.following(reading) is None

    def prices(self, loads: Floats, shared: Record) -> Floats:
        return np.asarray(self._terms(loads, shared)[1] * self.network.per_capacity)

    def potential(self, loads: Floats, shared: Record) -> float:
        sharpness, terms = self._terms(loads, shared)
        return self.network.congestion(loads) * (
            1 + math.log(max(float(terms @ self.network.fraction), 1.0)) / sharpness
        )

    def _terms(self, loads: Floats, shared: Record) -> tuple[float, Floats]:
        sharpness, used = (
            terms_at(self._round(shared).stage / ANNEALING).sharpness,
            self.network.utilization(loads),
        )
        return sharpness, np.exp(sharpness * (used / (used.max() or 1.0) - 1))

    def _round(self, shared: Record) -> Round:
        return Round.read(shared, self.job.revision, self.job.slots)

    def _direct(self, slot: int) -> Ints:
        return direct_lists(self.job.group(slot).source, self.job.group(slot).target, self._legs)

    def _amount(self, slot: int) -> Floats:
        return self.job.group(slot).demand.reshape(-1, 1).copy()

    def _steering(self, slot: int, lists: Ints) -> Steering:
        lists = lists.copy()
        return Steering(lists, link_loads(self._segments, 0, lists, self._amount(slot)).ravel())

    def _parsed(self, entry: Record) -> tuple[Ints, Ints]:
        """Return the entry's commodities and their lists, unchecked but for their shapes."""
        commodity, lists = (vector(entry, name, np.int32) for name in ("commodity", "lists"))
        if commodity is None or lists is None or lists.size != commodity.size * (self._legs + 2):
            commodity = lists = np.empty(0, np.int32)
        return commodity.ravel(), lists.reshape(-1, self._legs + 2)

    def _are_sound(self, slot: int, lists: Ints) -> Flags:
        group, used = self.job.group(slot), lists != NONE
        last = lists[np.arange(len(lists)), used.sum(axis=1) - 1]
        sound = np.asarray(((lists >= NONE) & (lists < len(self.network.nodes))).all(axis=1))
        sound &= (used[:, 1:] <= used[:, :-1]).all(axis=1) & used[:, 1] & ~used[:, -1]
        sound &= (lists[:, 0] == group.source) & (last == group.target)
        sound[sound] = proper_lists(self._segments, lists[sound], self._legs)
        return sound
