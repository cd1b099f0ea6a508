"""One run, from its start to its last result.

A thread of its own tends the run: it keeps the job on the board, supervises the actors, inflicts faults and
answers commands. Callers hand it work, so nothing here needs a lock. Other threads only read its attributes.
"""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import replace
from typing import Any, TypeVar

from agents.job import new_job
from billboard.board import BoardUnavailable, View
from billboard.codec import Record
from coordinator.callbacks import weakly
from coordinator.commands.inbox import Inbox
from coordinator.commands.task_queue import TaskQueue
from coordinator.engines.engine import Engine
from coordinator.faults.injector import FaultInjector
from coordinator.faults.live_changes import Made
from coordinator.objectives.publisher import create_publisher
from coordinator.running.convergence import ConvergenceCheck
from coordinator.running.keeper import Keeper
from coordinator.running.progress import Progress
from coordinator.running.stopwatch import Stopwatch
from coordinator.running.supervisor import Supervisor
from coordinator.scenario import fault_from
from coordinator.settings import Settings
from flowmodel.errors import InputError, pluralize
from flowmodel.flows.changes import matrix_change
from flowmodel.model.capacity_schedule import raised_capacities
from flowmodel.model.demands import Demands
from flowmodel.model.problem import Problem
from flowmodel.progress import phase, report_progress
from flowmodel.results.result import Outcome

T = TypeVar("T")

ASKING_TICK, BUSY_TICK, CALM_TICK = 0.003, 0.02, 0.1
UNHURRIED_SECONDS = 1.0
"""After this long, a run with no faults to time is tended at the longest tick, to spare the agents' cores."""
TICK_PER_SLOT = 0.0005
"""A tick takes longer the more actors there are, so ticks are at least this many seconds per actor apart."""
UNREACHED_SECONDS = 20.0
SETTLE_SECONDS = 10.0
"""A run that is cut off in the middle of a fault gets this long to recover before its result is taken."""


class Session:
    def __init__(
        self,
        engine: Engine,
        problem: Problem,
        settings: Settings,
        read_seconds: float,
        keeper: Keeper | None = None,
    ) -> None:
        """Take charge of the engine, and return without waiting for it."""
        self._stopwatch = Stopwatch(read_seconds, settings.earlier_seconds)
        self.result: Future[Outcome] = Future()
        """The last result, set as soon as it is made."""
        self.ending: Future[Outcome] = Future()
        """The same, set once everything is cleared away."""
        self._damaged_at = 0.0
        """When the board was last damaged, by its own clock. It is infinite until that clock is read."""
        self._engine, self.settings, self.keeper, tuning = engine, settings, keeper, settings.tuning
        with contextlib.ExitStack() as undo:
            undo.callback(engine.close)
            job = new_job(problem, tuning, settings.slots, settings.start, settings.schedule)
            self.publisher = create_publisher(engine.board, replace(job, edit_from=engine.edit_from))
            undo.callback(self.publisher.close)
            self.expected_memory = engine.expect(settings.slots, self.publisher.job_bytes)
            """The bytes that the run is expected to need on this machine, if that is known."""
            self.injector = FaultInjector(
                engine, self.publisher, settings, weakly(self._keep_changes), weakly(self._withdraw_figures)
            )
            self._convergence = ConvergenceCheck(
                engine, self.publisher, self.injector, settings, self._stopwatch
            )
            self.observer = self._convergence.observer
            if keeper is None or keeper.resumed is None:
                self.publisher.change(*raised_capacities(settings.schedule, problem.network))
            if keeper is not None:
                keeper.attach(self.publisher, self.injector, self.observer, self._stopwatch.solving)
            self._closing = undo.pop_all()
        self.supervisor, self._inbox = Supervisor(engine), Inbox(engine.board)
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
        return self._convergence.tracker.latest

    @property
    def opened(self) -> bool:
        """Whether the agents have been let begin."""
        return self._stopwatch.opened is not None

    @property
    def refused(self) -> bool:
        """Whether the server's refusals have ended the run."""
        return self._convergence.outage.hopeless

    @property
    def state(self) -> str:
        """One word for how the run is doing."""
        if self.ending.done():
            return "ended"
        if (progress := self.progress) is None or not self.opened:
            return "starting"
        return progress.state(self.injector.unhealed)

    def seconds(self) -> float:
        """Return the time since the agents could first route."""
        return self._stopwatch.solving()

    def start(self, watch: bool) -> None:
        """Start the run. Unless it is to `watch`, it stops by itself at its first result."""
        self._stop_when_done = not watch
        self._thread.start()

    def at_end(self, clear_away: Callable[[], object]) -> None:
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
            self.injector.changes.make(Made(matrix_change(self.publisher.job.problem, wanted)))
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

    def _keep_changes(self, stored: Mapping[str, Any]) -> None:
        if self.keeper is not None:
            self.keeper.keep_changes(stored)

    def _withdraw_figures(self) -> None:
        self._convergence.tracker.withdraw()
        self._damaged_at = math.inf

    def _run(self) -> None:
        try:
            with self._closing:
                try:
                    self.result.set_result(self._route())
                except BaseException as error:
                    self.result.set_exception(error)
                    raise
                self._inbox.linger()
        except BaseException as error:
            self.ending.set_exception(error)
        else:
            self.ending.set_result(self.result.result())

    def _route(self) -> Outcome:
        self._start_actors()
        while self._stopping is None:
            self._tend()
            self._run_next_task()
            self._check_limits()
        self._settle()
        with phase("Making the result"):
            return self._last or self._convergence.outcome(self._stopping)

    def _start_actors(self) -> None:
        with contextlib.suppress(BoardUnavailable):
            self.publisher.preview()
        self._engine.start(self.publisher.job.problem, self.settings, lambda: self._stopping is not None)
        self._launched, outage = time.monotonic(), self._convergence.outage
        with phase("Starting the actors"):
            while self._stopping is None:
                self._tend()
                if self.opened:
                    break
                if outage.too_long or outage.hopeless:
                    raise InputError(f"the run could not begin, as the board cannot be used: {outage.error}")
                running = [actor.running for actor in self._engine.actors.values()]
                task = f"Starting {pluralize(self.settings.slots, 'actor')} and the monitor"
                task = f"Waiting for the board ({outage.error})" if outage.error else task
                report_progress(task, sum(running) / len(running))
                self._run_next_task()

    def _settle(self) -> None:
        """Stop the faults and wait for the recovery, unless the user chose this moment to stop."""
        chosen = self._stopping == "stopped" and not self.settings.chaos
        if (
            self._last is not None
            or chosen
            or not self.opened
            or self._convergence.outage.too_long
            or self.refused
        ):
            return
        deadline = time.monotonic() + min(SETTLE_SECONDS, self.settings.most_settling)
        self.injector.cease(self.seconds())
        with phase("Letting the run recover from its last faults"):
            while self._last is None and time.monotonic() < deadline:
                if not (self.injector.unhealed or self.injector.changes.due(self.seconds())):
                    break
                self._tend()
                time.sleep(BUSY_TICK)

    def _tend(self) -> None:
        """Tend the run once."""
        try:
            self._engine.tend()
            self._tick()
        except BoardUnavailable as error:
            self._convergence.note_attempt(error)
        else:
            self._convergence.note_attempt(None)

    def _tick(self) -> None:
        view = self._engine.board.read(whole=self.publisher.reads_postings)
        live = self._engine.board.live()
        if self._damaged_at == math.inf:
            self._damaged_at = view.clock
        if not self.opened:
            self._open_when_ready(live)
        else:
            self.supervisor.look(live)
            self.injector.steps.follow(view)
            self.injector.act(self.seconds())
            self.injector.steps.tell(self._engine.board)
            self.publisher.keep(view)
            self._convergence.follow(self.supervisor.work())
            self.injector.note_recoveries(self.supervisor.alive, self.observer.recovered)
            if self._stop_when_done or self._waiting:
                self._hand_out_result(view)
            if self.keeper is not None and self._stopping is None:
                self.keeper.tend(self._engine.board)
        self._inbox.serve(self._answer)
        self.supervisor.check_trouble()

    def _open_when_ready(self, live: frozenset[int]) -> None:
        actors = self._engine.actors
        if not all(actor.running for actor in actors.values()):
            self._launched = time.monotonic()
        elif live.issuperset(actors) or time.monotonic() - self._launched > UNREACHED_SECONDS:
            if not live:
                unreached = "no actor can reach the board; give --redis an address that all nodes reach"
                raise InputError("; or else ".join([*self._engine.warnings, unreached]))
            self.supervisor.look(live)
            self.publisher.job.sort_groups()  # Once, and not in each thread that needs one.
            self.publisher.certifier.prepare()
            opening = time.monotonic()
            self.publisher.begin(self._stopwatch.earlier)
            if self.keeper is not None:
                self.keeper.restore_history(self._engine.board)
                self.injector.steps.tell(self._engine.board)
            self.publisher.open()
            self._stopwatch.opened = opening

    def _run_next_task(self) -> None:
        injector, done = self.injector, self.progress is not None and self.progress.done
        unhurried = self.seconds() > UNHURRIED_SECONDS and not (injector.lasting() or injector.chaos)
        calm = (done or (unhurried and not self.publisher.reads_postings)) and not injector.unhealed
        if self._stopping is None:
            tick = max(CALM_TICK if calm else BUSY_TICK, TICK_PER_SLOT * self.settings.slots)
            due = injector.next_due - self.seconds() if self.opened else tick
            self._tasks.run_next(due if 0 < due < tick else tick)

    def _check_limits(self) -> None:
        limit = self.settings.time_limit
        self._convergence.excuse_lack_of_progress()
        if limit is not None and self.seconds() - self._stopwatch.earlier >= limit:
            self._stopping = self._stopping or "time-limit"
        elif self.refused or (self._stop_when_done and self._convergence.stalled):
            self._stopping = self._stopping or "stalled"

    def _hand_out_result(self, view: View) -> None:
        if outcome := self._convergence.conclusion(
            view, self.supervisor.all_idle(view, self._damaged_at), self._stop_when_done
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
            if self.keeper is not None:
                self.keeper.keep_further()
            return self.publisher.request(request.get("request", {}))
        fault = fault_from(request.get("fault", {}))
        self.injector.check(fault)
        if not self.opened:
            return None
        if self._stopping is not None:
            raise InputError("the run is ending; launch another")
        self.injector.inflict(fault, self.seconds())
        self._convergence.renew()
        return self.injector.log.records[-1]

    def _status(self) -> Record:
        status: dict[str, Any] = {
            "objective": self.settings.tuning.objective,
            "state": "starting",
            "value": None,
            "bound": None,
            "gap": None,
            "routed_share": None,
            "age": None,
        }
        if self.opened:
            status["state"] = "converging"
            with contextlib.suppress(BoardUnavailable):
                status |= self.observer.status()
        return (
            status
            | dict(self.publisher.summary())
            | {"actors": self.supervisor.roster(), "faults": self.injector.log.records[-20:]}
            | {"trouble": str(self._convergence.outage.error or "") or None}
        )
