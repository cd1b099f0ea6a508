"""A session from a problem and options, on threads or on Ray."""

import secrets
import time
from typing import NamedTuple

from coordinator.engines.engine import Engine
from coordinator.engines.threads import ThreadEngine
from coordinator.session import Session
from evenflow._options import Options, checked
from evenflow._problem import Problem
from flowmodel.errors import InputError, quote


class Cluster(NamedTuple):
    """Where a run on Ray lives."""

    name: str
    redis: str | None
    ray: str | None
    dashboard: int | None = None


def cluster_for(name: str | None, redis: str | None, ray: str | None, dashboard: int | None) -> Cluster:
    if name is not None and not (name and name.isprintable()):
        raise InputError(f"--name {quote(name)} cannot be typed again; use letters, digits or signs")
    return Cluster(name or f"run-{secrets.token_hex(3)}", redis, ray, dashboard)


def new_session(problem: Problem, objective: str, options: Options, cluster: Cluster | None) -> Session:
    """A session that is ready to start, on threads if there is no cluster."""
    began = time.perf_counter()
    model, settings = checked(problem, objective, options)
    read_seconds = problem._read_seconds + time.perf_counter() - began
    return Session(_engine(cluster), model, settings, read_seconds)


def live_session(
    problem: Problem, objective: str, options: Options, cluster: Cluster
) -> tuple[Session, str | None]:
    """A session on Ray, and the address of its dashboard if it has one."""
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
