"""Solving a problem in this process, and launching it on Ray and Redis."""

import atexit
import math
import secrets
import threading
from collections.abc import Hashable, Mapping
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import Any, Self, Unpack

from coordinator.running.keeper import Keeper
from coordinator.running.session import Session
from evenflow._folders import save_outcome
from evenflow._notebook import html_table
from evenflow._options import Options, all_options, options_section
from evenflow._problem import Problem, read_demands
from evenflow._result import Answer, Result, Route
from evenflow._resuming import keeping_for
from evenflow._sessions import cluster_for, live_session, new_session
from flowmodel.errors import Location, quote, wrong_type
from flowmodel.formats.columns import classify_like
from flowmodel.quantities import quantity
from flowmodel.results.result import Outcome


def solve(problem: Problem, objective: str = "congestion", **options: Unpack[Options]) -> Result:
    """Route the problem with agents on threads. This prints nothing, and does not import Ray.

    Bad input raises InputError, as does an option that the rule does not take. A missed target raises
    nothing: check the result's `status`.
    """
    session = new_session(problem, objective, options, None, solving=True)
    session.start(watch=False)
    try:
        return Result(session.ending.result())
    finally:
        session.stop()
        if session.opened:  # Otherwise it is still compiling, and ends by itself once it has.
            session.ending.exception()


def launch(
    problem: Problem,
    objective: str | None = None,
    *,
    name: str | None = None,
    redis: str | None = None,
    ray: str | None = None,
    dashboard: int | None = None,
    out: Location | None = None,
    resume: Location | None = None,
    **options: Unpack[Options],
) -> "Run":
    """Start agents as Ray actors on a Redis board, and return while they start. They run until stopped.

    Without `redis`, a URL, an embedded server is started. Without `ray`, an address, the Ray that this
    process has started is used, or else a local one is started. `dashboard` is a port, or 0 for any.

    With `out`, the run keeps a checkpoint in that folder, and writes its result there when it ends.
    `resume` carries on from such a folder, with its objective and options wherever none are given.
    """
    cluster, keeping = cluster_for(name, redis, ray, dashboard), keeping_for(out, resume)
    session, address = live_session(problem, objective, options, cluster, keeping)
    if keeping is not None and session.keeper is not None:
        session.at_end(partial(_conclude, session.result, session.keeper, keeping.out))
    return Run(session, cluster.name, address)


for _function in (solve, launch):
    _function.__doc__ = (_function.__doc__ or "").rstrip(" ") + options_section(
        all_options(), with_objective=True
    )


class Run:
    """A live run. Use it in a `with` block, which stops it."""

    def __init__(self, _session: Session, _name: str, _dashboard: str | None = None) -> None:
        if not isinstance(_session, Session):
            raise wrong_type("the argument of Run", _session, "use evenflow.launch")
        self.name = _name
        self.dashboard = _dashboard
        """The live page's address, with the token that its controls need."""
        self._session = _session
        _session.start(watch=True)
        atexit.register(self._end)

    def wait(self, timeout: float | None = None) -> Result:
        """Return the result, once the run has recovered from every fault and converged again.

        If it stalls or reaches its time limit first, the result's status says so. TimeoutError is raised
        if there is no result within `timeout` seconds.
        """
        return Result(self._session.next_result(_seconds(timeout)))

    def status(self) -> dict[str, Any]:
        """Return what `evenflow status --json` prints."""
        return dict(self._session.answer({"command": "status"}))

    def kill(self, actor: int | str) -> None:
        """Send SIGKILL to the agent actor of that number, or to "monitor"."""
        self.inflict("kill", actor=actor)

    def pause(self, actor: int | str, seconds: float = 1.0) -> None:
        """Send SIGSTOP to an actor, and SIGCONT that much later."""
        self.inflict("pause", actor=actor, seconds=seconds)

    def set_capacity(self, link: str, capacity: float | None) -> None:
        """Change the link with that id. 0 takes it down, and None gives it the capacity it began with."""
        self.inflict("link", link=link, capacity=capacity)

    def set_demand(
        self, source: Hashable, target: Hashable, amount: float, class_name: str | int | None = None
    ) -> None:
        """Change a commodity, or add one. With 0 it leaves.

        `class_name` is its class or its priority, which is needed if the pair has several.
        """
        self.inflict("demand", source=source, target=target, amount=amount, **{"class": class_name})

    def set_demands(self, demands: Mapping[tuple[Any, Any], float] | Any) -> None:
        """Replace the whole traffic matrix, in any form that `from_networkx` takes."""
        first = self._session.publisher.original
        self._session.set_demands(classify_like(first, read_demands(demands, first.network)))

    def request(
        self,
        source: Hashable,
        target: Hashable,
        demand: float,
        benefit: float | None = None,
        *,
        start: float | None = None,
        end: float | None = None,
        machines: Mapping[str, float] | None = None,
        id: str | None = None,
    ) -> Answer:
        """Ask an admission run for capacity. A request sent again under its `id` gets the same answer."""
        cells: dict[str, Any] = {
            "source": source,
            "target": target,
            "demand": demand,
            "benefit": benefit,
            "start": start,
        }
        cells |= {"end": end, "machines": machines, "id": secrets.token_hex(8) if id is None else id}
        reply = self._session.answer({"command": "request", "request": cells})
        paths = [Route(tuple(p["nodes"]), tuple(p["links"]), p["flow"], p["split"]) for p in reply["paths"]]
        return Answer(
            reply["id"], reply["accepted"], paths, reply["reason"], reply["overbooking"], reply["beta"]
        )

    def inflict(self, kind: str, **fields: object) -> None:
        """Inflict any fault now. `kind` and the fields are those of a scenario file."""
        self._session.answer({"command": "fault", "fault": {"kind": kind, **fields}})

    def stop(self) -> Result:
        """End the run, clear away all that it started, and return its last result."""
        self._end()
        return Result(self._session.ending.result())

    def __repr__(self) -> str:
        return f"<evenflow.Run {quote(self.name)}: {self._describe()}>"

    def _repr_html_(self) -> str:
        """The dashboard's token is left out, because notebooks are shared."""
        settings, faults = self._session.settings, self._session.injector.log.counts
        rows = [
            ("State", self._describe()),
            ("Objective", f"{settings.tuning.objective} by {settings.tuning.rule}"),
            ("Actors", settings.slots),
            ("Faults", faults.total()),
        ]
        return html_table(f"evenflow.Run {quote(self.name)}", rows)

    def _describe(self) -> str:
        state, progress = self._session.state, self._session.progress
        return state if progress is None else f"{state}, {progress.describe()}"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, trace: object) -> None:
        if error is None:
            self.stop()
        else:
            self._end()

    def _end(self) -> None:
        atexit.unregister(self._end)
        self._session.stop()
        self._session.ending.exception()


def _conclude(result: Future[Outcome], keeper: Keeper, out: Path) -> None:
    """Write the result of a run that has ended, and bring its checkpoint up to that."""
    if result.exception() is not None:
        keeper.give_up()
        return
    try:
        save_outcome(result.result(), out)
    finally:
        keeper.conclude(result.result(), finished=False)


def _seconds(timeout: object) -> float | None:
    if isinstance(timeout, int | float) and not math.isnan(timeout):
        return None if timeout > threading.TIMEOUT_MAX else timeout
    return None if timeout is None else quantity(timeout, "timeout")
