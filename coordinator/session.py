"""One run, from its start to its last result.

A thread of its own tends the run: it keeps the job on the board, supervises the actors, inflicts faults and
answers commands. Callers hand it work, so nothing here needs a lock.
"""

import contextlib
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, NamedTuple, TypeVar

from agents.job import new_job
from billboard.board import MONITOR, BoardUnavailable, View
from billboard.codec import Record, unseal
from coordinator.engine import Engine
from coordinator.faults import Fault, fault_from
from coordinator.history import History
from coordinator.inbox import Inbox
from coordinator.judges import Finding
from coordinator.saboteur import Saboteur
from coordinator.settings import Settings
from coordinator.stage import Stage
from coordinator.summary import finite, outcome_of
from coordinator.supervisor import Supervisor
from flowmodel.errors import InputError
from flowmodel.problem import Problem
from flowmodel.result import Outcome
from flowmodel.weather import raised_capacities

T = TypeVar("T")

BUSY_TICK, CALM_TICK = 0.02, 0.1
BACKUP_SECONDS = 2.0
"""How often the history is copied from the board, against the loss of board and monitor together."""
SILENT_SECONDS = 2.0
"""With no report for this long, the coordinator finds certificates itself when it is asked for one."""
STALL_SECONDS, PROGRESS = 30.0, 1e-4
"""A run has stalled once its gap has not shrunk by this share for this long, or as long as it took so far."""
UNSETTLED_SECONDS = 10.0
"""A certificate that has held this long counts as a recovery even if some agent is still polishing."""
UNREACHED_SECONDS = 20.0
FAREWELL_SECONDS = 1.0

_BLANK = View(b"", b"", b"", {}, frozenset(), 0, b"", 0.0)


class Progress(NamedTuple):
    """The monitor's latest word, for a display."""

    objective: str
    seconds: float
    value: float
    bound: float
    gap: float
    done: bool


class Session:
    def __init__(self, engine: Engine, problem: Problem, settings: Settings, read_seconds: float) -> None:
        """Takes charge of the engine, and returns without waiting for it."""
        self._created = time.monotonic()
        self.progress: Progress | None = None
        self.ending: Future[Outcome] = Future()
        """The last result, set once the run has been stopped and everything is cleared away."""
        self._engine, self._settings, self._read_seconds = engine, settings, read_seconds
        try:
            self._stage = Stage(
                engine.board,
                new_job(problem, settings.tuning, settings.slots, settings.start, settings.weather),
            )
            for change in raised_capacities(settings.weather, problem.network):
                self._stage.change(change)
            self.saboteur = Saboteur(
                engine, self._stage, settings.scenario, settings.chaos, settings.tuning.seed
            )
        except BaseException:
            engine.close()
            raise
        self._supervisor, self._inbox, self._history = Supervisor(engine), Inbox(engine.board), History()
        self._calls: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = queue.SimpleQueue()
        self._waiting: list[Future[Outcome]] = []
        self._view, self._report = _BLANK, dict[str, Any]()
        self._opened: float | None = None
        self._reported: float | None = None
        self._launched, self._backed_up = 0.0, 0.0
        self._least_gap, self._effort_began, self._progressed = 0.0, 0.0, 0.0
        self._stopping: str | None = None
        self._last: Outcome | None = None
        self._stop_when_done = False
        self._thread = threading.Thread(target=self._run, name="evenflow-coordinator", daemon=True)

    def start(self, watch: bool) -> None:
        """Unless it is to `watch`, the run stops by itself at its first result."""
        self._stop_when_done = not watch
        self._thread.start()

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
            time.sleep(BUSY_TICK)
        return reply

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
            with contextlib.closing(self._engine):
                self._engine.start(self._settings.slots, self._settings.tuning)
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
        board, stage = self._engine.board, self._stage
        self._view = board.read()
        if self._opened is None:
            self._open_when_ready()
        else:
            self._supervisor.look(self._view)
            self.saboteur.act(self._seconds())
            stage.keep(self._view)
            self._read_report()
            self.saboteur.heal(self._supervisor.alive, self._recovered)
            if self._stop_when_done or self._waiting:
                self._conclude()
        self._inbox.serve(self._answer)

    def _open_when_ready(self) -> None:
        actors = self._engine.actors
        if not all(actor.running for actor in actors.values()):
            self._launched = time.monotonic()
        elif self._view.live.issuperset(actors) or time.monotonic() - self._launched > UNREACHED_SECONDS:
            if not self._view.live:
                raise InputError(
                    "no actor can reach the board; give --redis an address that every node can reach"
                )
            self._supervisor.look(self._view)
            self._stage.open(self._engine.board.read().clock)
            self._opened = time.monotonic()
            self._note_progress(None)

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
        limit = self._settings.time_limit
        if limit is not None and self._seconds() >= limit:
            self._stopping = self._stopping or "time-limit"
        elif self._stop_when_done and self._opened is not None and self._stuck():
            self._stopping = self._stopping or "stalled"

    def _seconds(self) -> float:
        return 0.0 if self._opened is None else time.monotonic() - self._opened

    def _read_report(self) -> None:
        report = unseal(self._engine.board.get("report"))
        self._report = dict(report) if report.get("epoch") == self._stage.epoch else {}
        self._reported = report.get("clock", self._reported)
        if self._report:
            self._stage.judge.adopt(report)
        if self._report.get("complete"):
            gap = report["gap"]
            self.progress = Progress(
                self._settings.tuning.objective,
                self._seconds(),
                report["value"],
                report["bound"],
                gap,
                bool(report["done_at"]),
            )
            self._note_progress(gap)
        if time.monotonic() - self._backed_up >= BACKUP_SECONDS:
            self._backed_up = time.monotonic()
            self._history.merge(self._engine.board.get("history"))

    def _note_progress(self, gap: float | None) -> None:
        """None begins a fresh effort, as after a fault."""
        if gap is None or gap <= self._settings.tuning.gap or self.saboteur.lasting():
            self._least_gap, self._effort_began, self._progressed = (
                float("inf"),
                self._seconds(),
                self._seconds(),
            )
        elif gap < self._least_gap * (1 - PROGRESS):
            self._least_gap, self._progressed = gap, self._seconds()

    def _stuck(self) -> bool:
        # A step on a very large problem takes long, and so did reading the problem and starting.
        patience = max(STALL_SECONDS, self._progressed - self._effort_began, self._read_seconds * 20)
        return self._seconds() - self._progressed > patience and not self.saboteur.lasting()

    def _conclude(self) -> None:
        """Hand out a result, if there is one to hand out."""
        current = self._report.get("complete") and self._report["version"] == self._view.version
        spent = self._report.get("hopeless") or (current and self._supervisor.all_idle(self._view))
        if self._stop_when_done and (spent or self._report.get("done_at")):
            self.saboteur.chaos = 0.0
        if self._report.get("done_at"):
            if not self.saboteur.finished or not (finding := self._best_finding()).holds:
                return
        elif self._stuck() or (spent and not self.saboteur.lasting()):
            finding = self._best_finding()
        else:
            return
        outcome = self._outcome("stalled", finding)
        for future in self._waiting:
            future.set_result(outcome)
        self._waiting.clear()
        if self._stop_when_done:
            self._last, self._stopping = outcome, "done"

    def _look(self) -> tuple[View, Finding]:
        """The board as it is now, against the problem as it is now."""
        view, entries = self._engine.board.snapshot()
        silent = view.clock - self._report.get("clock", 0.0) > SILENT_SECONDS
        return view, self._stage.judge.assess(
            view, entries, search=silent or not self._supervisor.alive(MONITOR)
        )

    def _recovered(self) -> bool:
        judge = self._stage.judge
        since = self._report.get("done_at") or self._view.clock
        overdue = (
            min(self._view.clock - since, self._seconds() - self.saboteur.records[-1]["at"])
            > UNSETTLED_SECONDS
        )
        if not (overdue or judge.settled(self._engine.board.read())):
            return False
        view, finding = self._look()
        return finding.holds and (overdue or judge.settled(view))

    def _best_finding(self) -> Finding:
        """The present routing if it is certified, and otherwise the best complete one to be had."""
        judge, view, entries = self._stage.judge, _BLANK, {}
        with contextlib.suppress(BoardUnavailable):
            view, snapshot = self._engine.board.snapshot()
            entries = dict(snapshot)
        finding = judge.assess(view, entries, search=False)
        if finding.holds:
            return finding
        candidates = [judge.mended(view, entries)]
        if (best := self._engine.best()) and best[0] == self._stage.epoch:
            judge.adopt(best[1]._asdict())
            candidates.append(best[1].entries)
        chosen = min(candidates, key=lambda candidate: judge.rank(judge.assess(view, candidate, search=True)))
        return judge.assess(view, chosen, search=False)

    def _outcome(self, otherwise: str, finding: Finding | None = None) -> Outcome:
        """`otherwise` is the status if the certificate falls short."""
        finding, job, solved = finding or self._best_finding(), self._stage.job, self._seconds()
        holds = finding.holds
        with contextlib.suppress(BoardUnavailable):
            self._history.merge(self._engine.board.get("history"))
        self._history.add(solved, finding, job.revision)
        if holds and self._report.get("done_at"):
            solved = self._report["done_at"] - job.began
        start = (self._opened or time.monotonic()) - self._created
        total = self._read_seconds + time.monotonic() - self._created
        run = {
            "engine": self._engine.name,
            "status": "converged" if holds else otherwise,
            "seconds": {"read": self._read_seconds, "start": start, "solve": solved, "total": total},
            "faults": [dict(record) for record in self.saboteur.records],
            "warnings": self._engine.warnings,
        }
        return outcome_of(self._stage, self._settings, finding, self._history, run)

    def _answer(self, request: Record) -> Record | None:
        """None if it must wait until the run has started."""
        if request.get("command") == "status":
            return self._status()
        if request.get("command") == "stop":
            self.stop()
            return {"stopping": True}
        fault: Fault = fault_from(request.get("fault", {}))
        self.saboteur.check(fault)
        if self._opened is None:
            return None
        self.saboteur.inflict(fault, self._seconds())
        self._note_progress(None)
        return self.saboteur.records[-1]

    def _status(self) -> Record:
        status: dict[str, Any] = {
            "objective": self._settings.tuning.objective,
            "state": "starting",
            "value": None,
            "bound": None,
            "gap": None,
            "age": None,
        }
        if self._opened is not None:
            status["state"] = "converging"
            with contextlib.suppress(BoardUnavailable):
                self._read_report()
                view, finding = self._look()
                if finding.holds:
                    status["state"] = "converged"
                status |= {"value": finding.value if finding.complete else None, "bound": finding.bound}
                status |= {"gap": finite(finding.gap)}
                status["age"] = None if self._reported is None else max(view.clock - self._reported, 0.0)
        return status | {"actors": self._supervisor.roster(), "faults": self.saboteur.records[-20:]}

    def _let_asker_read(self) -> None:
        """The answer to `stop` is on a board that is about to go."""
        deadline = time.monotonic() + FAREWELL_SECONDS
        with contextlib.suppress(BoardUnavailable):
            while self._inbox.unread() and time.monotonic() < deadline:
                time.sleep(BUSY_TICK)
