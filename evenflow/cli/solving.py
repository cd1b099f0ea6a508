"""`run`, `solve` and `demo`."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from evenflow.cli.options import (
    AsJson,
    Inputs,
    Name,
    ObjectiveName,
    Output,
    Port,
    RayAddress,
    RedisUrl,
    Solving,
)

Watch = Annotated[bool, Option("--watch", help="Keep running after convergence, until stopped.")]


def run(
    inputs: Inputs,
    objective: ObjectiveName = None,
    *,
    options: Solving,
    output: Output,
    redis: RedisUrl = None,
    ray: RayAddress = None,
    name: Name = None,
    watch: Watch = False,
    dashboard: Port = None,
    resume: Annotated[
        Path | None,
        Option(
            metavar="DIR", help="Carry on from the checkpoint of a run with --out DIR.", show_default=False
        ),
    ] = None,
) -> None:
    """Route with agents as Ray actors, on a Redis billboard."""
    from evenflow._sessions import cluster_for
    from evenflow.cli.running import Command, carry_out

    cluster = cluster_for(name, redis, ray, dashboard)
    raise Exit(carry_out(Command(inputs, objective, options, output, cluster, watch), resume))


def solve(inputs: Inputs, objective: ObjectiveName = None, *, options: Solving, output: Output) -> None:
    """Route with the same agents on threads, without starting Ray or Redis."""
    from evenflow.cli.running import Command, carry_out

    raise Exit(carry_out(Command(inputs, objective, options, output)))


def demo(
    out: Annotated[Path, Option(metavar="DIR", help="Where the result and its report go.")] = Path("demo"),
    watch: Watch = False,
    dashboard: Port = 0,
    as_json: AsJson = False,
) -> None:
    """Route Germany's research backbone on Ray and Redis, break it, and watch it heal."""
    from evenflow._sessions import cluster_for
    from evenflow.cli.running import Command, carry_out

    inputs = Inputs("topohub:sndlib/germany50", options={"capacity": "200"})
    options = {"actors": 4, "pace": 5, "faults": Path(__file__).with_name("demo.toml")}
    cluster = cluster_for(None, None, None, dashboard)
    raise Exit(carry_out(Command(inputs, None, options, Output(out, as_json), cluster, watch)))
