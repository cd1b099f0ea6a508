"""A live run as the web server sees it. It reads the board itself, and never holds the coordinator up."""

import contextlib
import math
import threading
import time
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from billboard.board import MONITOR, BoardUnavailable
from billboard.codec import unseal
from coordinator.monitoring.history import History
from coordinator.objectives import create_certifier
from coordinator.objectives.certifier import Certifier
from coordinator.running.session import Session
from coordinator.summary import RunFacts, build_outcome
from evenflow.reports.charts import rounds_clock, through_time
from evenflow.reports.detail import detail
from evenflow.reports.document import Layouts, cases_of, fault_tables, map_contents, routing_contents
from evenflow.reports.page import Contents
from evenflow.reports.wording import alert_text, healing_text
from flowmodel.errors import pluralize
from flowmodel.model.network import Network
from flowmodel.progress import long_phases
from flowmodel.results.result import Outcome

REST, LONGEST_REST = 8.0, 2.0
"""The view shares cores with the agents, so it rests REST times as long as it worked, or less."""


class LiveView:
    def __init__(self, session: Session, name: str) -> None:
        self.session, self.name = session, name
        self._lock = threading.RLock()
        self._history = History()
        self._certifier_of_job: tuple[object, Certifier] | None = None
        self._outcome: Outcome | None = None
        self._serial, self._next_look = 0, 0.0
        self._seen: tuple[bytes, bytes] | None = None
        self._last_loads = np.zeros(len(session.publisher.original.network.ids))
        self._changed_links = set[int]()
        self._stale: tuple[Network, Contents] | None = None

    def outcome(self) -> Outcome | None:
        """Return the latest complete routing that was seen, unless the run has no valid one now."""
        progress = self.session.progress
        if progress is None or progress.value is None:
            self._outcome, self._seen, self._next_look = None, None, 0.0
            return None
        with self._lock, contextlib.suppress(BoardUnavailable):
            due = (began := time.monotonic()) >= self._next_look or not self._is_current()
            if due and not self.session.result.done():
                self._look()
                self._rest(began)
        return self._outcome if self._is_current() else None

    def _is_current(self) -> bool:
        return self._certifier_of_job is not None and self._certifier_of_job[0] is self.session.publisher.job

    def metrics(self) -> dict[str, list[float]]:
        with self._lock:
            self._history.merge(self.session.observer.history.sealed())
            with contextlib.suppress(BoardUnavailable):
                self._history.merge(self.session.board.get("history"))
            return self._history.columns(self.session.publisher.began)

    def contents(self, seen: int, pair: tuple[int, int] | None) -> Contents:
        """Return what the page shows. The routing is left out if the page has `seen` its serial number."""
        session, job, metrics = self.session, self.session.publisher.job, self.metrics()
        progress, faults, tuning = session.progress, session.injector.log.records, job.tuning
        lacking = progress if session.opened and progress is not None and progress.value is None else None
        if metrics:  # A quiet board adds no rows, but time goes on.
            now = {name: math.nan if lacking else column[-1] for name, column in metrics.items()}
            now["seconds"] = max(session.seconds(), metrics["seconds"][-1])
            if lacking and lacking.routed_share is not None:
                now["routed_share"] = lacking.routed_share
            metrics = {name: [*column, now[name]] for name, column in metrics.items()}
        sizes = (
            pluralize(len(job.problem.demands), "commodity"),
            pluralize(len(job.problem.network.ids), "directed link"),
        )
        contents: dict[str, Any] = {
            "title": self.name,
            "state": "ending" if session.result.done() and long_phases() else session.state,
            "cause": healing_text(session.injector.open_records),
            "notice": "" if lacking is None else f"There is {lacking.describe()}.",
            "subtitle": f"{tuning.objective} by {tuning.rule}: {' on '.join(sizes)}.",
            "timelines": through_time(tuning.objective, metrics, faults, tuning.gap) if metrics else [],
            "clock": rounds_clock(metrics),
            "tables": fault_tables(faults),
            "actors": self._actors(),
            "network": job.problem.network.origin.name,
            "scalable": job.problem.requests is None,
        }
        with self._lock:
            if (outcome := self.outcome()) is not None and seen != self._serial:
                began = time.monotonic()
                contents |= {
                    "routing": routing_contents(outcome, self._layouts),
                    "detail": detail(outcome, self._layouts.usual, pair),
                    "cases": cases_of(outcome, self._layouts),
                }
                self._rest(began)
            elif outcome is None and session.opened:
                contents["stale"] = self._stale_map(job.problem.network.stated)
            shown = {"alert": alert_text(self._summary(outcome)), "altered": self._altered()}
            return contents | shown | {"serial": self._serial}

    def _summary(self, outcome: Outcome | None) -> Mapping[str, Any]:
        """Return the routing's summary or, while there is none, what demand has a path."""
        job = self.session.publisher.job
        amount = job.problem.demands.amount
        return (
            outcome.summary
            if outcome
            else {"offered": amount.sum(), "unroutable": amount[~job.routable].sum()}
        )

    def _actors(self) -> list[dict[str, Any]]:
        hindrances = self.session.injector.hindrances()
        return [
            actor | {"hindrance": hindrances.get(MONITOR if actor["role"] == "monitor" else actor["id"])}
            for actor in self.session.supervisor.roster()
        ]

    def _altered(self) -> dict[int, tuple[float, float]]:
        """Return the capacity, now and at first, of each link that has been seen to change."""
        publisher = self.session.publisher
        now, first = (each.network.stated.capacity for each in (publisher.job.problem, publisher.original))
        self._changed_links.update(np.flatnonzero(now != first).tolist())
        return {link: (float(now[link]), float(first[link])) for link in self._changed_links}

    def _rest(self, began: float) -> None:
        now = time.monotonic()
        self._next_look = max(self._next_look, now + min((now - began) * REST, LONGEST_REST))

    @cached_property
    def _layouts(self) -> Layouts:
        return Layouts.of(self.session.publisher.original.network)

    def _stale_map(self, network: Network) -> Contents:
        """Return a map of the last valid routing on the links as they are now, to show what has failed."""
        if self._stale is None or self._stale[0] is not network:
            self._stale = network, map_contents(network, self._last_loads * network.usable, self._layouts)
        return self._stale[1]

    def _look(self) -> None:
        session = self.session
        (view, entries), job, epoch = session.board.snapshot(), session.publisher.job, session.publisher.epoch
        report = unseal(session.board.get("report"))
        now = (view.version, repr((report.get("epoch"), report.get("bound"))).encode())
        if view.epoch != epoch or now == self._seen:
            return
        if self._certifier_of_job is None or self._certifier_of_job[0] is not job:
            self._outcome, self._certifier_of_job = None, (job, create_certifier(job))
        certifier = self._certifier_of_job[1]
        if report.get("epoch") == epoch:
            certifier.adopt(report)
        if (assessment := certifier.assess(view, entries, search=False)).complete:
            self._outcome = build_outcome(certifier, session.settings, assessment, {}, RunFacts())
            self._serial, self._last_loads, self._stale = self._serial + 1, self._outcome.loads, None
        self._seen = now
