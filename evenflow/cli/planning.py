"""`tune`, `upgrade`, `estimate` and `export`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from evenflow._options import ESTIMATE_OPTIONS, TUNE_OPTIONS, UPGRADE_OPTIONS
from evenflow.cli.options import Counts, Flags, Inputs, Later, Output, Totals
from evenflow.cli.studies import finish_study, prepare_study
from evenflow.exporting import COLOR, PREFERENCE, VENDORS
from evenflow.reports.wording import warning_lines
from flowmodel.errors import InputError, pluralize, printable, some_of

SHOWN_ROUTERS = 20


def tune(
    inputs: Inputs,
    options: Annotated[dict[str, Any], Flags(TUNE_OPTIONS, for_rules=False)],
    output: Output,
    later: Later = None,
) -> None:
    """Find the few policies or weights that lower the worst congestion most, in an order to push them."""
    from evenflow._plans import plan_changes

    prepare_study(None, output)
    finish_study(plan_changes(inputs.read_steps(later or ()), options), output)


def upgrade(
    inputs: Inputs,
    options: Annotated[dict[str, Any], Flags(UPGRADE_OPTIONS, for_rules=False)],
    output: Output,
    later: Later = None,
) -> None:
    """Find the cheapest whole modules with which every case fits, and a bound on their cost."""
    from evenflow._plans import plan_upgrades

    prepare_study(None, output)
    finish_study(plan_upgrades(inputs.read_steps(later or ()), options), output)


def estimate(
    inputs: Inputs,
    counts: Counts,
    options: Annotated[dict[str, Any], Flags(ESTIMATE_OPTIONS, for_rules=False)],
    output: Output,
    totals: Totals = None,
    prior: Annotated[
        Path | None, Option(metavar="DEMANDS", help="The matrix to stay near. DEMANDS means the same.")
    ] = None,
    objective: Annotated[
        str | None,
        Option(metavar="equilibrium", help="For roads. By default traffic follows the IGP's shortest paths."),
    ] = None,
) -> None:
    """Find a traffic matrix that explains the counts of links."""
    from evenflow._estimation import estimate_demands

    if prior is not None and inputs.demands is not None:
        raise InputError(f"{inputs.demands} and --prior {prior} are both a prior; keep one")
    inputs, usual = replace(inputs, demands=prior or inputs.demands), prepare_study(None, output)
    has_prior = inputs.demands is not None or inputs.options["gravity"] is not None
    finish_study(
        estimate_demands(inputs.read()._model, has_prior, objective or usual, counts, totals, options), output
    )


def export(
    plan: Annotated[Path, Argument(metavar="DIR", help="The result folder of tune, or of --rule segments.")],
    routers: Annotated[
        list[Path],
        Option(
            metavar="FILE",
            help="A table of router, loopback, sid, srgb, msd, neighbor and interface, or FRR's dump."
            " Repeatable.",
            show_default=False,
        ),
    ],
    to: Annotated[
        str | None,
        Option(metavar="|".join(VENDORS), help="The default is frr. No device has checked the others."),
    ] = None,
    template: Annotated[Path | None, Option(metavar="FILE", help="A Jinja template of your own.")] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write here, and not in a folder inside the plan's.")
    ] = None,
    protocol: Annotated[
        str | None, Option(metavar="isis|ospf", help="The IGP. The default is the dump's, or else isis.")
    ] = None,
    process: Annotated[str, Option(metavar="NAME", help="The IGP's instance, for IOS XR.")] = "1",
    color: Annotated[int, Option(metavar="N", help="The color of the policies.")] = COLOR,
    preference: Annotated[int, Option(metavar="N", help="The preference of their paths.")] = PREFERENCE,
) -> None:
    """Write each router's configuration for a plan, and its rollback. No router is contacted."""
    from evenflow._export import export_plan

    found = export_plan(plan, routers, to, template, out, protocol, process, color, preference)
    for name, steps in list(found.steps.items())[:SHOWN_ROUTERS]:
        print(f"{name}: step{'s' * (len(steps) > 1)} {some_of(map(str, steps), len(steps), 8)}")
    count = pluralize(len(found.steps), "router")
    written = f"Written to {found.folder}: the changes of {count}, each with its rollback."
    print(
        printable(written) if found.steps else "The plan has no changes.",
        *warning_lines(found.notes),
        sep="\n",
    )
