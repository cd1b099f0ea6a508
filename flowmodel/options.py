"""How an option is declared.

An option is one field of a TypedDict, annotated with an `Option`. Its flag, its validation, its place in a
summary's settings and its line in `help` all follow from that field.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from flowmodel.errors import InputError, WrongType, flag, quote, suggestion

Values = Mapping[str, Any]
"""Options' values by their Python names."""


@dataclass(frozen=True)
class Option:
    help: str
    check: Callable[[Any, str], Any]
    """Takes a given value and the option's flag. It returns the value to use, or raises InputError."""
    metavar: str | None = None
    default: Any = None
    """The value if none is given, or a function that finds it from the options that are given."""
    panel: str = "Solving"
    """The heading under which `--help` lists the flag."""
    repeatable: bool = False
    """Whether the flag may be given several times, so that its value is a list."""


def declared_in(options: type) -> dict[str, Option]:
    """Return the declarations of a TypedDict's fields."""
    return {name: annotation.__metadata__[0] for name, annotation in options.__annotations__.items()}


def given_in(values: Values) -> dict[str, Any]:
    """Return the options that count as given: those that are neither None nor False."""
    return {name: value for name, value in values.items() if value is not None and value is not False}


def one_of(value: object, what: str, choices: Collection[str], flaw: str = "is unknown") -> str:
    if not isinstance(value, str) or value not in choices:
        remedy = suggestion(str(value), choices, f"choose from {', '.join(choices)}")
        raise InputError(f"{what} {quote(value)} {flaw}; {remedy}")
    return value


def check_later(value: object, _: str) -> object:
    """Pass on a value whose check needs the objective, or files."""
    return value


def check_names(options: Values, known: Collection[str], function: str) -> None:
    for name in options.keys() - known:
        remedy = suggestion(name, known, f"see help(evenflow.{function})")
        raise WrongType(f"there is no option {quote(name)}; {remedy}")


def validate_values(declared: dict[str, Option], options: Values) -> dict[str, Any]:
    """Return a value for each declared option: the given one after its check, or else the default."""
    given, values = given_in(options), {}
    for name, option in declared.items():
        if name in given:
            values[name] = option.check(given[name], flag(name))
        else:
            values[name] = option.default(given) if callable(option.default) else option.default
    return values
