"""Making a session from a problem and options, on threads or on Ray."""

import secrets
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from coordinator.engines.engine import Engine
from coordinator.engines.threads import ThreadEngine
from coordinator.session import Session
from evenflow._problem import Problem
from evenflow._settings import validate_options
from flowmodel.errors import InputError, quote, wrong_type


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
    problem: Problem, objective: str, options: Mapping[str, Any], cluster: Cluster | None
) -> Session:
    """Make a session that is ready to start, on threads if there is no cluster."""
    began = time.perf_counter()
    model, settings = validate_options(problem, objective, options)
    read_seconds = problem._read_seconds + time.perf_counter() - began
    return Session(_engine(cluster), model, settings, read_seconds)


def live_session(
    problem: Problem, objective: str, options: Mapping[str, Any], cluster: Cluster
) -> tuple[Session, str | None]:
    """Make a session on Ray, and return it with the address of its dashboard if it has one."""
    if cluster.dashboard is None:
        return new_session(problem, objective, options, cluster), None
    from evenflow.dashboard.server import Dashboard

    dashboard = Dashboard(cluster.dashboard)
    try:
        session = new_session(problem, objective, options, cluster)
    except BaseException:
        dashboard.close()
        raise
    dashboard.serve(session, cluster.name)
    return session, dashboard.url


def _engine(cluster: Cluster | None) -> Engine:
    if cluster is None:
        return ThreadEngine()
    from coordinator.engines.ray.engine import RayEngine

    return RayEngine(cluster.name, cluster.redis, cluster.ray)
