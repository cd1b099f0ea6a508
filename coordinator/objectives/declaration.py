"""What an objective's `__init__.py` declares. Importing a declaration loads no numerical library."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from agents.tuning import AgentKind
from flowmodel.number_text import fullness, gap_text, percent
from flowmodel.options import Values
from flowmodel.results.folder import Extras

OWN_RULE = "FILE.py:FUNCTION"
"""What stands for the name of any rule of a user's own."""


def rule_kind(rule: str) -> str:
    """Return the key of the rule in `Objective.all_rules`."""
    return OWN_RULE if ":" in rule else rule


@dataclass(frozen=True)
class RuleSpec:
    implementation: str
    """The rule's class, as "module:name"."""
    agents: AgentKind = "commodities"
    takes: tuple[str, ...] = ()
    """The options that it takes beyond those of its objective."""
    default_gap: Callable[[Values], float] | None = None
    """Finds the target from the options, if the rule does not aim at its objective's default."""
    by_class: bool = False
    """Whether all commodities of an actor must be of one class."""
    solo: bool = False
    """Whether one actor can use all cores, so that `solve` needs no more. Its commodities move jointly."""
    advice: str | None = None
    """The function of the problem and the tuning that warns of a run too slow to watch, as "module:name"."""


CONGESTION_COLUMN = "congestion"


class Ranking(NamedTuple):
    """The figure by which a study compares an objective's cases."""

    column: str
    """Its name in a study's table: "congestion", "value", or that of one of an assessment's figures."""
    label: str
    sign: int = 1
    """1 if more is worse, and -1 if less is."""

    @property
    def beside_congestion(self) -> bool:
        """Whether it is a figure of its own, beside the congestion that every study has."""
        return self.column != CONGESTION_COLUMN


@dataclass(frozen=True)
class Objective:
    name: str
    package: str
    """The package that holds its modules `prepare`, `certifier`, `verify` and `report`."""
    label: str
    """What its value is called."""
    default_gap: float
    rules: Mapping[str, RuleSpec]
    """Its rules by name, the default first."""
    options: type
    """The TypedDict that declares its own options."""
    takes: tuple[str, ...] = ()
    """The options that all its rules take. An option that no objective or rule names is taken by all."""
    digits: int = 6
    """How many digits of its value a progress line shows."""
    extras: Extras = field(default_factory=Extras)
    optional: Mapping[str, Extras] = field(default_factory=dict)
    """The files that only some of its results have, by name. A summary lists those it has as `files`."""
    live_figures: tuple[str, ...] = ()
    """The figures of an assessment that are shown wherever its value is."""
    progress_text: Callable[[Values, str], str] | None = None
    """Rewrites a progress line, given the figures and the usual line."""
    publisher: str = "coordinator.objectives.publisher:Publisher"
    """The class that keeps its job on the board, as "module:name"."""
    own_rule: RuleSpec | None = None
    """The rule that calls a user's function, if the objective takes one."""
    ranking: Ranking | None = None
    """It is None if `failures` and `replay` do not take the objective."""
    value_is_utilization: bool = False
    """Whether people are shown its value and its bound as percentages."""
    value_is_traffic: bool = False
    """Whether its value is in the unit of the capacities."""

    @property
    def all_rules(self) -> Mapping[str, RuleSpec]:
        return self.rules if self.own_rule is None else {**self.rules, OWN_RULE: self.own_rule}

    @property
    def default_rule(self) -> str:
        return next(iter(self.rules))

    def load(self, member: str) -> Any:
        """Return a member of one of its modules, named as in "verify:CHECK"."""
        return import_member(f"{self.package}.{member}")

    def optional_in(self, summary: Values) -> list[str]:
        listed = summary.get("files")
        return [name for name in self.optional if isinstance(listed, list) and name in listed]

    def live(self, figures: Values) -> dict[str, float]:
        """Return those of the figures that are among `live_figures`."""
        return {name: figures[name] for name in self.live_figures if name in figures}

    def describe(self, figures: Values) -> str:
        """Put a value, its bound and its gap into words."""
        if figures["value"] is None:
            share = figures.get("routed_share")
            return "no valid routing" + (
                "" if share is None else f"; {percent(share)} of the demand is routed"
            )
        bound = "" if figures["bound"] is None else f", bound {self._spell(figures['bound'])}"
        usual = f"{self.label} {self._spell(figures['value'])}{bound}, {gap_text(figures['gap'])}"
        return usual if self.progress_text is None else self.progress_text(figures, usual)

    def _spell(self, figure: float) -> str:
        return fullness(figure) if self.value_is_utilization else f"{figure:.{self.digits}g}"


def import_member(reference: str) -> Any:
    """Import what "module:name" refers to."""
    module, name = reference.split(":")
    return getattr(importlib.import_module(module), name)
