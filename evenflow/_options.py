"""The options that `solve` and `launch` share, and checking them against a problem."""

from dataclasses import replace
from pathlib import Path
from typing import TypedDict

from flowmodel.formats.weights import read_weights

from agents.job import Start
from billboard.codec import numbers
from coordinator.faults.scenario import read_scenario
from coordinator.objectives.congestion.rounding import rounding_from
from coordinator.settings import DEFAULT_GAPS, DEFAULT_TUNNELS, Settings, check_fit, slots_for, tuning_for
from evenflow._problem import Problem
from evenflow._result import Result, load
from flowmodel.errors import quote, suggestion
from flowmodel.flows.remap import remap_paths, remap_prices
from flowmodel.formats.parsing.numbers import positive, quantity
from flowmodel.formats.read import Location, check_demand
from flowmodel.formats.request_rows import add_requests, listed_requests
from flowmodel.model.capacity_schedule import STEADY, read_schedule
from flowmodel.model.problem import Problem as Model
from flowmodel.model.restrictions import restrict_paths
from flowmodel.model.travel_times import TIMED, complete_travel_times
from flowmodel.results.result import Outcome


class Options(TypedDict, total=False):
    rule: str | None
    gap: float | None
    time_limit: float | None
    seed: int
    actors: int | str | None
    k_paths: int | None
    tunnels: Location | None
    max_hops: int | None
    epsilon: float | None
    speed: float | None
    warm_start: Result | Location | None
    faults: Location | None
    chaos: float | None
    capacities: Location | None
    ticks: int | None
    delta: float | None
    price_of_anarchy: bool
    splits: str | None
    iterations: int | None
    unlimited: bool
    log: Location | None
    max_paths: int | None
    split_units: int | None


def checked(problem: Problem, objective: str, options: Options) -> tuple[Model, Settings]:
    for name in options.keys() - Options.__annotations__:
        raise TypeError(
            f"there is no option {quote(name)}; {suggestion(name, Options.__annotations__, 'see the docs')}"
        )
    tuning = tuning_for(objective, {**problem._model.read_options, **options})
    rounding = rounding_from(options.get("max_paths"), options.get("split_units"), options.get("gap"))
    if rounding is not None and tuning.rule == "descent":
        tuning = replace(tuning, gap=min(tuning.gap, DEFAULT_GAPS[objective]))
    tunnels, faults, limit, warm = (
        options.get("tunnels"),
        options.get("faults"),
        options.get("time_limit"),
        options.get("warm_start"),
    )
    k_paths, log = options.get("k_paths"), options.get("log")
    unchosen = tunnels is None and k_paths is None and problem._model.tunnels is None
    model = restrict_paths(
        _prepared(problem, objective),
        DEFAULT_TUNNELS if objective == "fair" and unchosen else k_paths,
        None if tunnels is None else Path(tunnels),
        options.get("max_hops"),
    )
    check_fit(tuning, model)
    capacities = options.get("capacities")
    earlier = None if warm is None else (warm if isinstance(warm, Result) else load(warm))._outcome
    settings = Settings(
        tuning,
        slots_for(options.get("actors"), tuning, model),
        None if limit is None else positive(limit, "--time-limit"),
        () if faults is None else tuple(read_scenario(Path(faults))),
        quantity(options.get("chaos") or 0, "--chaos"),
        None if earlier is None else _start_from(earlier, model),
        {
            "tunnels": None if tunnels is None else str(tunnels),
            "capacities": None if capacities is None else str(capacities),
        },
        STEADY if capacities is None else read_schedule(str(capacities), model, tuning.epsilon, tuning.seed),
        None if log is None else Path(log).absolute(),
        rounding,
    )
    return model, settings


def _start_from(earlier: Outcome, model: Model) -> Start:
    """Take up a result's paths and shared parameters. Its certificate serves as the first multipliers."""
    shared: dict[str, object] = {**numbers(earlier.summary.get("shared"))}
    if earlier.summary["objective"] == "congestion":
        shared["multipliers"] = remap_prices(earlier.price, earlier.problem.network, model.network)
    return Start(remap_paths(earlier.paths, earlier.problem, model), shared)


def _prepared(problem: Problem, objective: str) -> Model:
    """The problem with what the objective reads beyond capacities and demands."""
    model = problem._model
    if objective == "admission":
        requests, notes = listed_requests(model)
        return add_requests(replace(model, notes=tuple(notes)), requests)
    check_demand(model)
    return (
        complete_travel_times(model)
        if objective in TIMED
        else read_weights(model)
        if objective == "fair"
        else model
    )
