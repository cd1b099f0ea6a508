"""The figures that a display may show: only such as were found since the run was last disturbed."""

import math
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

from billboard.board import View
from billboard.codec import Record
from coordinator.objectives import OBJECTIVES
from coordinator.objectives.certifier import INFEASIBLE
from coordinator.running.observer import Observer
from flowmodel.progress import LONG_SECONDS

PATIENCE_SECONDS, LOOK_SHARE = 0.5, 0.05
"""After a disturbance, the coordinator waits this long for the monitor before it looks for itself. Its looks
take at most that share of the time."""


class Progress(NamedTuple):
    objective: str
    value: float | None = None
    """The value, or None while no valid routing of the present problem is known."""
    bound: float | None = None
    gap: float = math.inf
    done: bool = False
    live_figures: Mapping[str, float] = {}
    routed_share: float | None = None
    trouble: str = ""
    """Why the board cannot be used, if it cannot."""
    infeasible: bool = False
    ending: str = "converged"
    """The status that the run has while it is done."""

    def state(self, healing: bool) -> str:
        if self.infeasible:
            return INFEASIBLE
        return "healing" if healing else self.ending if self.done else "converging"

    def describe(self) -> str:
        if self.trouble:
            return f"no valid routing, as the board cannot be used: {self.trouble}"
        return OBJECTIVES[self.objective].describe({**self._asdict(), **self.live_figures})


class ProgressTracker:
    def __init__(self, objective: str, observer: Observer) -> None:
        self.latest: Progress | None = None
        self._objective, self._observer = objective, observer
        self._disturbed: float | None = None
        """When the run was last disturbed, by the board's clock. It is infinite until that clock is read."""
        self._reported, self._next_look = False, 0.0
        self._began: float | None = None

    def withdraw(self, trouble: str = "") -> None:
        """Withdraw the figures, because the problem or the board has changed under them."""
        self.latest, self._disturbed = Progress(self._objective, trouble=trouble), math.inf

    def follow(self, read: Callable[[], View]) -> None:
        """Take in the monitor's latest report. `read` reads the board."""
        report, now = self._observer.report, time.monotonic()
        self._began = now if self._began is None else self._began
        wiped = self._reported and not self._observer.board_has_report and not self._waiting
        if self._disturbed == math.inf or wiped:
            self.latest, self._disturbed = Progress(self._objective), read().clock
            self._next_look = max(self._next_look, now + PATIENCE_SECONDS)
        if report and report["clock"] >= (self._disturbed or -math.inf):
            self._disturbed = None
            self._show(report, now)
        elif self._waiting and now >= self._next_look:
            self._show(self._observer.own_report(), now)
            self._next_look = now + max(PATIENCE_SECONDS, (time.monotonic() - now) / LOOK_SHARE)
        elif self.latest is None and now - self._began >= LONG_SECONDS:
            self.latest = Progress(self._objective)

    @property
    def _waiting(self) -> bool:
        """Whether the monitor has yet to report on the last disturbance."""
        return self._disturbed is not None

    def _show(self, report: Record, now: float) -> None:
        assert self._began is not None
        self._reported = True
        if report["complete"]:
            figures = report["value"], report["bound"], report["gap"], bool(report["done_at"])
            further = {
                name: report[name] for name in ("live_figures", "routed_share", "infeasible", "ending")
            }
            self.latest = Progress(self._objective, *figures, **further)
        elif self.latest is not None or now - self._began >= LONG_SECONDS:
            self.latest = Progress(self._objective, routed_share=report["routed_share"])
