"""A job holds all that an actor needs to know. It is published on the board as one record."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from agents.ownership import assign_new_commodities, commodity_owners, router_owners
from agents.tuning import Tuning
from billboard.codec import Record, decode
from flowmodel.arrays import Flags, Ints
from flowmodel.flows.adversary import adversary
from flowmodel.graph.distances import routable
from flowmodel.graph.search import Graph, Group, graph_of, group_of
from flowmodel.model.capacity_schedule import STEADY, CapacitySchedule
from flowmodel.model.paths import Paths
from flowmodel.model.policies import Policies
from flowmodel.model.priorities import tier_count
from flowmodel.model.problem import Problem
from flowmodel.model.requests import Decisions
from flowmodel.model.transform import Transform


class Start(NamedTuple):
    """A warm start holds the paths that replace a missing entry, and the first shared record."""

    paths: Paths
    shared: Record
    policies: Policies | None = None
    """What a rule that steers by waypoints takes up in place of the paths."""


@dataclass(frozen=True, eq=False)
class Job:
    problem: Problem
    tuning: Tuning
    slots: int
    owner: Ints
    """The slot that owns each agent."""
    routable: Flags
    start: Start | None = None
    schedule: CapacitySchedule = STEADY
    revision: int = 0
    """The number of live changes so far. It keeps the undoing of one from restoring an earlier epoch."""
    decided: Decisions | None = None
    """The decisions already made on the first requests under `admission`. They are final."""
    edit_from: int | None = None
    """An entry with this many paths is edited, and not written anew. It is None where writing is cheap."""

    @cached_property
    def graph(self) -> Graph:
        return graph_of(self.problem.network)

    @cached_property
    def everyone(self) -> Group:
        return group_of(self.problem, np.flatnonzero(self.routable))

    @cached_property
    def is_cut_off(self) -> bool:
        """Whether there is demand, and none of it has a path. A request without one is only refused."""
        amount = self.problem.demands.amount
        return self.problem.requests is None and bool(amount.any()) and not amount[self.routable].any()

    def group(self, slot: int) -> Group:
        """Return the commodities that a slot must route."""
        if slot not in self._groups:
            self._groups[slot] = group_of(self.problem, np.flatnonzero(self.routable & (self.owner == slot)))
        return self._groups[slot]

    def sort_groups(self, only: int | None = None) -> None:
        """Fill the caches of `everyone` and `group`, or `only` one slot's, if the agents are commodities."""
        if self._owned and only is not None:
            _ = self.graph, self.group(only)
        elif self._owned:
            _ = self.graph, self.everyone, [self.group(slot) for slot in range(self.slots)]

    def through(self, make: Callable[[Problem], Transform]) -> tuple["Job", Transform]:
        """Return the job as a rule routes it, with its warm start lifted, and the transform that made it."""
        if make not in self._transformed:
            if not (transform := make(self.problem)).stages:
                return self, transform
            start = self.start and self.start._replace(paths=transform.lift(self.start.paths))
            self._transformed[make] = replace(self, problem=transform.routed, start=start), transform
        return self._transformed[make]

    def shared(self, data: bytes) -> Record:
        """Decode the shared record, or return the warm start's if the board has none."""
        return self.start.shared if self.start is not None and not data else decode(data)

    @cached_property
    def _groups(self) -> dict[int, Group]:
        return {}

    @cached_property
    def _transformed(self) -> dict[object, tuple["Job", Transform]]:
        return {}

    @property
    def _owned(self) -> bool:
        """Whether `owner` has one element per commodity."""
        return self.tuning.agents not in ("routers", "requests")

    def revise(self, problem: Problem) -> "Job":
        """Return the job after a live change."""
        return replace(
            self,
            problem=problem,
            owner=assign_new_commodities(self.owner, problem.demands, self.slots, self.tuning.by_class)
            if self._owned
            else self.owner,
            routable=routable(problem),
            schedule=adversary(problem, self.schedule.level)
            if self.schedule.kind == "adversary"
            else self.schedule,
            revision=self.revision + 1,
        )


def new_job(
    problem: Problem,
    tuning: Tuning,
    slots: int,
    start: Start | None = None,
    schedule: CapacitySchedule = STEADY,
) -> Job:
    slots = max(slots, tuning.least_slots(tier_count(problem.demands)))
    if tuning.agents == "routers":
        owner = router_owners(problem.network, slots)
    else:
        owner = commodity_owners(problem, slots, tuning.agents == "travellers", tuning.by_class)
    return Job(problem, tuning, slots, owner, routable(problem), start, schedule)
