"""Faults and live changes as data: what each kind takes, and scenarios of them in TOML."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from flowmodel.errors import InputError, error_at, quote, suggestion
from flowmodel.formats.parsing.text import read_text
from flowmodel.quantities import positive, quantity, whole

_VICTIMS = ("actor", "share")
KINDS = {
    "kill": (*_VICTIMS, "seconds"),
    "pause": (*_VICTIMS, "seconds"),
    "sleep": (*_VICTIMS, "seconds"),
    "slow": (*_VICTIMS, "seconds", "factor"),
    "delay": (*_VICTIMS, "seconds", "lag"),
    "corrupt": _VICTIMS,
    "erase": _VICTIMS,
    "corrupt-shared": (),
    "erase-shared": (),
    "wipe": (),
    "kill-server": (),
    "link": ("link", "capacity", "seconds"),
    "demand": ("source", "target", "amount", "scale", "seconds", "class"),
}
"""The fields that each kind may have, beside `kind` and `at`."""

_DEFAULTS: dict[str, dict[str, float]] = {
    "pause": {"seconds": 1.0},
    "sleep": {"seconds": 1.0},
    "slow": {"seconds": 1.0, "factor": 10.0},
    "delay": {"seconds": 1.0, "lag": 0.05},
}


class Fault(NamedTuple):
    kind: str
    at: float = 0.0
    """Seconds after the agents may first route."""
    actor: int | str | None = None
    """The victim: a number or "monitor". With neither this nor `share`, one agent actor is drawn."""
    share: float | None = None
    seconds: float | None = None
    """How long it lasts. A change without it is for good."""
    factor: float | None = None
    lag: float | None = None
    link: str | None = None
    capacity: float | None = None
    """A link's new capacity. Without it, the link gets back the capacity that it began with."""
    source: str | None = None
    target: str | None = None
    amount: float | None = None
    scale: float | None = None
    class_name: str | None = None
    """The class or the priority of the commodity. Users call this field `class`."""
    where: str = ""

    def fields(self) -> dict[str, Any]:
        values = {**self._asdict(), "class": self.class_name}
        return {name: values[name] for name in KINDS[self.kind] if values[name] is not None}


def fault_from(fields: Mapping[str, Any], where: str = "") -> Fault:
    """Make a fault from what a user wrote. Actors, links and nodes are checked later, against a run."""
    try:
        return _parse({name: value for name, value in fields.items() if value is not None})._replace(
            where=where
        )
    except InputError as error:
        raise error_at(where, error) from None


def _parse(fields: dict[str, Any]) -> Fault:
    kind = str(fields.pop("kind", ""))
    if kind not in KINDS:
        remedy = suggestion(kind, KINDS, f"write one of {', '.join(KINDS)}")
        raise InputError(f"kind {quote(kind)} is no fault; {remedy}")
    allowed = ("at", *KINDS[kind])
    found: dict[str, Any] = dict(_DEFAULTS.get(kind, {}))
    for name, value in fields.items():
        if name not in allowed:
            raise InputError(f"a {kind} fault has no field {quote(name)}; it takes {', '.join(allowed)}")
        if name == "class":
            found["class_name"] = str(value)
        elif name in ("link", "source", "target") or (name, str(value)) == ("actor", "monitor"):
            found[name] = str(value)
        elif name == "actor":
            found[name] = whole(value, 'actor (if not "monitor")', 0)
        else:
            found[name] = (quantity if name in ("at", "capacity", "amount") else positive)(value, name)
    fault = Fault(kind, **found)
    pair = [fault.source is not None, fault.target is not None, fault.amount is not None]
    for broken, message in (
        (fault.actor is not None and fault.share, "actor and share both choose the victims; drop one"),
        ((fault.share or 0) > 1, f"share {fault.share} is more than all; write up to 1"),
        ((fault.factor or 1) < 1, f"factor {fault.factor} would speed the clock up; write 1 or more"),
        (
            fault.actor == "monitor" and kind not in ("kill", "pause"),
            f"the monitor takes no {kind}; name an agent",
        ),
        (kind == "link" and fault.link is None, "no link is named; give its id"),
        (
            kind == "demand" and (any(pair) or fault.class_name if fault.scale else not all(pair)),
            "give a source, a target and an amount, or else only a scale for all demands",
        ),
    ):
        if broken:
            raise InputError(message)
    return fault


def read_scenario(path: Path) -> list[Fault]:
    text = read_text(path)
    try:
        document = tomllib.loads(text.content)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not TOML: {error}; correct it") from None
    tables = document.pop("fault", None)
    if document or not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        found = quote(next(iter(document), "fault"))
        raise InputError(f"{path}: {found} is not a list of faults; begin each with the line [[fault]]")
    headers = re.finditer(r"^[ \t]*\[\[\s*fault\s*]]", text.content, re.MULTILINE)
    places = [text.at(text.content.count("\n", 0, header.start()) + 1) for header in headers]
    if len(places) != len(tables):
        places = [f"{path} fault {number + 1}" for number in range(len(tables))]
    return [fault_from(table, where) for table, where in zip(tables, places, strict=True)]
