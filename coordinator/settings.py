"""A run's choices, after they have been checked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from agents.job import Start
from agents.own.function import OwnRule
from agents.tuning import MOST_ACTORS, Tuning
from coordinator.scenario import Fault
from flowmodel.errors import InputError
from flowmodel.model.capacity_schedule import STEADY, CapacitySchedule
from flowmodel.model.priorities import tier_count
from flowmodel.model.problem import Problem
from flowmodel.parallel import cores

AGENTS_PER_CORE = 4
"""By default each agent gets an actor of its own, up to this many per core."""


@dataclass(frozen=True)
class Settings:
    tuning: Tuning
    slots: int
    time_limit: float | None = None
    scenario: tuple[Fault, ...] = ()
    chaos: float = 0.0
    start: Start | None = None
    schedule: CapacitySchedule = STEADY
    earlier_seconds: float = 0.0
    """How long the run had solved before it was resumed."""
    own_rule: OwnRule | None = None
    most_settling: float = math.inf
    """A further limit on the seconds that the run gets to recover after its time limit."""
    sources: Mapping[str, str | None] = field(default_factory=dict)
    """Where the scenario and the warm start came from, by option, for the summary."""
    solo: bool = False
    """Whether one thread runs the agents and the monitor, so that every run gives the same routing."""
    advice: tuple[str, ...] = ()
    """Warnings about the choices, which are given before the run as well as in its result."""


def slots_for(actors: int | str | None, tuning: Tuning, problem: Problem) -> int:
    """Return how many actors host the agents: never more than there are agents, unless more are to come.

    A rule that keeps classes apart has at least one actor for each, and by default just one.
    """
    agents = len(problem.network.nodes if tuning.agents == "routers" else problem.demands)
    if tuning.agents == "central":
        agents = 1
    elif tuning.agents == "requests" and actors != "each":
        agents = max(agents, MOST_ACTORS)
    least = tuning.least_slots(tier_count(problem.demands))
    if actors is None and least > 1:
        wanted = least
    elif actors is None:
        wanted = agents if agents <= AGENTS_PER_CORE * cores() else cores()
    else:
        wanted = agents if actors == "each" else int(actors)
    if wanted > MOST_ACTORS:
        raise InputError(f"--actors each would start {agents:,} actors; give a number up to {MOST_ACTORS:,}")
    return max(min(wanted, agents), least)
