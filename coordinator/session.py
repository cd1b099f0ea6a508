"""One run, from its start to its last result.

A thread of its own tends the run: it keeps the job on the board, supervises the actors, inflicts faults and
answers commands. Callers hand it work, so nothing here needs a lock. Other threads only read its attributes.
"""

import contextlib
import queue
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, NamedTuple, TypeVar

from agents.job import Job, new_job
from billboard.board import Board, BoardUnavailable, View
from billboard.codec import Record
from coordinator.deployable import deployable
from coordinator.engine import Engine
from coordinator.faults import fault_from
from coordinator.inbox import Inbox
from coordinator.judges import Finding
from coordinator.observer import Observer
from coordinator.patience import Patience
from coordinator.saboteur import Saboteur
from coordinator.settings import Settings
from coordinator.stage import Stage
from coordinator.summary import outcome_of
from coordinator.supervisor import Supervisor
from flowmodel.changes import matrix_change
from flowmodel.errors import InputError
from flowmodel.problem import Demands, Problem
from flowmodel.result import Outcome
from flowmodel.weather import raised_capacities

T = TypeVar("T")

ASKING_TICK, BUSY_TICK, CALM_TICK = 0.003, 0.02, 0.1
UNREACHED_SECONDS = 20.0
FAREWELL_SECONDS = 1.0


class Progress(NamedTuple):
    """The monitor's latest word, for a display."""

    objective: str
    seconds: float
    value: float
    bound: float | None
    gap: float
    done: bool
    headline: Mapping[str, float]


class Session:
    def __init__(self, engine: Engine, problem: Problem, settings: Settings, read_seconds: float) -> None:
        """Takes charge of the engine, and returns without waiting for it."""
        self._created = time.monotonic()
        self.progress: Progress | None = None
        self.ending: Future[Outcome] = Future()
        """The last result, set once the run has been stopped and everything is cleared away."""
        self._engine, self.settings, self._read_seconds = engine, settings, read_seconds
        with contextlib.ExitStack() as undo:
            undo.callback(engine.close)
            job = new_job(problem, settings.tuning, settings.slots, settings.start, settings.weather)
            self.stage = _stage_for(engine.board, job, settings)
            undo.callback(self.stage.close)
            for change in raised_capacities(settings.weather, problem.network):
                self.stage.change(change)
            self.saboteur = Saboteur(
                engine, self.stage, settings.scenario, settings.chaos, settings.tuning.seed
            )
            self._closing = undo.pop_all()
        self.supervisor, self._inbox = Supervisor(engine), Inbox(engine.board)
        self._observer, self._patience = Observer(engine, self.stage), Patience()
        self._calls: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = queue.SimpleQueue()
        self._waiting: list[Future[Outcome]] = []
        self._opened: float | None = None
        self._launched = 0.0
        self._stopping: str | None = None
        self._last: Outcome | None = None
        self._stop_when_done = False
        self.board = engine.board
        self._thread = threading.Thread(target=self._run, name="evenflow-coordinator", daemon=True)

    def start(self, watch: bool) -> None:
        """Unless it is to `watch`, the run stops by itself at its first result."""
        self._stop_when_done = not watch
        self._thread.start()

    def at_end(self, clear_away: Callable[[], None]) -> None:
        """Call this when the run ends, before the engine closes. Only before `start`."""
        self._closing.callback(clear_away)

    def stop(self) -> None:
        """Ask the run to end. Safe in a signal handler."""
        self._stopping = self._stopping or "stopped"
        self._calls.put(None)

    def next_result(self, timeout: float | None) -> Outcome:
        """The result once the run has converged on the problem as it is, or can do no more."""
        future = Future[Outcome]()
        self._calls.put((lambda: self._waiting.append(future), Future()))
        if not wait([future, self.ending], timeout, FIRST_COMPLETED).done:
            raise TimeoutError(f"the run has not converged within {timeout} s")
        return (future if future.done() else self.ending).result()

    def answer(self, request: Record) -> Record:
        """Carry out a command, as if from another shell."""
        while (reply := self._call(lambda: self._answer(request))) is None:
            time.sleep(ASKING_TICK)
        return reply

    def set_demands(self, wanted: Demands) -> None:
        """Replace the whole traffic matrix. It is a live change, but is not recorded as a fault."""

        def change() -> None:
            self.stage.change(matrix_change(self.stage.job.problem, wanted))
            self._patience.renew()

        self._call(change)

    def _call(self, work: Callable[[], T]) -> T:
        future = Future[T]()
        self._calls.put((work, future))
        either: list[Future[Any]] = [future, self.ending]
        wait(either, return_when=FIRST_COMPLETED)
        if not future.done():
            self.ending.result()
            raise InputError("the run has ended; launch another")
        return future.result()

    def _run(self) -> None:
        try:
            with self._closing:
                self._engine.start(self.settings.slots, self.settings.tuning)
                self._launched = time.monotonic()
                while self._stopping is None:
                    self._engine.tend()
                    with contextlib.suppress(BoardUnavailable):
                        self._tick()
                    self._take_calls()
                    self._mind_the_time()
                outcome = self._last or self._outcome(self._stopping)
                self._let_asker_read()
        except BaseException as error:
            self.ending.set_exception(error)
        else:
            self.ending.set_result(outcome)

    def _tick(self) -> None:
        view = self._engine.board.read()
        if self._opened is None:
            self._open_when_ready(view)
        else:
            self.supervisor.look(view)
            self.saboteur.act(self.seconds())
            self.stage.keep(view)
            self._follow_report()
            self.saboteur.heal(self.supervisor.alive, self._observer.recovered)
            if self._stop_when_done or self._waiting:
                self._conclude(view)
        self._inbox.serve(self._answer)

    def _open_when_ready(self, view: View) -> None:
        actors = self._engine.actors
        if not all(actor.running for actor in actors.values()):
            self._launched = time.monotonic()
        elif view.live.issuperset(actors) or time.monotonic() - self._launched > UNREACHED_SECONDS:
            if not view.live:
                raise InputError("no actor can reach the board; give --redis an address that all nodes reach")
            self.supervisor.look(view)
            self.stage.open(self._engine.board.read().clock)
            self._opened = time.monotonic()

    def _take_calls(self) -> None:
        calm = self.progress is not None and self.progress.done and not self.saboteur.unhealed
        with contextlib.suppress(queue.Empty):
            if self._stopping is None and (call := self._calls.get(timeout=CALM_TICK if calm else BUSY_TICK)):
                work, future = call
                try:
                    future.set_result(work())
                except InputError as error:
                    future.set_exception(error)

    def _mind_the_time(self) -> None:
        limit = self.settings.time_limit
        if limit is not None and self.seconds() >= limit:
            self._stopping = self._stopping or "time-limit"
        elif self._opened is None or self.saboteur.lasting() or self.settings.tuning.rule == "exact":
            self._patience.renew()  # The gap of `exact` says nothing of its progress.
        elif self._stop_when_done and self._patience.exhausted:
            self._stopping = self._stopping or "stalled"

    def seconds(self) -> float:
        """Since the agents could first route."""
        return 0.0 if self._opened is None else time.monotonic() - self._opened

    def _follow_report(self) -> None:
        self._observer.listen()
        report, tuning = self._observer.report, self.settings.tuning
        if report.get("complete"):
            figures = report["value"], report["bound"], report["gap"]
            self.progress = Progress(
                tuning.objective, self.seconds(), *figures, bool(report["done_at"]), report["headline"]
            )
            self._patience.note(report["gap"])
            if report["gap"] <= tuning.gap:
                self._patience.renew()

    def _conclude(self, view: View) -> None:
        """Hand out a result, if there is one to hand out."""
        report = self._observer.report
        at_rest = (
            report.get("complete") and report["version"] == view.version and self.supervisor.all_idle(view)
        )
        spent = self._patience.exhausted or report.get("hopeless") or at_rest
        if self._stop_when_done and (spent or report.get("done_at")):
            self.saboteur.chaos = 0.0
        if report.get("done_at"):
            if not self.saboteur.finished or not (finding := self._observer.best()).holds:
                return
        elif spent and not self.saboteur.lasting():
            finding = self._observer.best()
        else:
            return
        outcome = self._outcome("stalled", finding)
        for future in self._waiting:
            future.set_result(outcome)
        self._waiting.clear()
        if self._stop_when_done:
            self._last, self._stopping = outcome, "done"

    def _outcome(self, otherwise: str, finding: Finding | None = None) -> Outcome:
        """`otherwise` is the status if the certificate falls short."""
        observer, job = self._observer, self.stage.job
        finding, solved = self.stage.concluded(finding or observer.best()), self.seconds()
        observer.back_up()
        observer.history.add(solved, finding, job.revision)
        if finding.holds and observer.report.get("done_at"):
            solved = observer.report["done_at"] - job.began
        start = (self._opened or time.monotonic()) - self._created
        total = self._read_seconds + time.monotonic() - self._created
        run = {
            "engine": self._engine.name,
            "status": "converged" if finding.holds else otherwise,
            "seconds": {"read": self._read_seconds, "start": start, "solve": solved, "total": total},
            "faults": [dict(record) for record in self.saboteur.records],
            "warnings": self._engine.warnings,
            "more": {"changes": list(self.stage.changes), **self.stage.summary()},
        }
        outcome = outcome_of(self.stage.judge, self.settings, finding, observer.history.columns(), run)
        return outcome if self.settings.rounding is None else deployable(outcome, job, self.settings.rounding)

    def _answer(self, request: Record) -> Record | None:
        """None if it must wait until the run has started."""
        if request.get("command") == "status":
            return self._status()
        if request.get("command") == "stop":
            self.stop()
            return {"stopping": True}
        if request.get("command") == "request":
            self._patience.renew()
            return self.stage.request(request.get("request", {}))
        fault = fault_from(request.get("fault", {}))
        self.saboteur.check(fault)
        if self._opened is None:
            return None
        self.saboteur.inflict(fault, self.seconds())
        self._patience.renew()
        self.progress = self.progress and self.progress._replace(done=False)
        return self.saboteur.records[-1]

    def _status(self) -> Record:
        status: dict[str, Any] = {
            "objective": self.settings.tuning.objective,
            "state": "starting",
            "value": None,
            "bound": None,
            "gap": None,
            "age": None,
        }
        if self._opened is not None:
            status["state"] = "converging"
            with contextlib.suppress(BoardUnavailable):
                status |= self._observer.status()
        return (
            status
            | dict(self.stage.summary())
            | {"actors": self.supervisor.roster(), "faults": self.saboteur.records[-20:]}
        )

    def _let_asker_read(self) -> None:
        """The answer to `stop` is on a board that is about to go."""
        deadline = time.monotonic() + FAREWELL_SECONDS
        with contextlib.suppress(BoardUnavailable):
            while self._inbox.unread() and time.monotonic() < deadline:
                time.sleep(BUSY_TICK)


def _stage_for(board: Board, job: Job, settings: Settings) -> Stage:
    if job.problem.requests is None:
        return Stage(board, job)
    from coordinator.desk import Desk

    return Desk(board, job, settings.log)
