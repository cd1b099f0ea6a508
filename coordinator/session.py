"""One run, from its start to its last result.

A thread of its own tends the run: it keeps the job on the board, supervises the actors, inflicts faults and
answers commands. Callers hand it work, so nothing here needs a lock. Other threads only read its attributes.
"""

import contextlib
import threading
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, TypeVar

from agents.job import new_job
from billboard.board import BoardUnavailable, View
from billboard.codec import Record
from coordinator.commands.inbox import Inbox
from coordinator.commands.task_queue import TaskQueue
from coordinator.engines.engine import Engine
from coordinator.faults.injector import FaultInjector
from coordinator.faults.scenario import fault_from
from coordinator.monitoring.convergence import ConvergenceCheck, Progress
from coordinator.publisher import create_publisher
from coordinator.settings import Settings
from coordinator.stopwatch import Stopwatch
from coordinator.supervisor import Supervisor
from flowmodel.errors import InputError
from flowmodel.model.capacity_schedule import raised_capacities
from flowmodel.model.changes import matrix_change
from flowmodel.model.problem import Demands, Problem
from flowmodel.results.result import Outcome

T = TypeVar("T")

ASKING_TICK, BUSY_TICK, CALM_TICK = 0.003, 0.02, 0.1
UNREACHED_SECONDS = 20.0


class Session:
    def __init__(self, engine: Engine, problem: Problem, settings: Settings, read_seconds: float) -> None:
        """Take charge of the engine, and return without waiting for it."""
        self._stopwatch = Stopwatch(read_seconds)
        self.ending: Future[Outcome] = Future()
        """The last result, set once the run has been stopped and everything is cleared away."""
        self._engine, self.settings = engine, settings
        with contextlib.ExitStack() as undo:
            undo.callback(engine.close)
            job = new_job(problem, settings.tuning, settings.slots, settings.start, settings.schedule)
            self.publisher = create_publisher(engine.board, job)
            undo.callback(self.publisher.close)
            for change in raised_capacities(settings.schedule, problem.network):
                self.publisher.change(change)
            self.injector = FaultInjector(
                engine, self.publisher, settings.scenario, settings.chaos, settings.tuning.seed
            )
            self._closing = undo.pop_all()
        self.supervisor, self._inbox = Supervisor(engine), Inbox(engine.board)
        self._convergence = ConvergenceCheck(engine, self.publisher, self.injector, settings, self._stopwatch)
        self._tasks = TaskQueue()
        self._waiting: list[Future[Outcome]] = []
        self._launched = 0.0
        self._stopping: str | None = None
        self._last: Outcome | None = None
        self._stop_when_done = False
        self.board = engine.board
        self._thread = threading.Thread(target=self._run, name="evenflow-coordinator", daemon=True)

    @property
    def progress(self) -> Progress | None:
        return self._convergence.progress

    @property
    def state(self) -> str:
        """One word for how the run is doing."""
        if self.ending.done():
            return "ended"
        if (progress := self.progress) is None:
            return "starting"
        return "healing" if self.injector.unhealed else "converged" if progress.done else "converging"

    def seconds(self) -> float:
        """Return the time since the agents could first route."""
        return self._stopwatch.solving()

    def start(self, watch: bool) -> None:
        """Start the run. Unless it is to `watch`, it stops by itself at its first result."""
        self._stop_when_done = not watch
        self._thread.start()

    def at_end(self, clear_away: Callable[[], None]) -> None:
        """Register, before `start`, a function to call when the run ends and before the engine closes."""
        self._closing.callback(clear_away)

    def stop(self) -> None:
        """Ask the run to end. This is safe in a signal handler."""
        self._stopping = self._stopping or "stopped"
        self._tasks.wake()

    def next_result(self, timeout: float | None) -> Outcome:
        """Return the result once the run has converged on the problem as it is, or can do no more."""
        future = Future[Outcome]()
        self._tasks.submit(lambda: self._waiting.append(future))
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
            self.publisher.change(matrix_change(self.publisher.job.problem, wanted))
            self._convergence.renew()

        self._call(change)

    def _call(self, work: Callable[[], T]) -> T:
        future = self._tasks.submit(work)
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
                    self._convergence.outage.note(reached=self._try_tick())
                    self._run_next_task()
                    self._check_limits()
                outcome = self._last or self._convergence.outcome(self._stopping)
                self._inbox.linger()
        except BaseException as error:
            self.ending.set_exception(error)
        else:
            self.ending.set_result(outcome)

    def _try_tick(self) -> bool:
        """Tend the run once, and return whether the board could be reached."""
        try:
            self._tick()
        except BoardUnavailable:
            return False
        return True

    def _tick(self) -> None:
        view = self._engine.board.read()
        if self._stopwatch.opened is None:
            self._open_when_ready(view)
        else:
            self.supervisor.look(view)
            self.injector.act(self.seconds())
            self.publisher.keep(view)
            self._convergence.follow(self.supervisor.work())
            self.injector.note_recoveries(self.supervisor.alive, self._convergence.observer.recovered)
            if self._stop_when_done or self._waiting:
                self._hand_out_result(view)
        self._inbox.serve(self._answer)

    def _open_when_ready(self, view: View) -> None:
        actors = self._engine.actors
        if not all(actor.running for actor in actors.values()):
            self._launched = time.monotonic()
        elif view.live.issuperset(actors) or time.monotonic() - self._launched > UNREACHED_SECONDS:
            if not view.live:
                raise InputError("no actor can reach the board; give --redis an address that all nodes reach")
            self.supervisor.look(view)
            self.publisher.job.sort_groups()  # Once, and not in each thread that needs one.
            opening = time.monotonic()
            self.publisher.open()
            self._stopwatch.opened = opening

    def _run_next_task(self) -> None:
        calm = self.progress is not None and self.progress.done and not self.injector.unhealed
        if self._stopping is None:
            self._tasks.run_next(CALM_TICK if calm else BUSY_TICK)

    def _check_limits(self) -> None:
        limit = self.settings.time_limit
        self._convergence.excuse_lack_of_progress()
        if limit is not None and self.seconds() >= limit:
            self._stopping = self._stopping or "time-limit"
        elif self._stop_when_done and self._convergence.stalled:
            self._stopping = self._stopping or "stalled"

    def _hand_out_result(self, view: View) -> None:
        if outcome := self._convergence.conclusion(
            view, self.supervisor.all_idle(view), self._stop_when_done
        ):
            for future in self._waiting:
                future.set_result(outcome)
            self._waiting.clear()
            if self._stop_when_done:
                self._last, self._stopping = outcome, "done"

    def _answer(self, request: Record) -> Record | None:
        """Carry out a command and return the reply, or return None if the command must wait."""
        if request.get("command") == "status":
            return self._status()
        if request.get("command") == "stop":
            self.stop()
            return {"stopping": True}
        if request.get("command") == "request":
            self._convergence.renew()
            return self.publisher.request(request.get("request", {}))
        fault = fault_from(request.get("fault", {}))
        self.injector.check(fault)
        if self._stopwatch.opened is None:
            return None
        self.injector.inflict(fault, self.seconds())
        self._convergence.renew()
        return self.injector.records[-1]

    def _status(self) -> Record:
        status: dict[str, Any] = {
            "objective": self.settings.tuning.objective,
            "state": "starting",
            "value": None,
            "bound": None,
            "gap": None,
            "age": None,
        }
        if self._stopwatch.opened is not None:
            status["state"] = "converging"
            with contextlib.suppress(BoardUnavailable):
                status |= self._convergence.observer.status()
        return (
            status
            | dict(self.publisher.summary())
            | {"actors": self.supervisor.roster(), "faults": self.injector.records[-20:]}
        )
