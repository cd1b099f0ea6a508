"""From a user's problem and options to what a run needs."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from agents.job import Start
from agents.own.function import load_own_rule
from agents.tuning import Tuning
from billboard.codec import numbers
from coordinator.objectives import OBJECTIVES
from coordinator.objectives.declaration import OWN_RULE, import_member, rule_kind
from coordinator.objectives.preparing import prepare_problem
from coordinator.objectives.validation import tuning_for
from coordinator.scenario import Fault, fault_from, read_scenario
from coordinator.settings import Settings, slots_for
from evenflow._base_costs import with_elasticity
from evenflow._options import RunOptions, all_options
from evenflow._problem import model_of
from evenflow._result import Result, load
from flowmodel.errors import as_path, wrong_type
from flowmodel.flows.remap import remap_paths, remap_prices
from flowmodel.formats.policies import policies_in
from flowmodel.model.problem import Problem
from flowmodel.options import check_names, declared_in, validate_values
from flowmodel.progress import phase
from flowmodel.results.folder import POLICIES
from flowmodel.results.result import Outcome


def validate_options(
    problem: object, objective: str, options: Mapping[str, Any], solving: bool = False
) -> tuple[Problem, Settings]:
    """Return the problem as the objective needs it, and the settings of a run or else of `solve`."""
    model = model_of(problem)
    check_names(options, all_options(), "solve")
    rule = options.get("rule")
    is_own = callable(rule) or (isinstance(rule, str) and rule_kind(rule) == OWN_RULE)
    tuning = tuning_for(
        objective, **{**model.reading.options, **options, "rule": OWN_RULE if is_own else rule}
    )
    if own := load_own_rule(options["rule"]) if is_own else None:
        tuning = replace(tuning, rule=own.name)
    values = validate_values(declared_in(RunOptions), options)
    with phase("Preparing the problem"):
        model, tuning, schedule = prepare_problem(model, tuning)
    if elasticity := tuning.options["elasticity"]:
        model = with_elasticity(
            model, elasticity, _outcome_of(options["base"], "base"), tuning.options["base"]
        )
    scenario = () if values["faults"] is None else tuple(_scenario_from(values["faults"]))
    asynchronous = (
        tuning.options["staleness"] or tuning.options["activity"] < 1 or tuning.options["drift"] > 1
    )
    undisturbed = not (scenario or values["chaos"] or tuning.options["pace"] or asynchronous)
    may_be_solo = solving and undisturbed and not own and OBJECTIVES[tuning.objective].rules[tuning.rule].solo
    slots = slots_for(values["actors"] or (1 if may_be_solo else None), tuning, model)
    settings = Settings(
        tuning,
        slots,
        values["time_limit"],
        scenario,
        values["chaos"],
        None if values["warm_start"] is None else _start_from(values["warm_start"], model, objective),
        schedule,
        own_rule=own,
        sources={name: _source_of(values[name]) for name in ("faults", "warm_start")},
        solo=may_be_solo and slots == slots_for(1, tuning, model),
        advice=tuple(_advice(model, tuning, slots)),
    )
    return model, settings


def _advice(model: Problem, tuning: Tuning, slots: int) -> Iterator[str]:
    spec = OBJECTIVES[tuning.objective].all_rules[rule_kind(tuning.rule)]
    if spec.advice is not None and (text := import_member(spec.advice)(model, tuning)):
        yield text
    if slots == 1 and (tuning.options["staleness"] or tuning.options["drift"] > 1):
        yield "--staleness and --drift do nothing with one actor; give more --actors"


def _source_of(value: object) -> str | None:
    if isinstance(value, str | os.PathLike):
        return Path(value).name
    return None if value is None else "given in Python"


def _scenario_from(faults: object) -> list[Fault]:
    if not isinstance(faults, list | tuple):
        return read_scenario(as_path(faults, "faults", "pass a list of dicts, or the path of a TOML file"))
    for at, fields in enumerate(faults):
        if not isinstance(fields, Mapping):
            raise wrong_type(f"faults[{at}]", fields, 'pass a dict such as {"kind": "kill", "at": 1}')
    return [fault_from(fields, f"faults[{at}]") for at, fields in enumerate(faults)]


def _outcome_of(result: object, option: str) -> Outcome:
    if not isinstance(result, Result):
        result = load(as_path(result, option, "pass a Result, or the path of a result folder"))
    return result._outcome


def _start_from(result: object, model: Problem, objective: str) -> Start:
    """Take up a result's paths and shared parameters. Its certificate serves as the first multipliers."""
    earlier = _outcome_of(result, "warm_start")
    shared: dict[str, object] = {**numbers(earlier.summary.get("shared"))}
    if earlier.summary["objective"] == objective:
        shared["multipliers"] = remap_prices(earlier.price, earlier.problem.network, model.network)
    policies = policies_in(earlier.tables.get(POLICIES), model.network)
    return Start(remap_paths(earlier.paths, earlier.problem, model), shared, policies)
