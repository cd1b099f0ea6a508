"""A run's choices, checked."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from agents.registry import RULES

from agents.job import Start, Tuning
from coordinator.faults.scenario import Fault
from coordinator.objectives.congestion.rounding import Rounding
from flowmodel.errors import InputError, flag, quote, suggestion
from flowmodel.flows.sharing import SPLITS
from flowmodel.formats.parsing.numbers import positive, quantity, whole
from flowmodel.model.capacity_schedule import STEADY, CapacitySchedule
from flowmodel.model.problem import Problem
from flowmodel.model.travel_times import TIME_OPTIONS, TIMED

AGENTS_PER_CORE = 4
"""By default each agent gets an actor of its own, up to this many a core."""
MOST_ACTORS = 1024
SMALLEST_GAP = 1e-12
DEFAULT_GAPS = {
    "congestion": 1e-3,
    "equilibrium": 1e-4,
    "system-optimum": 1e-4,
    "delivery": 1e-2,
    "fair": 1e-4,
    "admission": 0.0,
}
CENTRAL = ("waterfill", "exact")
"""The rules that one agent runs."""
DEFAULT_TUNNELS = 4
ON_DAGS = ("replication", "sampling")
_ON_PATHS = ("congestion", "descent", "fair")
TAKERS = {
    "epsilon": ("greedy", "delivery", *ON_DAGS),
    "speed": ("greedy", *ON_DAGS),
    "warm_start": ("congestion", *TIMED, "waterfill", "upward"),
    "gap": ("congestion", *TIMED, "delivery", "fair"),
    "splits": ("waterfill", "upward"),
    "iterations": ("waterfill",),
    "unlimited": ("fair",),
    "log": ("admission",),
    **dict.fromkeys(("max_paths", "split_units"), ("congestion",)),
    **dict.fromkeys(("k_paths", "tunnels", "max_hops"), _ON_PATHS),
    **dict.fromkeys(("capacities", "ticks"), ("delivery",)),
    **dict.fromkeys(("delta", "price_of_anarchy", *TIME_OPTIONS), TIMED),
}
"""The objectives and rules that take each option that not all do."""
MOST_COUNTERS = 20_000_000
MOST_PRICES = 50_000_000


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
    schedule: CapacitySchedule = STEADY
    log: Path | None = None
    rounding: Rounding | None = None


def tuning_for(objective: str, options: Mapping[str, Any]) -> Tuning:
    """`options` are by their Python names. One that is None or False was not given."""
    given = {name: value for name, value in options.items() if value is not None and value is not False}
    rule = _rule(objective, given.get("rule"))
    for name in sorted(given.keys() & TAKERS.keys()):
        _check_taker(name, objective, rule)
    epsilon, delta = (
        _fraction(given.get(name, getattr(Tuning, name)), name) for name in ("epsilon", "delta")
    )
    if objective == "delivery" and epsilon >= 0.5:
        raise InputError(f"--epsilon {quote(epsilon)} is too coarse for the paper's bounds; write under 0.5")
    usual = (
        2 * epsilon if rule == "greedy" else delta * epsilon if rule in ON_DAGS else DEFAULT_GAPS[objective]
    )
    gap = given.get("gap", usual)
    if "gap" in given and quantity(gap, "--gap") < SMALLEST_GAP:
        raise InputError(f"--gap {quote(gap)} is finer than rounding allows; write {SMALLEST_GAP:g} or more")
    splits = given.get("splits", "given" if "tunnels" in given else "decay")
    if splits not in SPLITS:
        remedy = suggestion(str(splits), SPLITS, f"choose from {', '.join(SPLITS)}")
        raise InputError(f"--splits {quote(splits)} is unknown; {remedy}")
    return Tuning(
        objective,
        rule,
        float(gap),
        epsilon,
        positive(given.get("speed", Tuning.speed), "--speed"),
        whole(given.get("seed", 0), "--seed", 0, 2**63 - 1),
        whole(given.get("ticks", 0), "--ticks", 0),
        delta,
        bool(given.get("price_of_anarchy")),
        splits,
        whole(given["iterations"], "--iterations") if "iterations" in given else 0,
        bool(given.get("unlimited")),
    )


def _rule(objective: str, rule: str | None) -> str:
    if objective not in RULES:
        remedy = suggestion(str(objective), RULES, f"choose from {', '.join(RULES)}")
        raise InputError(f"--objective {quote(objective)} is unknown; {remedy}")
    rules = RULES[objective]
    rule = rule or next(iter(rules))
    if rule not in rules:
        remedy = suggestion(str(rule), rules, f"choose from {', '.join(rules)}")
        raise InputError(f"--rule {quote(rule)} is not a rule for {objective}; {remedy}")
    return rule


def takes(option: str, objective: str, rule: str) -> bool:
    return option not in TAKERS or bool({objective, rule} & set(TAKERS[option]))


def _check_taker(option: str, objective: str, rule: str) -> None:
    if takes(option, objective, rule):
        return
    if others := [other for other in RULES[objective] if takes(option, objective, other)]:
        raise InputError(f"{flag(option)} is not an option of {rule}; drop it, or add --rule {others[0]}")
    others = [other for other, rules in RULES.items() if any(takes(option, other, each) for each in rules)]
    raise InputError(
        f"{flag(option)} is not an option of --objective {objective}; drop it, or choose {others[0]}"
    )


def _fraction(value: object, name: str) -> float:
    if not 1e-6 <= (found := positive(value, f"--{name}")) <= 1:
        raise InputError(f"--{name} {quote(found)} is out of range; write one from 1e-6 to 1, such as 0.1")
    return found


def check_fit(tuning: Tuning, problem: Problem) -> None:
    """Refuse a problem that the rule cannot take, or whose state would be too large to write at each step."""
    network = problem.network
    if tuning.by_router and network.zones is not None:
        raise InputError("routers cannot keep traffic out of zones; set <FIRST THRU NODE> to 1 for delivery")
    if problem.restricted and not takes("max_hops", tuning.objective, tuning.rule):
        raise InputError(
            f"{tuning.rule} cannot keep to the file's hop limits or admissible paths; pass --all-paths"
        )
    if problem.requests is not None:
        times = len(np.unique(np.append(problem.requests.start, problem.requests.end)))
        if times * len(network.ids) > MOST_PRICES:
            raise InputError(
                f"{times:,} distinct times on {len(network.ids):,} links need over {MOST_PRICES:,} prices;"
                " round the starts and ends to fewer values"
            )
    counters = len(network.ids) * len(network.nodes if tuning.rule == "momentum" else problem.demands)
    if (tuning.by_router or tuning.rule in ON_DAGS) and counters > MOST_COUNTERS:
        usual = next(iter(RULES[tuning.objective]))
        remedy = "use --objective congestion" if tuning.rule == usual else f"use --rule {usual}"
        raise InputError(
            f"{tuning.rule} would keep {counters:,} counters, over its {MOST_COUNTERS:,}; {remedy}"
        )


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def slots_for(actors: int | str | None, tuning: Tuning, problem: Problem) -> int:
    """How many actors host the agents: never more than there are agents, unless more are to come."""
    agents = len(problem.network.nodes if tuning.by_router else problem.demands)
    if tuning.rule in CENTRAL:
        agents = 1
    elif problem.requests is not None and actors != "each":
        agents = max(agents, MOST_ACTORS)
    if actors is None:
        wanted = agents if agents <= AGENTS_PER_CORE * cores() else cores()
    elif actors == "each":
        wanted = agents
    else:
        wanted = whole(actors, '--actors (if not "each")', most=MOST_ACTORS)
    if wanted > MOST_ACTORS:
        raise InputError(f"--actors each would start {agents:,} actors; give a number up to {MOST_ACTORS:,}")
    return max(min(wanted, agents), 1)
