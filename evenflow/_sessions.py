"""Making a session from a problem and options, on threads or on Ray."""

import secrets
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from coordinator.engines.engine import Engine
from coordinator.engines.threads import ThreadEngine
from coordinator.objectives import DEFAULT_OBJECTIVE
from coordinator.running.keeper import Keeper
from coordinator.running.session import Session
from evenflow._problem import Problem
from evenflow._resuming import Keeping, identity_of, resumed_options, resumed_settings
from evenflow._settings import validate_options
from flowmodel.errors import InputError, printable, quote, wrong_type
from flowmodel.graph.delays import breach_text, breaches_of
from flowmodel.model.problem import Problem as Model
from flowmodel.progress import log, phase
from flowmodel.results.checkpoint import Checkpoint

if TYPE_CHECKING:
    from evenflow.dashboard.server import Dashboard


class Cluster(NamedTuple):
    """Where a run on Ray lives."""

    name: str
    redis: str | None
    ray: str | None
    dashboard: int | None = None


def cluster_for(name: str | None, redis: str | None, ray: str | None, dashboard: int | None) -> Cluster:
    for argument, value, example in (
        ("name", name, "backbone"),
        ("redis", redis, "redis://127.0.0.1:6379"),
        ("ray", ray, "127.0.0.1:6379"),
    ):
        if not isinstance(value, str | None):
            raise wrong_type(argument, value, f'pass a str such as "{example}"')
    if name is not None and not (name and name.isprintable()):
        raise InputError(f"--name {quote(name)} cannot be typed again; use letters, digits or signs")
    return Cluster(name or f"run-{secrets.token_hex(3)}", redis, ray, dashboard)


def new_session(
    problem: Problem,
    objective: str | None,
    options: Mapping[str, Any],
    cluster: Cluster | None,
    keeping: Keeping | None = None,
    solving: bool = False,
) -> Session:
    """Make a session that is ready to start, on threads if there is no cluster.

    If it is only for `solving`, it will get no command and no live change. A resumed run takes the
    checkpoint's choices wherever it is given none.
    """
    if (resumed := keeping and keeping.resumed) is not None:
        objective, options = resumed.run["objective"], resumed_options(resumed, objective, options)
    objective = DEFAULT_OBJECTIVE if objective is None else objective
    with phase("Preparing the problem"):
        began = time.perf_counter()
        model, settings = validate_options(problem, objective, options, solving)
        _refuse_unfit(model, solving)
        read_seconds = problem._read_seconds + time.perf_counter() - began
        for text in settings.advice:
            log.warning(f"Warning: {text}")
        if keeping is None:
            return Session(engine_for(cluster), model, settings, read_seconds)
        identity = identity_of(problem._model, options, settings)
        if resumed is not None:
            settings = resumed_settings(resumed, identity, settings)
        engine = engine_for(cluster)
        engine.warnings += resumed.warnings if resumed else ()
        try:
            keeper = Keeper(Checkpoint(keeping.out, resumed), identity, resumed)
        except BaseException:
            engine.close()
            raise
        if (aside := keeper.checkpoint.moved_aside) is not None:
            log.warning(
                printable(f"Warning: an unfinished run's checkpoint is now {aside}, which --resume takes")
            )
        try:
            return Session(engine, model, settings, read_seconds, keeper)
        except BaseException:  # The session has closed the engine.
            keeper.give_up()
            raise


def _refuse_unfit(problem: Model, solving: bool) -> None:
    """Refuse what only a study takes. It reports a limit that no path meets, as one breach among others."""
    if problem.policies is not None and not solving:
        raise InputError(
            "--routing igp leaves agents nothing to do; use solve, failures, or replay without --live"
        )
    if problem.keeps_delay_limits and (late := breaches_of(problem)):
        assert problem.reading.listing is not None
        text = breach_text(late, problem.reading.delay_unit)
        raise InputError(
            printable(f"{problem.reading.listing.name}: {text}; raise max_delay, or leave it empty")
        )


def dashboard_for(cluster: Cluster | None) -> "Dashboard | None":
    """Start the run's dashboard, if it is to have one. The page shows the phases until it gets a session."""
    if cluster is None or cluster.dashboard is None:
        return None
    from evenflow.dashboard.server import Dashboard

    return Dashboard(cluster.dashboard, cluster.name)


def live_session(
    problem: Problem,
    objective: str | None,
    options: Mapping[str, Any],
    cluster: Cluster,
    keeping: Keeping | None = None,
) -> tuple[Session, str | None]:
    """Make a session on Ray, and return it with the address of its dashboard if it has one."""
    if (dashboard := dashboard_for(cluster)) is None:
        return new_session(problem, objective, options, cluster, keeping), None
    try:
        session = new_session(problem, objective, options, cluster, keeping)
    except BaseException:
        dashboard.close()
        raise
    dashboard.show(session, keeping.out if keeping else None)
    session.at_end(dashboard.close)
    return session, dashboard.url


def engine_for(cluster: Cluster | None) -> Engine:
    if cluster is None:
        return ThreadEngine()
    from coordinator.engines.ray.engine import RayEngine

    return RayEngine(cluster.name, cluster.redis, cluster.ray)
