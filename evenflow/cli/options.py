"""Exit codes, and the groups of options that several commands take."""

import contextlib
import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

from typer import Argument, Option

from coordinator.objectives import OBJECTIVES
from evenflow._options import LIMITS, STUDY_OPTIONS, PlanOptions, all_options, help_text
from evenflow.cli.interrupts import nothing_to_lose
from flowmodel.errors import InputError, flag
from flowmodel.formats.options import ReadKeywords
from flowmodel.options import declared_in, given_in
from flowmodel.progress import phase

if TYPE_CHECKING:
    from evenflow._problem import Problem
    from evenflow.studies.series import Steps

CHECK_FAILED, BAD_INPUT, STOPPED_SHORT = 1, 2, 3
KEYWORD = inspect.Parameter.KEYWORD_ONLY


AsJson = Annotated[bool, Option("--json", help="Print only JSON on standard output.")]
RedisUrl = Annotated[
    str | None,
    Option(
        metavar="URL",
        envvar="EVENFLOW_REDIS",
        help="A Redis 7+ server, in place of an embedded one: redis://, rediss://, valkey:// or unix://.",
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


@dataclass(frozen=True)
class Flags:
    """Marks a parameter that stands for the flags of these declared options, and gets their values."""

    names: tuple[str, ...]
    for_rules: bool = True
    """Whether the help says which objectives and rules take each."""

    def parameters(self) -> Iterator[inspect.Parameter]:
        for name in self.names:
            hint, option = get_args((PlanOptions.__annotations__ | ReadKeywords.__annotations__)[name])
            kind: Any = (
                list[str]
                if option.repeatable
                else next(kind for kind in (bool, str, float, int) if kind in (hint, *get_args(hint)))
            )
            declaration = Option(
                flag(name),
                help=help_text(name, option) if self.for_rules else option.help,
                metavar=option.metavar,
                rich_help_panel=option.panel,
                show_default=False,
            )
            hint, default = (bool, False) if kind is bool else (kind | None, None)
            yield inspect.Parameter(name, KEYWORD, default=default, annotation=Annotated[hint, declaration])


@dataclass
class Inputs:
    network: Annotated[
        str,
        Argument(
            help="A table, a GMNS folder, topohub:NAME, or a file of TNTP, SNDlib, REPETITA, GraphML,"
            " GML, JSON, DOT, FRR or pyNTM."
        ),
    ]
    demands: Annotated[
        Path | None,
        Argument(
            help="A table, a matrix, FILE.omx:NAME, or a file of TNTP, SNDlib or REPETITA.",
            show_default=False,
        ),
    ] = None
    options: Annotated[dict[str, Any], Flags(tuple(declared_in(ReadKeywords)))] = field(default_factory=dict)

    def read(self) -> "Problem":
        from evenflow._problem import read

        with nothing_to_lose(), phase(f"Reading {self.network}"):
            return read(self.network, self.demands, **self.options)

    def read_series(self, later: Sequence[Path]) -> "Steps":
        """Read the demands, and any later ones, as a series. A folder stands for its files."""
        from evenflow.studies.series import Series

        if self.options["gravity"] is not None:
            raise InputError("--gravity makes demands, and matrices are given too; drop it")
        network = dataclasses.replace(self, demands=None).read()._model
        with nothing_to_lose(), phase("Reading the matrices"):
            return Series(network, [self.demands, *later])

    def read_steps(self, later: Sequence[Path]) -> "Steps":
        """Read one matrix as every command does, or a series if the demands are one."""
        from evenflow.studies.series import Steps

        if later or (self.demands is not None and self.demands.is_dir()):
            return self.read_series(later)
        try:
            problem = self.read()._model
        except InputError:
            with contextlib.suppress(InputError):
                if self.demands is not None and len(series := self.read_series(())) > 1:
                    return series
            raise
        if problem.reading.refusal and self.demands is not None:
            return self.read_series(())
        return Steps([(self.demands.name if self.demands else "", problem)])

    def left_out(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """Return the options of reading that an earlier run's settings state and these inputs leave out."""
        names = (
            declared_in(ReadKeywords).keys() - given_in(self.options) - {"gravity" if self.demands else ""}
        )
        if settings.get("nodes_only_place") and not Path(str(settings.get("nodes"))).is_file():
            names.discard("nodes")
        return {name: value for name, value in given_in(settings).items() if name in names}

    def completed_from(self, settings: Mapping[str, Any]) -> "Inputs":
        return dataclasses.replace(self, options=self.options | self.left_out(settings))


Later = Annotated[
    list[Path] | None,
    Argument(help="Further matrices, in order. A folder stands for its files.", show_default=False),
]
Counts = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        help="Counted traffic: rows of id, or source and target; and count.",
        show_default=False,
    ),
]
Totals = Annotated[
    Path | None,
    Option(metavar="FILE", help="Counted traffic: rows of node, sent and received.", show_default=False),
]
Limits = Annotated[dict[str, Any], Flags(LIMITS)]
Studied = Annotated[dict[str, Any], Flags(STUDY_OPTIONS)]
Solving = Annotated[dict[str, Any], Flags(tuple(all_options()))]
Repeated = Annotated[
    dict[str, Any], Flags(tuple(name for name in all_options() if name not in ("rule", "actors", "log")))
]
"""The options that all runs of an experiment share."""
ObjectiveName = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help=f"What to optimize: {', '.join(OBJECTIVES)}. The first is the default.",
        rich_help_panel="Solving",
        show_default=False,
    ),
]


@dataclass
class Output:
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write the result folder.", show_default=False)
    ] = None
    as_json: AsJson = False


def expand_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Return the command as typer should see it, with each dataclass and `Flags` spread out into flags."""
    spread = list(_spread(command))

    @functools.wraps(command)
    def gather(**given: Any) -> None:
        _call(command, given)

    gather.__signature__ = inspect.Signature(spread)  # type: ignore[attr-defined]
    gather.__annotations__ = {parameter.name: parameter.annotation for parameter in spread}
    return gather


def _group_of(parameter: inspect.Parameter) -> Any:
    """Return the parameter's `Flags` or its dataclass, or None if it is a flag itself."""
    group = getattr(parameter.annotation, "__metadata__", [parameter.annotation])[0]
    return group if dataclasses.is_dataclass(group) else None


def _spread(function: Callable[..., Any]) -> Iterator[inspect.Parameter]:
    for parameter in inspect.signature(function).parameters.values():
        if (group := _group_of(parameter)) is None:
            yield parameter.replace(kind=KEYWORD)
        else:
            yield from group.parameters() if isinstance(group, Flags) else _spread(group)


def _call(function: Callable[..., Any], given: Mapping[str, Any]) -> Any:
    def value_of(parameter: inspect.Parameter) -> Any:
        if isinstance(group := _group_of(parameter), Flags):
            return {name: given[name] for name in group.names}
        return given[parameter.name] if group is None else _call(group, given)

    return function(**{name: value_of(each) for name, each in inspect.signature(function).parameters.items()})
