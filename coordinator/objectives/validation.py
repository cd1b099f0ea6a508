"""Checking a user's options against an objective and a rule."""

from typing import Any

from agents.tuning import Tuning
from coordinator.objectives import OBJECTIVES, objective_named
from coordinator.objectives.declaration import OWN_RULE, Objective, rule_kind
from coordinator.objectives.options import SharedOptions
from flowmodel.errors import InputError, flag, quote
from flowmodel.options import Option, Values, declared_in, given_in, one_of, validate_values


def rule_options() -> dict[str, Option]:
    """Return the declarations of all objectives' options."""
    groups = (SharedOptions, *(objective.options for objective in OBJECTIVES.values()))
    return {name: option for group in groups for name, option in declared_in(group).items()}


def takers_of(option: str) -> dict[str, list[str]]:
    """Return the rules that name the option, by objective. If there are none, every rule takes it."""
    found = {
        name: [
            rule for rule, spec in objective.all_rules.items() if option in (*objective.takes, *spec.takes)
        ]
        for name, objective in OBJECTIVES.items()
    }
    return {name: rules for name, rules in found.items() if rules}


def takes(option: str, objective: str, rule: str) -> bool:
    takers = takers_of(option)
    return not takers or rule_kind(rule) in takers.get(objective, ())


def tuning_for(objective_name: str, **options: Any) -> Tuning:
    """Check the options, `rule` among them, and refuse any that the rule does not take."""
    objective, given = objective_named(objective_name), given_in(options)
    rule = given.get("rule", "")
    if isinstance(rule, str) and not rule:
        rule = objective.default_rule
    spec = objective.all_rules[_known_rule(rule, objective)]
    for name in sorted(given):
        if not takes(name, objective.name, rule):
            raise InputError(f"{flag(name)} is not an option of {_refusal(name, objective.name, rule)}")
    values = validate_values(rule_options(), given)
    usual = objective.default_gap if spec.default_gap is None else spec.default_gap(values)
    return Tuning(objective.name, rule, spec.agents, values["gap"] or usual, values, spec.by_class, spec.solo)


def _known_rule(rule: object, objective: Objective) -> str:
    if isinstance(rule, str) and rule_kind(rule) == OWN_RULE:
        if objective.own_rule is None:
            takers = " or ".join(name for name, other in OBJECTIVES.items() if other.own_rule)
            raise InputError(f"--objective {objective.name} takes no rule of your own; choose {takers}")
        return OWN_RULE
    if isinstance(rule, str) and rule.endswith(".py"):
        raise InputError(f"--rule {quote(rule, 200)} names no function; write {OWN_RULE}")
    return one_of(rule, "--rule", objective.all_rules, f"is not a rule for {objective.name}")


def _refusal(option: str, objective: str, rule: str) -> str:
    takers = takers_of(option)
    if objective in takers:
        return f"{rule}; drop it, or add --rule {takers[objective][0]}"
    return f"--objective {objective}; drop it, or choose {next(iter(takers))}"


def option_value(name: str, given: Values) -> Any:
    """Return one option as it is checked, or its default."""
    return validate_values({name: rule_options()[name]}, given)[name]
