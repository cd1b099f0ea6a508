"""Exit codes, and the groups of options that several commands take."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

from typer import Argument, Option

from coordinator.objectives import OBJECTIVES
from coordinator.objectives.options import PATH_OPTIONS, given_in
from evenflow._options import Options, all_options, help_text
from flowmodel.errors import flag
from flowmodel.progress import phase

if TYPE_CHECKING:
    from evenflow._problem import Problem

CHECK_FAILED, BAD_INPUT, STOPPED_SHORT, INTERRUPTED = 1, 2, 3, 130
KEYWORD = inspect.Parameter.KEYWORD_ONLY


def _option(panel: str, text: str, metavar: str | None = None) -> Any:
    return Option(help=text, metavar=metavar, rich_help_panel=panel, show_default=False)


AsJson = Annotated[bool, Option("--json", help="Print only JSON on standard output.")]
RedisUrl = Annotated[
    str | None,
    Option(
        metavar="URL",
        envvar="EVENFLOW_REDIS",
        help="A Redis 7+ server, in place of an embedded one: redis://, rediss:// or unix://.",
        show_default=False,
    ),
]
RayAddress = Annotated[
    str | None, Option(metavar="ADDRESS", help="Join this Ray cluster: HOST:PORT or auto.")
]
Name = Annotated[str | None, Option(help="What other shells call this run. It prefixes its keys.")]
Port = Annotated[
    int | None, Option(metavar="PORT", help="Serve the live page and /metrics on loopback; 0 for any port.")
]


@dataclass
class Inputs:
    network: Annotated[
        str,
        Argument(
            help="A table, a GMNS folder, topohub:NAME, or a file of TNTP, SNDlib, REPETITA, GraphML,"
            " GML, JSON, DOT or pyNTM."
        ),
    ]
    demands: Annotated[
        Path | None,
        Argument(
            help="A table, a matrix, FILE.omx:NAME, or a file of TNTP, SNDlib or REPETITA.",
            show_default=False,
        ),
    ] = None
    scale: Annotated[float | None, _option("Input", "Multiply all demands.", "X")] = None
    gravity: Annotated[
        str | None, _option("Input", "Make gravity-model demands that sum to this.", "TOTAL")
    ] = None
    capacity: Annotated[
        str | None, _option("Input", "The capacity of links that have none: 100, or 10G.", "X")
    ] = None
    undirected: Annotated[
        bool, Option("--undirected", help="Each listed link runs both ways.", rich_help_panel="Input")
    ] = False
    encoding: Annotated[
        str | None, _option("Input", "The code page of files that are not Unicode.", "NAME")
    ] = None
    all_paths: Annotated[
        bool, Option("--all-paths", help="Lift the file's own limits on paths.", rich_help_panel="Paths")
    ] = False
    nodes: Annotated[
        Path | None, _option("Input", "A table of nodes, with coordinates and zones.", "FILE")
    ] = None
    latency: Annotated[
        str | None,
        _option(
            "Travel", "The function of links that name none: bpr, bpr2, conical, akcelik or mm1.", "NAME"
        ),
    ] = None
    toll_factor: Annotated[float | None, _option("Travel", "The cost of a unit of toll, as time.", "X")] = (
        None
    )
    distance_factor: Annotated[float | None, _option("Travel", "The cost of a unit of length.", "X")] = None
    columns: Annotated[
        list[str] | None,
        Option(
            "--column",
            metavar="NAME=HEADER",
            help="Read the column HEADER as NAME. Repeatable.",
            rich_help_panel="Input",
            show_default=False,
        ),
    ] = None
    zones: Annotated[
        int | None, _option("Input", "Nodes 1 to N are zones, which no path passes through.", "N")
    ] = None
    through_zones: Annotated[
        bool, Option("--through-zones", help="Let paths pass through zones.", rich_help_panel="Input")
    ] = False
    node_order: Annotated[
        Path | None, _option("Input", "The nodes of a matrix that has no labels, one per line.", "FILE")
    ] = None

    classes: Annotated[
        Path | None, _option("Travel", "A table of vehicle classes, with their costs and demands.", "FILE")
    ] = None

    def read(self) -> "Problem":
        from evenflow._problem import read
        from evenflow.cli.interrupts import nothing_to_lose

        with nothing_to_lose(), phase(f"Reading {self.network}"):
            return read(**vars(self))

    def left_out(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """Return the options of reading that an earlier run's settings state and these inputs leave out."""
        from flowmodel.formats.read import ReadOptions

        names = {field.name for field in dataclasses.fields(ReadOptions)}.difference(given_in(vars(self)))
        if self.demands is not None:
            names.discard("gravity")
        return {name: value for name, value in given_in(settings).items() if name in names}


@dataclass(frozen=True)
class Flags:
    """Marks a parameter that stands for the flags of these declared options, and gets their values."""

    names: tuple[str, ...]

    def parameters(self) -> Iterator[inspect.Parameter]:
        for name in self.names:
            option, hint = all_options()[name], Options.__annotations__[name].__origin__
            kind: Any = (
                list[str]
                if option.repeatable
                else next(kind for kind in (bool, str, float, int) if kind in (hint, *get_args(hint)))
            )
            declaration = Option(
                flag(name),
                help=help_text(name),
                metavar=option.metavar,
                rich_help_panel=option.panel,
                show_default=False,
            )
            hint, default = (bool, False) if kind is bool else (kind | None, None)
            yield inspect.Parameter(name, KEYWORD, default=default, annotation=Annotated[hint, declaration])


Limits = Annotated[dict[str, Any], Flags(PATH_OPTIONS)]
Studied = Annotated[dict[str, Any], Flags(("gap", *PATH_OPTIONS, "shared_capacity", "cost_by"))]
"""The options that all cases of a study share."""
Solving = Annotated[dict[str, Any], Flags(tuple(all_options()))]
Repeated = Annotated[
    dict[str, Any], Flags(tuple(name for name in all_options() if name not in ("rule", "actors", "log")))
]
"""The options that all runs of an experiment share."""
ObjectiveName = Annotated[
    str | None,
    _option("Solving", f"What to optimize: {', '.join(OBJECTIVES)}. The first is the default.", "NAME"),
]


@dataclass
class Output:
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write the result folder.", show_default=False)
    ] = None
    as_json: AsJson = False


def expand_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Return the command as typer should see it, with each dataclass and `Flags` spread out into flags."""
    groups: dict[str, tuple[Any, list[inspect.Parameter]]] = {}
    spread: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        hint, members = parameter.annotation, [parameter]
        if isinstance(flags := getattr(hint, "__metadata__", [None])[0], Flags):
            groups[name] = dict, (members := list(flags.parameters()))
        elif isinstance(hint, type) and dataclasses.is_dataclass(hint):
            groups[name] = hint, (members := list(inspect.signature(hint).parameters.values()))
        spread += [member.replace(kind=KEYWORD) for member in members]

    @functools.wraps(command)
    def gather(**given: Any) -> None:
        built = {
            name: build(**{member.name: given.pop(member.name) for member in members})
            for name, (build, members) in groups.items()
        }
        command(**built, **given)

    gather.__signature__ = inspect.Signature(spread)  # type: ignore[attr-defined]
    gather.__annotations__ = {parameter.name: parameter.annotation for parameter in spread}
    return gather
