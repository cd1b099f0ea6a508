"""The options that `solve` and `launch` share, and a session made from them."""

import secrets
import time
from pathlib import Path
from typing import NamedTuple, TypedDict

from agents.job import Start
from billboard.codec import Record
from coordinator.engine import Engine
from coordinator.faults import read_scenario
from coordinator.on_threads import ThreadEngine
from coordinator.session import Session
from coordinator.settings import Settings, check_fit, slots_for, tuning_for
from evenflow._problem import Problem
from evenflow._result import Result, load
from flowmodel.carry import carried_over
from flowmodel.changes import restricted
from flowmodel.errors import InputError, quoted, suggestion
from flowmodel.formats.read import Location
from flowmodel.formats.text import positive, quantity
from flowmodel.result import Outcome
from flowmodel.timing import TIMED, timed
from flowmodel.weather import STEADY, weather_from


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


class Cluster(NamedTuple):
    """Where a run on Ray lives."""

    name: str
    redis: str | None
    ray: str | None


def cluster_for(name: str | None, redis: str | None, ray: str | None) -> Cluster:
    if name is not None and not (name and name.isprintable()):
        raise InputError(f"--name {quoted(name)} cannot be typed again; use letters, digits or signs")
    return Cluster(name or f"run-{secrets.token_hex(3)}", redis, ray)


def new_session(problem: Problem, objective: str, options: Options, cluster: Cluster | None) -> Session:
    """A session that is ready to start, on threads if there is no cluster."""
    for name in options.keys() - Options.__annotations__:
        raise TypeError(
            f"there is no option {quoted(name)}; {suggestion(name, Options.__annotations__, 'see the docs')}"
        )
    began = time.perf_counter()
    tuning = tuning_for(objective, {**problem._model.shaping, **options})
    tunnels, faults, limit, warm = (
        options.get("tunnels"),
        options.get("faults"),
        options.get("time_limit"),
        options.get("warm_start"),
    )
    model = restricted(
        timed(problem._model) if objective in TIMED else problem._model,
        options.get("k_paths"),
        None if tunnels is None else Path(tunnels),
        options.get("max_hops"),
    )
    check_fit(tuning, model)
    capacities = options.get("capacities")
    earlier = None if warm is None else (warm if isinstance(warm, Result) else load(warm))._outcome
    settings = Settings(
        tuning,
        slots_for(options.get("actors"), len(model.network.nodes if tuning.by_router else model.demands)),
        None if limit is None else positive(limit, "--time-limit"),
        () if faults is None else tuple(read_scenario(Path(faults))),
        quantity(options.get("chaos") or 0, "--chaos"),
        None
        if earlier is None
        else Start(carried_over(earlier.paths, earlier.problem, model), _shared(earlier)),
        {
            "tunnels": None if tunnels is None else str(tunnels),
            "capacities": None if capacities is None else str(capacities),
        },
        STEADY if capacities is None else weather_from(str(capacities), model, tuning.epsilon, tuning.seed),
    )
    read_seconds = problem._read_seconds + time.perf_counter() - began
    return Session(_engine(cluster), model, settings, read_seconds)


def _shared(earlier: Outcome) -> Record:
    shared = earlier.summary.get("shared")
    return (
        {key: value for key, value in shared.items() if isinstance(value, float)}
        if isinstance(shared, dict)
        else {}
    )


def _engine(cluster: Cluster | None) -> Engine:
    if cluster is None:
        return ThreadEngine()
    from coordinator.on_ray.engine import RayEngine

    return RayEngine(*cluster)
