"""The command line. Each command imports what it needs when it runs, so that help is quick."""

import gc
import os
import signal
import sys

import typer

from coordinator.engines.allocator import keep_freed_memory
from evenflow._version import __version__
from evenflow.cli import checking, comparing, live, planning, solving, studies
from evenflow.cli.interrupts import INTERRUPTED, Insisted, leave_now
from evenflow.cli.options import BAD_INPUT, expand_groups
from evenflow.cli.phases import show_long_phases
from flowmodel.errors import InputError

app = typer.Typer(
    help="Certified multi-commodity routing by stateless agents.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for _command in (
    solving.demo,
    solving.run,
    solving.solve,
    checking.verify,
    checking.inspect,
    studies.failures,
    studies.replay,
    studies.experiment,
    planning.tune,
    planning.export,
    planning.upgrade,
    planning.estimate,
    comparing.compare,
    checking.report,
):
    app.command()(expand_groups(_command))
for _control in (
    live.status,
    live.stop,
    live.kill,
    live.pause,
    live.sleep,
    live.link,
    live.demand,
    live.request,
):
    app.command(rich_help_panel="Commands for a live run")(expand_groups(_control))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"evenflow {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    _: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Print the version."
    ),
) -> None:
    pass


def main() -> None:
    # Nothing here uses BLAS, whose threads take a while to start and then spin on the agents' cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    keep_freed_memory()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(INTERRUPTED))
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    # Importing makes many objects that stay. The collector need not look at them so often, nor at exit.
    gc.set_threshold(50_000)
    show_long_phases()
    try:
        dispatch(sys.argv[1:])
    finally:
        gc.freeze()


def dispatch(arguments: list[str]) -> None:
    """Carry out one command, and raise SystemExit with its exit code."""
    try:
        app(arguments, prog_name="evenflow")
    except (InputError, MemoryError) as error:
        remedy = "out of memory; use fewer --actors or a smaller problem, or allow more"
        print(f"evenflow: {error if isinstance(error, InputError) else remedy}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except Insisted:
        leave_now()
