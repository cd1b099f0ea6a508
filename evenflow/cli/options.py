"""Exit codes, and the groups of options that several commands take."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from agents.registry import RULES
from typer import Argument, Option

if TYPE_CHECKING:
    from flowmodel.formats.read import ReadOptions
    from flowmodel.model.problem import Problem

CHECK_FAILED, BAD_INPUT, STOPPED_SHORT, INTERRUPTED = 1, 2, 3, 130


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
        Argument(help="A table, or a file of TNTP, SNDlib, REPETITA, GraphML, GML or JSON; or topohub:NAME."),
    ]
    demands: Annotated[
        Path | None,
        Argument(help="A table or matrix, or a file of TNTP, SNDlib or REPETITA.", show_default=False),
    ] = None
    scale: Annotated[float | None, _option("Input", "Multiply all demands.", "X")] = None
    gravity: Annotated[
        float | None, _option("Input", "Make gravity-model demands that sum to this.", "TOTAL")
    ] = None
    capacity: Annotated[float | None, _option("Input", "The capacity of links that have none.", "X")] = None
    undirected: Annotated[
        bool, Option("--undirected", help="Each listed link runs both ways.", rich_help_panel="Input")
    ] = False
    encoding: Annotated[
        str | None, _option("Input", "The code page of files that are not Unicode.", "NAME")
    ] = None
    all_paths: Annotated[
        bool, Option("--all-paths", help="Lift the file's own limits on paths.", rich_help_panel="Paths")
    ] = False
    nodes: Annotated[Path | None, _option("Input", "Coordinates, as rows of node, x and y.", "FILE")] = None
    latency: Annotated[
        str | None, _option("Travel", "The function of links that name none: bpr or mm1.", "NAME")
    ] = None
    toll_factor: Annotated[float | None, _option("Travel", "The cost of a unit of toll, as time.", "X")] = (
        None
    )
    distance_factor: Annotated[float | None, _option("Travel", "The cost of a unit of length.", "X")] = None

    def read_options(self) -> "ReadOptions":
        from flowmodel.formats.read import ReadOptions

        return ReadOptions(
            **{field.name: getattr(self, field.name) for field in dataclasses.fields(ReadOptions)}
        )

    def problem(self) -> "Problem":
        from flowmodel.formats.read import read_problem

        return read_problem(self.network, self.demands, self.read_options(), self.nodes)


@dataclass
class Limits:
    k_paths: Annotated[int | None, _option("Paths", "Use only each commodity's K shortest paths.", "K")] = (
        None
    )
    tunnels: Annotated[Path | None, _option("Paths", "Use only the paths in this CSV file.", "FILE")] = None
    max_hops: Annotated[int | None, _option("Paths", "Use only paths of at most H links.", "H")] = None


_RULES = "; ".join(f"{objective}: {', '.join(rules)}" for objective, rules in RULES.items())


@dataclass
class Solving:
    objective: Annotated[str, _option("Solving", f"What to optimize: {', '.join(RULES)}.", "NAME")] = (
        "congestion"
    )
    rule: Annotated[
        str | None, _option("Solving", f"The agents' rule, the default first. {_RULES}.", "NAME")
    ] = None
    gap: Annotated[
        float | None,
        _option(
            "Solving",
            "Stop at this certified gap: by default 1e-3 for congestion, 1e-4 for equilibrium.",
            "X",
        ),
    ] = None
    time_limit: Annotated[float | None, _option("Solving", "Stop after solving this long.", "SECONDS")] = None
    actors: Annotated[
        str | None, _option("Solving", "How many actors; each is one a commodity or router.", "N|each")
    ] = None
    seed: Annotated[int, _option("Solving", "Seeds faults, and every random choice.", "N")] = 0
    epsilon: Annotated[
        float | None, _option("Solving", "The accuracy ε of the published rules: 0.1.", "X")
    ] = None
    speed: Annotated[
        float | None, _option("Solving", "Multiply the speed limits of a published rule.", "X")
    ] = None
    warm_start: Annotated[Path | None, _option("Solving", "Begin from an earlier result.", "DIR")] = None
    capacities: Annotated[
        str | None,
        _option("Delivery", "Changing capacities: a CSV trace, random, random:P or adversary.", "HOW"),
    ] = None
    ticks: Annotated[int | None, _option("Delivery", "Run at least this many ticks a router.", "N")] = None
    delta: Annotated[
        float | None, _option("Travel", "A path is expensive at δ mean costs over its pair's mean: 0.1.", "X")
    ] = None
    price_of_anarchy: Annotated[
        bool, Option("--price-of-anarchy", help="Also solve the other objective.", rich_help_panel="Travel")
    ] = False
    max_paths: Annotated[int | None, _option("Deploying", "Give each commodity at most N paths.", "N")] = None
    split_units: Annotated[int | None, _option("Deploying", "Round splits to multiples of 1/N.", "N")] = None
    splits: Annotated[
        str | None, _option("Fair", "The first splits: decay, length, uniform, random or given.", "NAME")
    ] = None
    iterations: Annotated[int | None, _option("Fair", "Stop waterfill after this many.", "N")] = None
    unlimited: Annotated[
        bool, Option("--unlimited", help="Demands are no ceilings.", rich_help_panel="Fair")
    ] = False
    log: Annotated[
        Path | None, _option("Admission", "Keep the decisions here; resume from it if it exists.", "FILE")
    ] = None
    faults: Annotated[Path | None, _option("Faults", "Play a timed scenario, from TOML.", "FILE")] = None
    chaos: Annotated[float | None, _option("Faults", "Inflict this many random faults a second.", "RATE")] = (
        None
    )


@dataclass
class Output:
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write the result folder.", show_default=False)
    ] = None
    as_json: AsJson = False


def expand_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as typer should see it: each dataclass parameter spread out into its fields."""
    own = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {
        part.name: part.annotation for part in own if dataclasses.is_dataclass(part.annotation)
    }
    spread = [
        field.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for part in own
        for field in (
            inspect.signature(part.annotation).parameters.values() if part.name in groups else [part]
        )
    ]

    @functools.wraps(command)
    def gathered(**given: Any) -> None:
        built = {
            name: group(**{field.name: given.pop(field.name) for field in dataclasses.fields(group)})
            for name, group in groups.items()
        }
        command(**built, **given)

    gathered.__signature__ = inspect.Signature(spread)  # type: ignore[attr-defined]
    gathered.__annotations__ = {part.name: part.annotation for part in spread}
    return gathered
