"""`verify`, `inspect` and `report`."""

import json
import sys
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from evenflow.cli.options import CHECK_FAILED, AsJson, Inputs, Limits
from evenflow.report.wording import booking, figures_text, warning_lines
from flowmodel.errors import InputError, flag, printable

if TYPE_CHECKING:
    from flowmodel.model.problem import Problem


def verify(
    inputs: Inputs,
    limits: Limits,
    result: Annotated[Path, Option(metavar="DIR", help="The result folder.", show_default=False)],
    as_json: AsJson = False,
) -> None:
    """Check a result against the inputs, with none of the agents' code.

    An option that is left out is taken from the result's summary, and so are its live changes.
    """
    from coordinator.objectives.checks.result import verify as check
    from flowmodel.results import loading

    try:
        summary = loading.read_summary(result)
        problem, taken = _problem_of(inputs, limits, result, summary)
        figures = check(problem, result)._asdict()
    except loading.Damaged as flaw:
        if as_json:
            print(json.dumps({"valid": False, "reason": str(flaw)}))
        print(f"Not valid: {flaw}", file=sys.stderr)
        raise Exit(CHECK_FAILED) from None
    if as_json:
        print(json.dumps({"valid": True, **figures, **booking(summary), "taken_from_summary": taken}))
    else:
        print(f"Valid: {figures_text(summary | figures)}.")
        if taken:
            print(printable(f"Taken from the summary: {', '.join(taken)}."))


def _problem_of(
    inputs: Inputs, limits: Limits, result: Path, summary: Mapping[str, Any]
) -> tuple["Problem", list[str]]:
    """The problem that the result claims to solve, and what had to be taken on the summary's word."""
    from flowmodel.formats.read import ReadOptions, check_demand
    from flowmodel.results import folder, loading

    settings, changes = summary.get("settings"), summary.get("changes")
    if not isinstance(settings, dict) or not isinstance(changes, list):
        raise loading.Damaged(f"{result / folder.SUMMARY}: the settings or the changes are missing")
    given, taken = vars(inputs) | vars(limits), []
    listed = bool(settings.get("tunnels")) and limits.tunnels is None and limits.k_paths is None
    for name in (*(field.name for field in fields(ReadOptions)), "k_paths", "max_hops"):
        overruled = {"gravity": inputs.demands, "k_paths": limits.tunnels}.get(name) is not None
        if _absent(given[name]) and not _absent(settings.get(name)) and not overruled:
            given[name] = settings[name]
            taken.append(f"{flag(name)} {settings[name]}".removesuffix(" True"))
    problem = replace(inputs, **{field.name: given[field.name] for field in fields(ReadOptions)}).problem()
    if summary["objective"] != "admission":
        check_demand(problem)
    restrictions = given["k_paths"], given["tunnels"], given["max_hops"]
    if changes or restrictions != (None, None, None):
        from flowmodel.model.changes import apply_change
        from flowmodel.model.restrictions import restrict_paths

        problem = restrict_paths(problem, *restrictions)
        try:
            for change in changes:
                problem = apply_change(problem, change)
        except (InputError, KeyError, TypeError, ValueError) as error:
            raise loading.Damaged(
                f"{result / folder.SUMMARY}: a change does not fit the inputs: {error}"
            ) from None
        taken += [f"live changes ({len(changes)})"] * bool(changes)
    if summary["objective"] == "admission" and summary.get("log"):
        taken.append("any request that the inputs lack")
    if listed:
        paths = loading.Sheet(result, "paths.csv").paths(len(problem.demands), len(problem.network.ids))
        problem = replace(problem, tunnels=paths)
        taken.append("the tunnels, as paths.csv lists them (pass --tunnels to check that list too)")
    return problem, taken


def _absent(option: object) -> bool:
    return option is None or option is False


def inspect(inputs: Inputs, limits: Limits, as_json: AsJson = False) -> None:
    """Show what was read, and every assumption made."""
    from evenflow.cli.display import announce_compilation
    from flowmodel.model.overview import overview
    from flowmodel.model.restrictions import restrict_paths
    from flowmodel.model.travel_times import TIME_OPTIONS, complete_travel_times

    announce_compilation()
    problem = inputs.problem()
    roads = problem.network.roads
    if (roads is not None and roads.states_times) or any(
        vars(inputs)[name] is not None for name in TIME_OPTIONS
    ):
        problem = complete_travel_times(problem)
    facts = overview(restrict_paths(problem, limits.k_paths, limits.tunnels, limits.max_hops))
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    warnings = facts.pop("warnings")
    for name, fact in facts.items():
        if fact is not None:
            shown = fact if isinstance(fact, str) else f"{fact:,}" if isinstance(fact, int) else f"{fact:.6g}"
            print(f"{name.replace('_', ' ').capitalize().replace('Ecmp', 'ECMP'):<20}{shown}")
    for line in warning_lines(warnings):
        print(line)


def report(result: Annotated[Path, Argument(metavar="DIR", help="A result folder.")]) -> None:
    """Write a result's report.html again."""
    from evenflow.report import document
    from flowmodel.results import folder, loading, saving

    outcome = loading.load(result)
    try:
        page = document.report(outcome)
    except (KeyError, TypeError, ValueError) as error:
        raise loading.Damaged(f"{result}: the result is not whole ({error!r}); solve again") from None
    saving.save_report(result, page)
    print(f"Written: {result / folder.REPORT}")
