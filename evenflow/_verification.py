"""Checking the inputs, and a result against them, for Python callers and the command line."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from coordinator.objectives.checks import result as checks
from coordinator.objectives.checks.claims import amounts
from coordinator.objectives.checks.ecmp import with_policies_of
from coordinator.objectives.declaration import import_member
from coordinator.objectives.options import IGP
from coordinator.objectives.preparing import apply_igp_options, apply_path_options, on_igp
from coordinator.objectives.validation import option_value, takers_of
from evenflow._folders import documents_of, extras_of, study_files
from evenflow._options import LIMITS
from evenflow._problem import Problem, model_of
from evenflow._result import Result
from evenflow._studies import Study
from evenflow.studies import study_of
from evenflow.studies.declaration import Inputs, StudyKind
from evenflow.studies.estimate import ESTIMATE
from evenflow.studies.series import Steps, series_of
from flowmodel.errors import InputError, Location, as_path, flag
from flowmodel.flows.changes import apply_change
from flowmodel.formats.class_demands import classes_by_column
from flowmodel.formats.delays import read_delay_limits
from flowmodel.formats.read import check_demand
from flowmodel.formats.turns import read_turns
from flowmodel.formats.weights import with_weights
from flowmodel.model import problem as model
from flowmodel.model.roads import TIME_OPTIONS
from flowmodel.options import Values, check_names, given_in
from flowmodel.progress import phase
from flowmodel.results.folder import BREACHES, POLICIES, SUMMARY, WEIGHT
from flowmodel.results.loading import Damaged, Sheet, read_summary
from flowmodel.results.saving import write_files

COUNTED = ("counts", "totals")


@dataclass(frozen=True)
class Verification:
    """What `evenflow.verify` found. It counts as true if the result is valid."""

    valid: bool
    problems: list[str]
    """What is wrong, with the file and the line. Checking stops at the first problem."""
    unchecked: list[str] = field(default_factory=list)
    """The figures and tables that the routing does not determine, which were not worked out again."""

    def __bool__(self) -> bool:
        return self.valid


def inspect(problem: Problem, **limits: Any) -> dict[str, Any]:
    """Return what `evenflow inspect --json` prints. The limits are those of `verify`."""
    from flowmodel.graph.overview import overview
    from flowmodel.model.travel_times import complete_travel_times

    check_names(limits, LIMITS, "inspect")
    inputs = model_of(problem)
    roads = inputs.network.roads
    if (roads is not None and roads.states_times) or given_in(inputs.reading.options).keys() & TIME_OPTIONS:
        inputs = complete_travel_times(inputs)
    with phase("Finding which commodities have a path"):
        inputs, stretch = apply_igp_options(inputs, limits), option_value("max_stretch", limits)
        try:
            inputs = (
                inputs if inputs.reading.refusal or inputs.vehicles else read_delay_limits(inputs, stretch)
            )
        except InputError as error:  # Only some objectives read the limits.
            inputs = inputs.with_notes(str(error))
        inputs = apply_path_options(inputs, limits)
        if inputs.network.origin.turns or inputs.network.origin.movements:
            inputs = read_turns(inputs if inputs.reading.refusal else classes_by_column(inputs))
        return overview(inputs)


def verify(
    problem: Problem, result: Result | Study | Location, *, matrices: Any = None, **limits: Any
) -> Verification:
    """Check a Result, a Plan or a result folder against the problem, with none of the agents' code.

    Live changes come from the result. So do `k_paths`, `tunnels`, `max_hops`, `max_stretch`, `weights` and
    `policies`, unless they are given. A study of `matrices` needs the same ones here. An estimate is
    checked against `counts` and `totals` too, if they are given.
    """
    check_names(limits, (*LIMITS, *COUNTED), "verify")
    inputs = series_of(model_of(problem), matrices)
    if not isinstance(result, Result | Study):
        return _verify_folder(
            inputs, as_path(result, "result", "pass a Result, or the path of a result folder"), limits
        )
    with tempfile.TemporaryDirectory(prefix="evenflow-") as folder:
        write_files(result._outcome, Path(folder), documents_of(result._outcome.summary))
        found = _verify_folder(inputs, Path(folder), limits)
    return replace(found, problems=[text.replace(f"{folder}/", "") for text in found.problems])


def _verify_folder(series: Steps, folder: Path, limits: Values) -> Verification:
    try:
        return Verification(True, [], check_folder(series, folder, limits).unchecked)
    except Damaged as flaw:
        return Verification(False, [str(flaw)])


def check_folder(series: Steps, folder: Path, limits: Values) -> checks.Verified:
    """Raise Damaged unless the result is valid. A limit on paths that is not given comes from its summary."""
    summary, counted = read_summary(folder), {n: limits[n] for n in COUNTED if limits.get(n) is not None}
    limits = given_in({name: value for name, value in limits.items() if name not in COUNTED})
    if counted and study_of(summary) is not ESTIMATE:
        raise InputError(
            f"{folder} is no estimate, so it has no counts to check; evenflow report takes --counts"
        )
    needs_demand = checks.check_of(summary, folder).needs_demand
    if (study := study_of(summary)) is not None and study.check:
        return _check_study(study, series, folder, given_in(summary["settings"]), {**limits, **counted})
    problem = _own_matrix(summary, series)
    if needs_demand:
        check_demand(problem)
    settings, changes = given_in(summary["settings"]), summary.get("changes", [])
    names = ["max_hops"] if "tunnels" in limits else ["k_paths", "max_hops"]
    names += ["max_stretch"]
    stated = {name: settings[name] for name in names if name in settings and name not in limits}
    listed = bool(settings.get("tunnels")) and not limits.keys() & {"tunnels", "k_paths"}
    taken = [f"{flag(name)} {value}" for name, value in stated.items()]
    taken += (
        [f"--max-utilization {settings['max_utilization']}"]
        if settings.get("max_utilization", 1) != 1
        else []
    )
    taken += ["--shared-capacity"] * ("shared_capacity" in settings)
    taken += [f"live changes ({len(changes)})"] * bool(changes)
    taken += ["the tunnels, as paths.csv lists them (pass --tunnels to check that list too)"] * listed
    problem = _as_routed(problem, folder, settings, limits, taken)
    # Earlier releases read no limits on delay.
    reads_delays = "max_stretch" in summary["settings"] and summary["objective"] in takers_of("max_stretch")

    def adjust(problem: model.Problem) -> model.Problem:
        problem = (
            read_delay_limits(problem, option_value("max_stretch", limits | stated))
            if reads_delays
            else problem
        )
        problem = _apply_changes(apply_path_options(problem, limits | stated), changes, folder)
        if listed:
            tunnels = Sheet(folder, "paths.csv").paths(len(problem.demands), len(problem.network.ids))
            problem = replace(problem, tunnels=tunnels)
        return problem

    verified = checks.verify(problem, folder, adjust)
    tables = [name for name in (*study_files(summary), BREACHES) if name in extras_of(summary).files]
    unchecked = list(dict.fromkeys([*verified.unchecked, *tables]))
    return verified._replace(taken=[*taken, *verified.taken], unchecked=unchecked)


def _own_matrix(summary: Mapping[str, Any], series: Steps) -> model.Problem:
    """The folder of a series holds the result of the last step that was done."""
    totals = summary.get(str(summary.get("study")))
    steps = totals.get("steps") if isinstance(totals, dict) else None
    if summary.get("changes"):  # A live run began with the first, and its changes lead on from there.
        return series.first
    return series.problem(steps - 1) if isinstance(steps, int) and 0 < steps < len(series) else series.last


def _check_study(
    study: StudyKind, series: Steps, folder: Path, settings: Values, given: Values
) -> checks.Verified:
    taken = list[str]()
    inputs = Inputs(
        series,
        lambda problem: _as_routed(problem, folder, settings, given, taken),
        lambda problem: on_igp(apply_igp_options(problem, given)),
        given,
    )
    verified: checks.Verified = import_member(f"{study.package}.{study.check}")(inputs, folder)
    verified = verified._replace(taken=[*taken, *verified.taken])
    return verified._replace(unchecked=[*verified.unchecked, *[BREACHES] * (folder / BREACHES).exists()])


def _as_routed(
    problem: model.Problem, folder: Path, settings: Values, given: Values, taken: list[str]
) -> model.Problem:
    """Return the problem with the result's weights and policies, and add to `taken` those from its folder."""
    problem = apply_igp_options(problem, given)
    if "weights" in settings and "weights" not in given:
        weights = amounts(Sheet(folder, "links.csv"), WEIGHT)
        problem = with_weights(problem, weights) if len(weights) == len(problem.network.ids) else problem
        taken.append("the weights, as links.csv lists them (pass --weights to check them too)")
    if "policies" in settings and "policies" not in given:
        problem = with_policies_of(folder, problem)
        taken.append(f"the policies, as {POLICIES} lists them (pass --policies to check them too)")
    return on_igp(problem) if settings.get("routing") == IGP else problem


def _apply_changes(problem: model.Problem, changes: list[Mapping[str, Any]], folder: Path) -> model.Problem:
    try:
        for change in changes:
            problem = apply_change(problem, change)
    except (InputError, AttributeError, KeyError, TypeError, ValueError) as error:
        raise Damaged(f"{folder / SUMMARY}: a change does not fit the inputs: {error}") from None
    return problem
