"""`verify`, `inspect` and `report`."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from evenflow.cli.interrupts import nothing_to_lose
from evenflow.cli.options import CHECK_FAILED, AsJson, Inputs, Limits
from evenflow.reports.wording import option_text, warning_lines
from flowmodel.errors import flag, printable
from flowmodel.model.fields import UNUSED, USED
from flowmodel.progress import phase


def verify(
    inputs: Inputs,
    limits: Limits,
    result: Annotated[Path, Option(metavar="DIR", help="The result folder.", show_default=False)],
    as_json: AsJson = False,
) -> None:
    """Check a result against the inputs, with none of the agents' code.

    An option that is left out is taken from the result's summary, and so are its live changes.
    """
    from coordinator.objectives import OBJECTIVES
    from coordinator.objectives.checks.result import check_of
    from evenflow._verification import check_folder
    from flowmodel.results import loading

    try:
        summary = loading.read_summary(result)
        check_of(summary, result)
        stated = inputs.left_out(summary["settings"])
        with nothing_to_lose(), phase(f"Checking {result}"):
            verified = check_folder(inputs.completed_from(summary["settings"]).read()._model, result, limits)
    except loading.Damaged as flaw:
        if as_json:
            print(json.dumps({"valid": False, "reason": str(flaw)}))
        print(f"Not valid: {flaw}", file=sys.stderr)
        raise Exit(CHECK_FAILED) from None
    objective = OBJECTIVES[summary["objective"]]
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


def inspect(inputs: Inputs, limits: Limits, as_json: AsJson = False) -> None:
    """Show what was read, which column became what, and every assumption made."""
    from evenflow import _verification

    problem = inputs.read()
    with nothing_to_lose():
        facts = _verification.inspect(problem, **limits)
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    warnings, columns = facts.pop("warnings"), facts.pop("columns")
    for name, fact in facts.items():
        if fact is not None:
            shown = fact if isinstance(fact, str) else f"{fact:,}" if isinstance(fact, int) else f"{fact:.6g}"
            print(f"{name.replace('_', ' ').capitalize().replace('Ecmp', 'ECMP'):<20}{shown}")
    for line in (*_column_lines(columns), *warning_lines(warnings)):
        print(line)


def _column_lines(columns: list[dict[str, str]]) -> Iterator[str]:
    """Yield what became of each column, file by file."""
    for file in dict.fromkeys(column["file"] for column in columns):
        own = [column for column in columns if column["file"] == file]
        width = min(max(len(printable(column["heading"])) for column in own), 30)
        yield f"Columns of {printable(file)}"
        for column in own:
            fate = {USED: f"read as {column['name']}", UNUSED: "not used"}.get(column["role"], "not needed")
            yield f"  {printable(column['heading']):<{width}}  {fate}"


def report(result: Annotated[Path, Argument(metavar="DIR", help="A result folder.")]) -> None:
    """Write a result's report.html again."""
    from evenflow import _result

    with nothing_to_lose():
        print(f"Written: {_result.report(result)}")
