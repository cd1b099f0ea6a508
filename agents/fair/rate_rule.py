"""The base class of the fair rules. An entry is a `Rates` with its commodities' numbers and a checksum.

A posting is a copy of the entry: to know which commodities are larger, an agent needs the others' rates, and
not only their loads. A lost entry starts again from zero flow, which always fits the capacities.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from agents.fair.tiers import Tier, Tiers
from agents.job import Job
from agents.rule import MARGIN, Reading, Update
from billboard.codec import Record, add_checksum, intact
from flowmodel.arrays import Floats, Longs, ranges, starts_of
from flowmodel.flows.repair import members_of
from flowmodel.flows.sharing import (
    Sharing,
    first_splits,
    sharing_of,
    splits_of,
    trim,
    tunnel_loads,
)
from flowmodel.graph.search import NONE
from flowmodel.model.paths import Paths
from flowmodel.model.priorities import tiers_of

ROUNDING = 1e-12


class Rates(NamedTuple):
    flow: Floats
    """The flow in force on each tunnel of the slot's commodities."""
    notes: Floats
    """Any other values that the rule keeps. It is empty until the rule has taken a step on this problem."""


class RateRule:
    def __init__(self, job: Job) -> None:
        self.job = job

    @cached_property
    def sharing(self) -> Sharing:
        """The tunnels, weights and ceilings of all commodities, with the links' capacities."""
        return sharing_of(self.job.problem, self.job.everyone, self.job.tuning.options["unlimited"])

    @cached_property
    def tiers(self) -> Tiers:
        network, demands = self.job.problem.network, self.job.problem.demands
        tier_of = tiers_of(demands)[self.job.everyone.commodity]
        return Tiers(network, self.sharing, tier_of, len(demands.class_names))

    @cached_property
    def first_splits(self) -> Floats:
        job, how = self.job, self.job.tuning.options["splits"]
        splits = first_splits(self.sharing, how, job.tuning.seed)
        assert job.problem.tunnels is not None
        if how == "given":
            splits = splits_of(self.sharing, self._on_tunnels(job.problem.tunnels), splits)
        return (
            splits
            if job.start is None
            else splits_of(self.sharing, self._on_tunnels(job.start.paths), splits)
        )

    def tunnels(self, slot: int) -> Longs:
        """Return the positions in `sharing` of the slot's tunnels."""
        return self._tunnels[slot]

    def fits(self, flow: Floats) -> bool:
        return bool(np.all(tunnel_loads(self.sharing, flow) <= self.sharing.capacity * (1 + ROUNDING)))

    def fairness_gap(self, flow: Floats) -> float:
        """Return the largest fairness gap of any priority, or infinity if the flows exceed a capacity."""
        return max(self.gaps(flow))

    def gaps(self, flow: Floats) -> list[float]:
        """Return each priority's fairness gap, or infinity if its flows exceed the room that it has."""
        return [self.gap_of(tier, flow) for tier in self.tiers.under(flow)]

    def gap_of(self, tier: Tier, flow: Floats) -> float:
        most = tier.sharing.capacity + ROUNDING * self.sharing.capacity
        return tier.gap(flow) if np.all(tunnel_loads(tier.sharing, flow[tier.tunnels]) <= most) else np.inf

    def entry(self, slot: int, state: Rates) -> Record:
        group = self.job.group(slot)
        layout = {"revision": self.job.revision, "commodity": group.commodity, "first": group.first_tunnel}
        return add_checksum(layout | state._asdict())

    def state(self, slot: int, entry: Record) -> Rates | None:
        ours = intact(entry) and entry.get("revision") == self.job.revision and "flow" in entry
        if not ours or not np.array_equal(entry["commodity"], self.job.group(slot).commodity):
            return None
        return Rates(entry["flow"], entry["notes"])

    def repair_state(self, slot: int, entry: Record) -> Rates:
        """Return a valid state from any entry.

        After a live change, a commodity keeps as much of its flow as its own tunnels and ceiling allow.
        """
        if (state := self.state(slot, entry)) is not None:
            return state
        flow, first = np.zeros(len(self.sharing.member)), self.sharing.first
        if intact(entry) and "flow" in entry:
            member = members_of(self.job.problem, self.job.everyone, entry["commodity"])
            stays = member != NONE
            kept = entry["flow"][ranges(entry["first"][:-1][stays], entry["first"][1:][stays])]
            flow[ranges(first[member[stays]], first[member[stays] + 1])] = kept
        return Rates(trim(self.sharing, flow)[self.tunnels(slot)], np.empty(0))

    def repair(self, slot: int, entry: Record, reading: Reading) -> Update[Rates] | None:
        update, posting = self.update(slot, self.repair_state(slot, entry)), reading.postings[slot]
        same = [
            intact(record) and record["checksum"] == update.posting["checksum"] for record in (entry, posting)
        ]
        return None if all(same) else update

    def update(self, slot: int, state: Rates) -> Update[Rates]:
        return Update(self.entry(slot, state), state)

    def states(self, records: Iterable[Record]) -> list[Rates] | None:
        """Return every slot's state, or None if one is unknown, since any link may then be full."""
        found = [self.state(slot, record) for slot, record in enumerate(records)]
        states = [state for state in found if state is not None]
        return states if len(states) == len(found) else None

    def in_force(self, states: list[Rates]) -> Floats:
        flow = np.zeros(len(self.sharing.member))
        for slot, state in enumerate(states):
            flow[self.tunnels(slot)] = state.flow
        return flow

    def settled(self, reading: Reading) -> bool:
        states = self.states(reading.postings.values())
        return states is not None and self.fairness_gap(self.in_force(states)) <= MARGIN * self.job.tuning.gap

    @cached_property
    def _tunnels(self) -> list[Longs]:
        owner = self.job.owner[self.job.everyone.commodity][self.sharing.member]
        order = np.argsort(owner, kind="stable")
        cuts = starts_of(np.bincount(owner, minlength=self.job.slots))
        return np.split(order, cuts[1:-1])

    def _on_tunnels(self, paths: Paths) -> Floats:
        """Return for each tunnel the flow of the identical path in `paths`, or 0 if there is none."""
        group = self.job.everyone
        ours = Paths(
            group.commodity[self.sharing.member], np.empty(0), group.tunnel_start, group.tunnel_links
        )
        given = dict(zip(paths.identities(), paths.flow.tolist(), strict=True))
        return np.array([given.get(key, 0.0) for key in ours.identities()])
