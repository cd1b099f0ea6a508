"""The options that fill in or alter what the files say."""

import codecs
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from flowmodel.errors import InputError, flag, quote, wrong_type
from flowmodel.formats.parsing.header import Chosen
from flowmodel.formats.parsing.rates import number_or_rate
from flowmodel.formats.road_cells import form_named
from flowmodel.model.roads import FORMS, POLYNOMIAL
from flowmodel.quantities import positive, quantity, switch, whole


@dataclass(frozen=True)
class ReadOptions:
    """The options, checked and put in the forms that a result's settings record."""

    scale: float | None = None
    gravity: float | str | None = None
    capacity: float | str | None = None
    undirected: bool = False
    latency: str | None = None
    toll_factor: float | None = None
    distance_factor: float | None = None
    encoding: str | None = None
    all_paths: bool = False
    columns: Mapping[str, str] | Sequence[str] | None = None
    zones: int | None = None
    through_zones: bool = False
    node_order: str | os.PathLike[str] | Sequence[Any] | None = None
    nodes: str | None = None
    """The path of the table of nodes, if that table sets the zones."""
    classes: str | None = None
    """The name of the table of vehicle classes."""

    def __post_init__(self) -> None:
        parsers = {
            "scale": positive,
            "gravity": number_or_rate,
            "capacity": number_or_rate,
            "toll_factor": quantity,
            "distance_factor": quantity,
            "zones": whole,
            "latency": _latency,
            "encoding": _encoding,
            "columns": _columns,
            "node_order": _node_order,
        }
        for name in parsers:
            if getattr(self, name) is not None:
                parse: Any = parsers[name]
                object.__setattr__(self, name, parse(getattr(self, name), flag(name)))
        for name in ("undirected", "all_paths", "through_zones"):
            object.__setattr__(self, name, switch(getattr(self, name), name))

    @property
    def chosen(self) -> Chosen:
        parts = (choice.partition("=") for choice in self.columns or ())
        return tuple((name, heading) for name, _, heading in parts)


def _latency(name: object, what: str) -> str:
    if (form := form_named(name, what)) == POLYNOMIAL:
        raise InputError("--latency polynomial has no coefficients; give the links a column of them")
    return FORMS[form]


def _encoding(name: object, what: str) -> str:
    if not isinstance(name, str):
        raise wrong_type("encoding", name, 'pass the name of a code page, such as "cp1250"')
    try:
        b"a".decode(codecs.lookup(name or "utf-8").name, "ignore")
    except (LookupError, ValueError):
        raise InputError(f"{what} {quote(name)} is unknown; write one such as cp1250") from None
    return name


def _columns(given: object, _: str) -> list[str] | None:
    """Return the choices as a list of NAME=HEADER."""
    if isinstance(given, Mapping):
        given = [f"{name}={'' if heading is None else heading}" for name, heading in given.items()]
    if not isinstance(given, list | tuple) or not all(isinstance(choice, str) for choice in given):
        raise wrong_type("columns", given, 'pass a dict such as {"capacity": "Speed"}')
    choices = []
    for choice in given:
        name, sign, heading = choice.partition("=")
        if not (sign and name.strip()):
            raise InputError(f"--column {quote(choice)} is not NAME=HEADER; write one such as capacity=Speed")
        choices.append(f"{name.strip().casefold().replace('-', '_')}={heading.strip()}")
    return choices or None


def _node_order(given: Any, _: str) -> str | list[str]:
    if isinstance(given, str | os.PathLike):
        return os.fsdecode(given)
    if isinstance(given, bytes | Mapping | set) or not hasattr(given, "__iter__"):
        raise wrong_type("node_order", given, "pass a path, or a list of the nodes' names")
    return [str(name).strip() for name in given]
