"""The commands that look at or disturb a live run."""

import json
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from typer import Argument, Option

from coordinator.objectives import objective_named
from coordinator.objectives.admission import booking_text
from evenflow.cli.options import AsJson, RedisUrl
from evenflow.reports.wording import fault_text
from flowmodel.errors import InputError, printable

ActorId = Annotated[
    str | None,
    Argument(help="An agent actor's number, or monitor. By default one is drawn.", show_default=False),
]
Share = Annotated[float | None, Option(metavar="X", help="Draw this share of the agent actors; 1 is all.")]
Undo = Annotated[float | None, Option(metavar="S", help="Undo the change after this long.")]


@dataclass
class Target:
    name: Annotated[str, Argument(help="The run's name.")]
    redis: RedisUrl = None

    def ask(self, command: str, **more: object) -> Mapping[str, Any]:
        from coordinator.commands.client import ask

        return ask(self.name, self.redis, {"command": command, **more})

    def inflict(self, kind: str, **fields: object) -> None:
        print(f"Done: {fault_text(self.ask('fault', fault={'kind': kind, **fields}))}")


def status(run: Target, as_json: AsJson = False) -> None:
    """Show how a run and its actors are doing."""
    answer = run.ask("status")
    if as_json:
        print(json.dumps(answer, indent=2))
        return
    age = "" if answer["age"] is None else f"; the monitor last looked {answer['age']:.1f} s ago"
    print(f"{answer['state']}: {objective_named(answer['objective']).describe(answer)}{age}")
    if answer.get("trouble"):
        print(printable(f"The board cannot be used: {answer['trouble']}"))
    print(f"{'actor':>8} {'pid':>8} {'alive':>6} {'restarts':>9} {'steps':>9}  host")
    for actor in answer["actors"]:
        print(
            f"{actor['id']:>8} {actor['pid'] or '-':>8} {'yes' if actor['alive'] else 'no':>6}"
            f" {actor['restarts']:>9} {actor['steps']:>9}  {printable(actor['host'] or '-')}"
        )


def stop(run: Target) -> None:
    """End a run. It writes its result as usual."""
    run.ask("stop")
    print(f"Stopping {run.name}")


def kill(
    run: Target,
    actor: ActorId = None,
    share: Share = None,
    seconds: Annotated[float | None, Option(metavar="S", help="Keep it dead for this long.")] = None,
) -> None:
    """Send SIGKILL to an actor."""
    run.inflict("kill", actor=actor, share=share, seconds=seconds)


def pause(
    run: Target,
    actor: ActorId = None,
    share: Share = None,
    seconds: Annotated[
        float, Option(metavar="S", help="How long to pause. An actor is replaced after 5 s.")
    ] = 1.0,
) -> None:
    """Send SIGSTOP to an actor, and SIGCONT later."""
    run.inflict("pause", actor=actor, share=share, seconds=seconds)


def sleep(
    run: Target,
    actor: Annotated[
        str | None, Argument(help="An agent actor's number. By default one is drawn.", show_default=False)
    ] = None,
    share: Share = None,
    seconds: Annotated[float, Option(metavar="S", help="How long to sleep.")] = 1.0,
) -> None:
    """Stop an actor's steps for a while. It keeps its lease, and so is not replaced."""
    run.inflict("sleep", actor=actor, share=share, seconds=seconds)


def link(
    run: Target,
    link_id: Annotated[str, Argument(metavar="ID", help="The link's id, as in links.csv.")],
    capacity: Annotated[float | None, Option(metavar="X", help="0 takes the link down.")] = None,
    restore: Annotated[bool, Option("--restore", help="Give it the capacity that it began with.")] = False,
    seconds: Undo = None,
) -> None:
    """Fail a link, restore it or change its capacity."""
    if restore == (capacity is not None):
        raise InputError("give either --capacity X (0 takes the link down) or --restore")
    run.inflict("link", link=link_id, capacity=capacity, seconds=seconds)


def request(
    run: Target,
    source: str,
    target: str,
    demand: float,
    benefit: Annotated[
        float | None, Option(metavar="X", help="What the request is worth: its demand by default.")
    ] = None,
    start: Annotated[float | None, Option(metavar="T", help="When it begins: 0 by default.")] = None,
    end: Annotated[float | None, Option(metavar="T", help="When it ends: never by default.")] = None,
    machines: Annotated[
        str | None, Option(metavar="LIST", help='Use only these links: "m1=0.5 | m2=1".')
    ] = None,
    request_id: Annotated[
        str | None,
        Option("--id", metavar="ID", help="A request sent again under this id gets the same answer."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Ask an admission run for capacity. The exit code is 0 whether it is accepted or refused."""
    cells = {
        "source": source,
        "target": target,
        "demand": demand,
        "benefit": benefit,
        "start": start,
        "end": end,
    }
    answer = run.ask(
        "request", request=cells | {"machines": machines, "id": request_id or secrets.token_hex(8)}
    )
    if as_json:
        print(json.dumps(answer, indent=2))
        return
    verdict = "Accepted" if answer["accepted"] else f"Refused, as {answer['reason']}"
    print(printable(f"{verdict} (id {answer['id']})."))
    for path in answer["paths"]:
        print(printable(f"  {path['flow']:>12.6g}  {' > '.join(path['nodes'])}"))
    print(printable(f"So far: {booking_text(answer)}. The log is {answer['log']}"))


def demand(
    run: Target,
    source: Annotated[str | None, Argument(show_default=False)] = None,
    target: Annotated[str | None, Argument(show_default=False)] = None,
    amount: Annotated[float | None, Argument(help="With 0 the commodity leaves.", show_default=False)] = None,
    scale: Annotated[float | None, Option(metavar="X", help="Multiply all demands instead.")] = None,
    seconds: Undo = None,
    class_name: Annotated[
        str | None, Option("--class", metavar="NAME", help="The class or priority, if the pair has several.")
    ] = None,
) -> None:
    """Change, add or remove a commodity."""
    run.inflict(
        "demand",
        source=source,
        target=target,
        amount=amount,
        scale=scale,
        seconds=seconds,
        **{"class": class_name},
    )
