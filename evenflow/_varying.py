"""The options that an experiment varies, and every combination of their values."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from evenflow._options import all_options
from evenflow._problem import Problem, model_of
from flowmodel.errors import InputError, flag, quote, suggestion, wrong_type
from flowmodel.formats.options import ReadKeywords
from flowmodel.options import declared_in, given_in

LISTS = ("rule", "actors")
"""An experiment takes a list for each of these anyway, and has a column for it."""
FIXED = ("seed", "faults", "warm_start", "log", "select_link", "base")
MOST_CHOICES = 10_000


class Choice(NamedTuple):
    problem: Problem
    options: Mapping[str, Any]
    shown: Mapping[str, float | str]
    """The values of the varied options, as the tables show them."""


def from_flags(flags: Sequence[str]) -> dict[str, list[str]]:
    """Return what the texts of the form NAME=A,B say."""
    found: dict[str, list[str]] = {}
    for text in flags:
        name, equals, values = text.partition("=")
        if not equals:
            raise InputError(f"--vary {quote(text)} gives no values; write NAME=A,B, as in staleness=0,5")
        found.setdefault(name.strip(" -").replace("-", "_"), []).extend(map(str.strip, values.split(",")))
    return found


def choices(problem: Problem, options: Mapping[str, Any], vary: object) -> Iterator[Choice]:
    if not isinstance(vary := {} if vary is None else vary, Mapping):
        raise wrong_type("vary", vary, 'pass a dict such as {"staleness": [0, 5]}')
    for name in vary.keys() & given_in(options):
        raise InputError(f"{flag(name)} is both given and varied; drop one of the two")
    varied = {name: _checked(name, values) for name, values in vary.items()}
    options = {**options, **{name: varied.pop(name) for name in LISTS if name in varied}}
    if (count := math.prod(map(len, varied.values()))) > MOST_CHOICES:
        raise InputError(f"--vary makes {count:,} combinations; keep to {MOST_CHOICES:,}")
    texts = {name for name, values in varied.items() if any(isinstance(each, str | bool) for each in values)}
    for values in itertools.product(*varied.values()):
        chosen = dict(zip(varied, values, strict=True))
        shown = {name: str(each) if name in texts else each for name, each in chosen.items()}
        scaled = _scaled(problem, chosen.pop("scale")) if "scale" in chosen else problem
        yield Choice(scaled, {**options, **chosen}, shown)


def _checked(name: object, values: object) -> list[Any]:
    declared = {key: option for key, option in all_options().items() if key not in FIXED}
    declared["scale"] = declared_in(ReadKeywords)["scale"]
    if not isinstance(name, str) or name not in declared:
        usual = "name an option of solve, such as staleness, or scale"
        remedy = "use --seeds" if name == "seed" else suggestion(str(name), declared, usual)
        raise InputError(f"--vary cannot vary {quote(name)}; {remedy}")
    if not isinstance(values, list | tuple | range | np.ndarray) or not len(values):
        raise wrong_type(f"vary[{name!r}]", values, "pass a list of one value or more")
    found = [declared[name].check(value, flag(name)) for value in values]
    for value in (value for at, value in enumerate(found) if value in found[:at]):
        raise InputError(f"--vary {name} has {quote(value)} twice; drop one")
    return found


def _scaled(problem: Problem, factor: float) -> Problem:
    """Return the problem as it would have been read with that scale on top of its own."""
    model = model_of(problem)
    options = {**model.reading.options, "scale": factor * (model.reading.options.get("scale") or 1.0)}
    demands = replace(model.demands, amount=model.demands.amount * factor)
    return Problem(replace(model, demands=demands).with_reading(options=options), problem._read_seconds)
