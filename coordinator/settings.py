"""A run's choices, checked."""

import os
from dataclasses import dataclass, field
from typing import Any

from agents.job import Start, Tuning
from agents.registry import RULES
from coordinator.faults import Fault
from flowmodel.errors import InputError, quoted, suggestion
from flowmodel.formats.text import positive, quantity, whole
from flowmodel.problem import Problem
from flowmodel.weather import STEADY, Weather

AGENTS_A_CORE = 4
"""By default each agent gets an actor of its own, up to this many a core."""
MOST_ACTORS = 1024
SMALLEST_GAP = 1e-12
DEFAULT_GAPS = {"congestion": 1e-3, "delivery": 1e-2}
MOST_COUNTERS = 20_000_000


@dataclass(frozen=True)
class Settings:
    tuning: Tuning
    slots: int
    time_limit: float | None = None
    scenario: tuple[Fault, ...] = ()
    chaos: float = 0.0
    start: Start | None = None
    recorded: dict[str, Any] = field(default_factory=dict)
    """Options that only the summary needs."""
    weather: Weather = STEADY


def tuning_for(
    objective: str,
    rule: str | None,
    gap: float | None,
    epsilon: float | None,
    speed: float | None,
    seed: int,
    ticks: int | None,
) -> Tuning:
    if objective not in RULES:
        mend = suggestion(str(objective), RULES, f"choose from {', '.join(RULES)}")
        raise InputError(f"--objective {quoted(objective)} is unknown; {mend}")
    rules = RULES[objective]
    rule = rule or next(iter(rules))
    if rule not in rules:
        mend = suggestion(str(rule), rules, f"choose from {', '.join(rules)}")
        raise InputError(f"--rule {quoted(rule)} is not a rule for {objective}; {mend}")
    if speed is not None and rule != "greedy":
        raise InputError(f"--speed is not an option of {rule}; drop it, or add --rule greedy")
    if epsilon is not None and rule == "descent":
        raise InputError("--epsilon is not an option of descent; use --gap, or add --rule greedy")
    epsilon = Tuning.epsilon if epsilon is None else positive(epsilon, "--epsilon")
    if not 1e-6 <= epsilon <= 1:
        raise InputError(
            f"--epsilon {quoted(epsilon)} is out of range; write one from 1e-6 to 1, such as 0.1"
        )
    if objective == "delivery" and epsilon >= 0.5:
        raise InputError(f"--epsilon {quoted(epsilon)} is too coarse for the paper's bounds; write under 0.5")
    if gap is None:
        gap = 2 * epsilon if rule == "greedy" else DEFAULT_GAPS[objective]
    if quantity(gap, "--gap") < SMALLEST_GAP:
        raise InputError(f"--gap {quoted(gap)} is finer than rounding allows; write {SMALLEST_GAP:g} or more")
    speed = Tuning.speed if speed is None else positive(speed, "--speed")
    return Tuning(
        objective,
        rule,
        float(gap),
        epsilon,
        speed,
        whole(seed, "--seed", 0, 2**63 - 1),
        whole(ticks or 0, "--ticks", 0),
    )


def check_size(tuning: Tuning, problem: Problem) -> None:
    """Refuse a problem for which routers would keep more counters than they could write at every tick."""
    network = problem.network
    counters = len(network.ids) * len(network.nodes if tuning.rule == "momentum" else problem.demands)
    if tuning.by_router and counters > MOST_COUNTERS:
        mend = "use --objective congestion" if tuning.rule == "momentum" else "use --rule momentum"
        raise InputError(
            f"{tuning.rule} would keep {counters:,} counters, over its {MOST_COUNTERS:,}; {mend}"
        )


def slots_for(actors: int | str | None, agents: int) -> int:
    """How many actors host the agents: never more than there are agents."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if actors is None:
        wanted = agents if agents <= AGENTS_A_CORE * cores else cores
    elif actors == "each":
        wanted = agents
    else:
        wanted = whole(actors, '--actors (if not "each")', most=MOST_ACTORS)
    if wanted > MOST_ACTORS:
        raise InputError(f"--actors each would start {agents:,} actors; give a number up to {MOST_ACTORS:,}")
    return max(min(wanted, agents), 1)
