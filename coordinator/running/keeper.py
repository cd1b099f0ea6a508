"""Keeping a run's checkpoint: each live change before it takes effect, and the routing now and then."""

import contextlib
import math
import time
from collections.abc import Callable, Mapping
from typing import Any

from billboard.board import Board
from billboard.codec import numbers
from coordinator.faults.injector import FaultInjector
from coordinator.objectives.publisher import Publisher
from coordinator.running.observer import Observer
from flowmodel.errors import InputError, Unwritten
from flowmodel.formats.policies import policies_in
from flowmodel.results.checkpoint import Checkpoint, Saved, SavedRouting
from flowmodel.results.folder import POLICIES
from flowmodel.results.result import Outcome

LEAST_INTERVAL, SAVING_SHARE = 2.0, 0.04
"""The routing is saved at most this often, and so seldom that saving takes at most this share of the time."""


class Keeper:
    """Decides what goes into a run's checkpoint and when, and restores a resumed run from it."""

    def __init__(self, checkpoint: Checkpoint, identity: Mapping[str, Any], resumed: Saved | None) -> None:
        """`identity` has the fields of run.json that never change."""
        self.resumed = resumed
        self.saving_seconds = 0.0
        """The time that saving the routing has taken so far."""
        self.checkpoint, self._identity = checkpoint, identity
        self._written: Mapping[str, Any] = {}
        self._due = math.inf
        self._saved: object = None
        """What the routing was last saved for, to tell whether there is anything new."""

    def attach(
        self, publisher: Publisher, injector: FaultInjector, observer: Observer, seconds: Callable[[], float]
    ) -> None:
        """Bring a new run to where the resumed one was, and write the first checkpoint."""
        self._publisher = publisher
        self._injector = injector
        self._observer = observer
        self._seconds = seconds
        if (saved := self.resumed) is not None:
            try:
                if not (publisher.changes or any(saved.run["further"].values())):  # Or else a log has them.
                    publisher.change(*saved.run["changes"])
                injector.restore(saved.run, seconds())
            except (InputError, AttributeError, KeyError, TypeError) as error:
                raise InputError(
                    f"{saved.folder}: a change does not fit the inputs ({error}); run without --resume"
                ) from None
            if saved.routing is not None:
                injector.restore_log(saved.routing.faults, seconds())
                observer.history.restore(saved.routing.metrics, publisher.began)
                injector.steps.resume(observer.history.latest())
                self.checkpoint.write_routing(saved.routing)
        self.keep_changes(injector.stored())

    def restore_history(self, board: Board) -> None:
        """Give the monitor the resumed run's history, once the publisher knows the board's clock."""
        if self.resumed is not None and self.resumed.routing is not None and self.resumed.routing.metrics:
            self._observer.history.restore(self.resumed.routing.metrics, self._publisher.began)
            board.put("history", self._observer.history.sealed())

    def keep_changes(self, stored: Mapping[str, Any], ended: bool = False) -> None:
        run = {"seconds": self._seconds(), "further": dict(self._publisher.summary()), "ended": ended}
        self.checkpoint.write_run(written := {**self._identity, **stored, **run})
        self._written = written

    def keep_further(self) -> None:
        """Write the checkpoint again if the publisher has something new to find again, such as a log."""
        if self._written["further"] != self._publisher.summary():
            self.keep_changes(self._injector.stored())

    def tend(self, board: Board) -> None:
        """Save the routing and the history, if that is due and there is a new one."""
        report, injector, began = self._observer.report, self._injector, time.monotonic()
        if not report.get("complete"):
            return
        if self._due == math.inf:  # Saving takes about as long as the first routing and its check did.
            solved = self._seconds() - self._written["seconds"]
            self._due = began + max(LEAST_INTERVAL, solved / SAVING_SHARE)
        marks = (report["version"], report["bound"], injector.log.counts.total(), injector.unhealed)
        if began < self._due or (marks == self._saved and not injector.lasting()):
            return
        certifier = self._publisher.certifier
        try:
            assessment = certifier.assess(*board.snapshot(), search=False)
            self._observer.back_up()
            if assessment.complete:
                metrics = self._observer.history.columns(self._publisher.began)
                routing = certifier.paths(assessment), assessment.price, numbers(assessment.shared), metrics
                self.keep_changes(injector.stored())
                saved = SavedRouting(*routing, injector.log.stored(), certifier.policies(assessment))
                self.checkpoint.write_routing(saved)
                self._saved = marks
        except Unwritten:
            pass  # The last routing stays, and the next one may find room.
        took = time.monotonic() - began
        self._due = began + max(LEAST_INTERVAL, took / SAVING_SHARE)
        self.saving_seconds = self.saving_seconds + took

    def conclude(self, outcome: Outcome, finished: bool) -> None:
        """Bring the checkpoint up to a written result, or remove it if the run has `finished`."""
        if finished:
            self.checkpoint.remove()
        else:
            faults = self._injector.log.stored()
            policies = policies_in(outcome.tables.get(POLICIES), outcome.problem.network)
            routing = SavedRouting(
                outcome.paths, outcome.price, outcome.summary["shared"], outcome.metrics, faults, policies
            )
            with contextlib.suppress(Unwritten):
                self.keep_changes(self._injector.stored(), ended=True)
                self.checkpoint.write_routing(routing)
        self.checkpoint.close()

    @property
    def _has_acknowledged(self) -> bool:
        """Whether the checkpoint holds a live change, or names an admission log."""
        return bool(self._written and (self._written["changes"] or any(self._written["further"].values())))

    def give_up(self) -> None:
        """Let go of the checkpoint of a run that has no result, and remove it if it holds nothing."""
        if self.resumed is None and self._saved is None and not self._has_acknowledged:
            self.checkpoint.remove()
        self.checkpoint.close()
