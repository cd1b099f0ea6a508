"""The settings that agents see. This module imports no numerical library."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

MOST_ACTORS = 1024

AgentKind = Literal["commodities", "travellers", "routers", "requests", "central"]
"""What a rule's agents are, which decides how they are shared among actors.

commodities  Each commodity is an agent, and sources are assigned to actors by their size.
travellers   Each commodity is an agent, and sources that lie near each other share an actor.
routers      Each node is an agent.
requests     Actors decide blocks of requests in rotation, and more requests may come.
central      One agent does everything.
"""


@dataclass(frozen=True)
class Tuning:
    objective: str
    rule: str
    agents: AgentKind
    gap: float
    """The gap at which the run has converged."""
    options: Mapping[str, Any]
    """Every rule's options by name, each as it was given or at its default."""
    by_class: bool = False
    """Whether all commodities of an actor must be of one class."""
    jointly: bool = False
    """Whether the commodities of an actor move as one, so that they also sit a step out as one."""

    @property
    def seed(self) -> int:
        return int(self.options["seed"])

    def least_slots(self, classes: int) -> int:
        return classes if self.by_class else 1
