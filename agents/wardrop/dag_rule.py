"""The base class of `replication` and `sampling`. An entry is a `Dags` with its commodities' numbers.

One step is one round for each of an actor's commodities, all against the same reading. Nothing but the
small size of a round keeps concurrent ones safe.

Beside its loads, a posting says what the actor last measured.

    excess    what its flow cost beyond cheapest paths, as a share of the cost of all flow
    rests_at  if it made no move: the fingerprint of the totals that it saw

An actor rests once its excess is within its part of the target. So when all rest at one fingerprint, the
target is met, and no monitor is needed to say so.
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from agents.base.load_rule import rests_at
from agents.base.travel_rule import TravelRule
from agents.rule import MARGIN, Reading, Update
from agents.wardrop.growth import LARGEST_SEED, first_dags, seed_cheapest_paths
from billboard.codec import Record, number, vector
from flowmodel.arrays import Floats, Ints, sum_by
from flowmodel.flows.certificate import paid
from flowmodel.flows.pricing import LinkState, link_state_at
from flowmodel.flows.repair import members_of
from flowmodel.graph.dags import Dags, by_member, peel_paths, tidy
from flowmodel.graph.search import group_of
from flowmodel.model.paths import Paths

REACH = 0.1
"""No round changes the flow of a path by more than this share."""
DUST = 1e-13
"""A link with less than this share of its commodity leaves the DAG: scaling alone never empties one."""
DRIFT = 1e-11
NEAR = 2.0
"""The monitor checks once the posted excess is within this many times the target gap. Actors measure before
they move, so a snapshot may then already meet the target."""


class Round(NamedTuple):
    """What an agent knows of each link."""

    load: Floats
    price: Floats
    steepest: Floats
    """The greatest slope of the price at any load that this round can bring about."""


class DagRule(TravelRule[Dags]):
    @property
    def target(self) -> float:
        """The gap to stop at. It is at most δε, which gives a δ-ε-equilibrium by Markov's inequality."""
        return min(self.job.tuning.gap, self.job.tuning.options["delta"] * self.job.tuning.options["epsilon"])

    @abstractmethod
    def reroute(self, slot: int, dags: Dags, now: Round) -> Floats:
        """Return the flows on the DAGs' links after one round."""

    def step(self, slot: int, state: Dags, reading: Reading) -> Update[Dags] | None:
        totals, posting = self.totals(reading), reading.postings[slot]
        here = self.fingerprint(totals)
        if self.incomplete(reading) or rests_at(posting, here):
            return None
        link_state = link_state_at(self.curves, totals)
        cost = paid(link_state.price, totals) or 1.0
        share = (paid(link_state.price, posting["loads"]) / cost + 1 / self.job.slots) / 2
        graph, group, now = self.job.graph, self.job.group(slot), self.round_at(link_state)
        active, flow = reading.takes_part(group.commodity), self.reroute(slot, state, now)
        moved = state._replace(flow=np.where(np.repeat(active, np.diff(state.first)), flow, state.flow))
        rough, least = seed_cheapest_paths(
            graph,
            group,
            moved,
            now.price,
            now.steepest,
            self._total / self.job.tuning.options["speed"],
            active,
        )
        excess = max(paid(link_state.price, self.loads(state)) - least, 0.0) / cost
        if excess <= MARGIN * self.target * share:
            return Update({"loads": posting["loads"], "excess": excess, "rests_at": here})
        dags = self._completed(slot, rough, link_state.price)
        return Update({"loads": self.loads(dags), "excess": excess}, dags)

    def settled(self, reading: Reading) -> bool:
        here = self.fingerprint(self.totals(reading))
        return all(rests_at(posting, here) for posting in reading.postings.values())

    def promising(self, reading: Reading) -> bool:
        parts = (number(posting, "excess") for posting in reading.postings.values())
        return sum(1.0 if part is None else part for part in parts) <= NEAR * self.job.tuning.gap

    def round_at(self, link_state: LinkState) -> Round:
        low = link_state_at(self.curves, link_state.load * (1 - REACH - LARGEST_SEED))
        high = link_state_at(self.curves, link_state.load * (1 + REACH) + LARGEST_SEED * self._total)
        return Round(
            link_state.load, link_state.price, np.maximum.reduce([low.slope, link_state.slope, high.slope])
        )

    def entry(self, slot: int, state: Dags) -> Record:
        return {"commodity": self.job.group(slot).commodity, **state._asdict()}

    def state(self, slot: int, entry: Record) -> Dags | None:
        """Return the DAGs in the entry if they are valid, which means that `tidy` leaves them as they are."""
        group, parsed = self.job.group(slot), self._parsed(entry)
        if parsed is None or not np.array_equal(parsed[0], group.commodity):
            return None
        dags = parsed[1]
        if not (np.diff(dags.first).all() and np.all(dags.flow > 0)):
            return None
        clean = tidy(self.job.graph, group, dags, 0.0)
        same = np.array_equal(clean.first, dags.first) and np.array_equal(clean.link, dags.link)
        return dags if same and np.allclose(clean.flow, dags.flow, rtol=DRIFT, atol=0.0) else None

    def rebuild(self, slot: int, entry: Record, reading: Reading) -> Dags | None:
        if self.state(slot, entry) is not None:
            return None
        commodity, link, flow = np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0)
        if (parsed := self._parsed(entry)) is not None:
            commodity, link, flow = np.repeat(parsed[0], np.diff(parsed[1].first)), *parsed[1][1:]
        elif self.job.start is not None:
            paths = self.job.start.paths
            commodity, link = np.repeat(paths.commodity, paths.hops), paths.links
            flow = np.repeat(paths.flow, paths.hops)
        price = link_state_at(self.curves, self.totals(reading)).price
        return self._completed(slot, self._rough(slot, commodity, link, flow), price)

    def loads(self, state: Dags) -> Floats:
        return sum_by(state.link, state.flow, self.link_count)

    def paths(self, slot: int, state: Dags) -> Paths:
        return peel_paths(self.job.graph, self.job.group(slot), state)

    @property
    def _total(self) -> float:
        return self._most / 2

    def _completed(self, slot: int, rough: Dags, price: Floats) -> Dags:
        """Return the flows after `tidy`, with a first DAG for each member that has no path."""
        graph, group = self.job.graph, self.job.group(slot)
        dags = tidy(graph, group, rough, DUST)
        if (sizes := np.diff(dags.first)).all():
            return dags
        bare = group_of(self.job.problem, group.commodity[sizes == 0])
        fresh = first_dags(graph, bare, price)
        commodity = np.append(
            np.repeat(group.commodity, sizes), np.repeat(bare.commodity, np.diff(fresh.first))
        )
        rough = self._rough(
            slot, commodity, np.append(dags.link, fresh.link), np.append(dags.flow, fresh.flow)
        )
        return tidy(graph, group, rough, 0.0)

    def _rough(self, slot: int, commodity: Ints, link: Ints, flow: Floats) -> Dags:
        group = self.job.group(slot)
        return by_member(len(group.demand), members_of(self.job.problem, group, commodity), link, flow)

    def _parsed(self, entry: Record) -> tuple[Ints, Dags] | None:
        commodity, first = vector(entry, "commodity", np.int32), vector(entry, "first", np.int64)
        link, flow = vector(entry, "link", np.int32), vector(entry, "flow", np.float64)
        if commodity is None or first is None or link is None or flow is None:
            return None
        cut = len(first) == len(commodity) + 1 and first[0] == 0 and np.all(first[1:] >= first[:-1])
        if not (
            cut and first[-1] == len(link) == len(flow) and np.all((link >= 0) & (link < self.link_count))
        ):
            return None
        return commodity, Dags(first, link, flow)
