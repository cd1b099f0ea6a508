"""`verify`, `inspect` and `report`."""

import json
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from evenflow.cli.interrupts import nothing_to_lose
from evenflow.cli.options import CHECK_FAILED, AsJson, Counts, Inputs, Later, Limits, Totals
from evenflow.reports.wording import option_text, warning_lines
from flowmodel.errors import InputError, flag, printable
from flowmodel.model.fields import UNUSED, USED
from flowmodel.number_text import fullness, traffic
from flowmodel.progress import phase

if TYPE_CHECKING:
    from evenflow.studies.series import Steps


def verify(
    inputs: Inputs,
    limits: Limits,
    result: Annotated[Path, Option(metavar="DIR", help="The result folder.", show_default=False)],
    later: Later = None,
    counts: Counts = None,
    totals: Totals = None,
    as_json: AsJson = False,
) -> None:
    """Check a result against the inputs, with none of the agents' code.

    An option that is left out is taken from the result's summary, and so are its live changes.
    """
    from coordinator.objectives.checks.result import check_of
    from evenflow._verification import check_folder
    from evenflow.studies import measure_of
    from flowmodel.results import loading

    try:
        summary = loading.read_summary(result)
        check_of(summary, result)
        stated = inputs.left_out(summary["settings"])
        with nothing_to_lose(), phase(f"Checking {result}"):
            verified = check_folder(
                _series_of(summary, inputs, later or ()),
                result,
                limits | {"counts": counts, "totals": totals},
            )
    except loading.Damaged as flaw:
        if as_json:
            print(json.dumps({"valid": False, "reason": str(flaw)}))
        print(f"Not valid: {flaw}", file=sys.stderr)
        raise Exit(CHECK_FAILED) from None
    objective = measure_of(summary)
    figures = {
        "value": verified.value,
        "bound": verified.bound,
        "gap": verified.gap,
        **objective.live(summary),
    }
    taken = [
        *(f"{flag(name)} {option_text(value)}".removesuffix(" True") for name, value in stated.items()),
        *verified.taken,
    ]
    if as_json:
        print(
            json.dumps(
                {"valid": True, **figures, "taken_from_summary": taken, "unchecked": verified.unchecked}
            )
        )
        return
    found = (
        "the prices prove that the problem is infeasible"
        if verified.infeasible
        else objective.describe(figures)
    )
    print(f"Valid: {found}.")
    for heading, items in (("Taken from the summary", taken), ("Not worked out again", verified.unchecked)):
        if items:
            print(printable(f"{heading}: {', '.join(items)}."))


def _series_of(summary: Mapping[str, Any], inputs: Inputs, later: Sequence[Path]) -> "Steps":
    from evenflow.studies.series import Steps

    inputs, totals = inputs.completed_from(summary["settings"]), summary.get(str(summary.get("study")))
    if isinstance(totals, dict) and totals.keys() & {"steps", "matrices"}:
        return inputs.read_steps(later)
    if later:
        raise InputError(f"this result is of one matrix, and {later[0]} is a second; name only its own")
    return Steps([("", inputs.read()._model)])


def inspect(inputs: Inputs, limits: Limits, as_json: AsJson = False) -> None:
    """Show what was read, which column became what, and every assumption made."""
    from evenflow import _verification

    problem = inputs.read()
    with nothing_to_lose():
        facts = _verification.inspect(problem, **limits)
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    warnings, columns, unit = facts.pop("warnings"), facts.pop("columns"), facts.pop("unit")
    titles = {"links": "Directed links", "ecmp_congestion": "ECMP congestion", "sids": "Nodes with SIDs"}
    titles["turns"] = "Restricted turns"
    for name, fact in facts.items():
        if fact is not None:
            print(
                f"{titles.get(name, name.replace('_', ' ').capitalize()):<20}{_fact_text(name, fact, unit)}"
            )
    for line in (*_column_lines(columns), *warning_lines(warnings)):
        print(line)


def _fact_text(name: str, fact: Any, unit: str | None) -> str:
    if isinstance(fact, float):
        return fullness(fact) if name == "ecmp_congestion" else traffic(fact, unit)
    return fact if isinstance(fact, str) else f"{len(fact) if isinstance(fact, dict) else fact:,}"


def _column_lines(columns: list[dict[str, str]]) -> Iterator[str]:
    """Yield what became of each column, file by file."""
    for file in dict.fromkeys(column["file"] for column in columns):
        own = [column for column in columns if column["file"] == file]
        width = min(max(len(printable(column["heading"])) for column in own), 30)
        yield f"Columns of {printable(file)}"
        for column in own:
            fate = {USED: f"read as {column['name']}", UNUSED: "not used"}.get(column["role"], "not needed")
            yield f"  {printable(column['heading']):<{width}}  {fate}"


def report(
    folders: Annotated[
        list[Path], Argument(metavar="DIR...", help="Folders of results, studies or comparisons.")
    ],
    counts: Counts = None,
    brief: Annotated[
        bool, Option("--brief", help="Write one printable page of them all, for a manager.")
    ] = False,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Where the brief goes: brief.html by default.")
    ] = None,
    currency: Annotated[str | None, Option(metavar="NAME", help="What the brief's costs are in.")] = None,
) -> None:
    """Write each folder's report.html again, with its fit to any counts, or else a brief."""
    from evenflow import _reporting

    with nothing_to_lose():
        for some in [folders] if brief else [[each] for each in folders]:
            print(
                f"Written: {_reporting.report(*some, counts=counts, brief=brief, out=out, currency=currency)}"
            )
