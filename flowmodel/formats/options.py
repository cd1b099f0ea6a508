"""The options that fill in or alter what the files say. Importing this loads no numerical library."""

import codecs
import os
from collections.abc import Mapping, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Annotated, Any, TypedDict

from flowmodel.errors import InputError, Location, flag, quote, wrong_type
from flowmodel.formats.parsing.rates import number_or_rate
from flowmodel.options import Option, check_later, declared_in
from flowmodel.quantities import positive, quantity, switch, whole


def _latency(name: object, what: str) -> str:
    from flowmodel.formats.road_cells import form_named
    from flowmodel.model.roads import FORMS, POLYNOMIAL

    if (form := form_named(name, what)) == POLYNOMIAL:
        raise InputError("--latency polynomial has no coefficients; give the links a column of them")
    return FORMS[form]


def _crs(code: object, what: str) -> str:
    from flowmodel.formats.geography import crs_named

    if crs_named(str(code)) is None:
        raise InputError(
            f"{what} {quote(code)} is no system of map coordinates; write one such as EPSG:25833"
        )
    return str(code)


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


def _names(given: Any, what: str) -> list[str] | None:
    if isinstance(given, bytes | Mapping):
        raise wrong_type(what.lstrip("-"), given, "pass a name, or a list of names")
    several = hasattr(given, "__iter__") and not isinstance(given, str)
    return [str(name).strip() for name in (given if several else [given])] or None


_input, _travel = partial(Option, panel="Input"), partial(Option, panel="Travel")
_switch = partial(_input, check=switch, default=False)


class GraphKeywords(TypedDict, total=False):
    """The options that apply to a graph in memory too."""

    scale: Annotated[float | None, _input("Multiply all demands.", positive, "X")]
    gravity: Annotated[
        float | str | None, _input("Make gravity-model demands that sum to this.", number_or_rate, "TOTAL")
    ]
    capacity: Annotated[
        float | str | None, _input("The capacity of links that have none: 100, or 10G.", number_or_rate, "X")
    ]
    latency: Annotated[
        str | None,
        _travel(
            "The function of links that name none: bpr, bpr2, conical, akcelik or mm1.", _latency, "NAME"
        ),
    ]
    toll_factor: Annotated[float | None, _travel("The cost of a unit of toll, as time.", quantity, "X")]
    distance_factor: Annotated[float | None, _travel("The cost of a unit of length.", quantity, "X")]
    free_speed: Annotated[
        float | None, _travel("The speed of links that have a length and no time.", positive, "X")
    ]
    columns: Annotated[
        Mapping[str, str] | Sequence[str] | None,
        _input("Read the column HEADER as NAME. Repeatable.", _columns, "NAME=HEADER", repeatable=True),
    ]
    zones: Annotated[int | None, _input("Nodes 1 to N are zones, which no path passes through.", whole, "N")]
    through_zones: Annotated[bool, _switch("Let paths pass through zones.")]
    node_order: Annotated[
        Location | Sequence[Any] | None,
        _input("The nodes of a matrix that has no labels, one per line.", _node_order, "FILE"),
    ]
    down: Annotated[
        str | Sequence[Any] | None,
        _input("Take this link out, both ways. Repeatable.", _names, "ID", repeatable=True),
    ]
    turns: Annotated[
        Location | Any,
        _travel(
            "A table of turns' penalties and bans; none leaves movement.csv unread.", check_later, "FILE"
        ),
    ]
    crs: Annotated[
        str | int | None, _travel("The coordinates' reference system, for links.geojson.", _crs, "CODE")
    ]
    drain: Annotated[
        str | Sequence[Any] | None,
        _input("Let no traffic pass through this node. Repeatable.", _names, "NODE", repeatable=True),
    ]


class ReadKeywords(GraphKeywords, total=False):
    undirected: Annotated[bool, _switch("Each listed link runs both ways.")]
    encoding: Annotated[str | None, _input("The code page of files that are not Unicode.", _encoding, "NAME")]
    all_paths: Annotated[bool, _switch("Lift the file's own limits on paths.", panel="Paths")]
    nodes: Annotated[
        Location | Any, _input("A table of nodes, with coordinates and zones.", check_later, "FILE")
    ]
    classes: Annotated[
        Location | Any,
        _travel("A table of vehicle classes, with their costs and demands.", check_later, "FILE"),
    ]


class ReadOptions(SimpleNamespace):
    """Each of `ReadKeywords`, checked and put in the form that a result's settings record.

    Here `nodes`, `classes` and `turns` are the paths of their tables. `nodes_only_place` is set if the table
    of nodes gives nothing but coordinates.
    """

    def __init__(self, **given: Any) -> None:
        for name, option in declared_in(ReadKeywords).items():
            value, what = given.get(name), name if option.check is switch else flag(name)
            setattr(self, name, option.default if value is None else option.check(value, what))
        self.nodes_only_place = given.get("nodes_only_place") or None

    def changing(self, **changes: Any) -> "ReadOptions":
        return ReadOptions(**vars(self) | changes)

    @property
    def chosen(self) -> tuple[tuple[str, str], ...]:
        parts = (choice.partition("=") for choice in self.columns or ())
        return tuple((name, heading) for name, _, heading in parts)
