"""The publisher of an admission run: it takes requests in, and logs decisions before anyone hears them.

It decides nothing. The log outranks the board: whenever the job is published anew, it carries all that is
logged, and decisions that were only on the board are made again.
"""

import contextlib
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from agents.job import Job
from billboard.board import Board, View
from billboard.codec import Record, decode
from coordinator.objectives.admission.certifier import AdmissionCertifier
from coordinator.objectives.certifier import Assessment
from coordinator.objectives.publisher import BLANK, Publisher
from flowmodel.errors import InputError, Unwritten
from flowmodel.flows.changes import Change, apply_change
from flowmodel.formats.request_rows import Request, add_requests, check_same, request_at, request_from
from flowmodel.graph.distances import routable
from flowmodel.model.paths import paths_from
from flowmodel.model.problem import Problem
from flowmodel.model.requests import ACCEPTED, NO_DECISIONS, REASONS, VERDICTS, Decisions, in_sequence
from flowmodel.results.admission_log import Log


class AdmissionService(Publisher):
    certifier: AdmissionCertifier

    reads_postings = True

    def __init__(self, board: Board, job: Job) -> None:
        """A log that exists is resumed: its requests come first, and then those of the job that it lacks."""
        super().__init__(board, job)
        assert job.problem.requests is not None
        self._decided = NO_DECISIONS
        self._waiting: dict[str, Request] = {}
        """The requests that have been taken in, but are not yet in the job."""
        self._numbers = {name: number for number, name in enumerate(job.problem.requests.ids)}
        self._figures: Mapping[str, float] = {}
        self._no_room: Unwritten | None = None
        """Why the latest decisions could not be logged."""
        self._withdrawn: dict[str, Unwritten] = {}
        """The live requests that were taken out again for that reason, until their senders hear of it."""
        self._skipped: list[str] = []
        log = job.tuning.options["log"]
        self._log = None if log is None else Log(Path(log), job.tuning.rule, job.problem.network)
        try:
            if self._log is not None and self._log.records:
                self._resume(self._log)
        except BaseException:
            self.close()
            raise
        self._listed = len(self._numbers)
        """The number of requests that came from the file or the log."""

    def request(self, cells: Record) -> Record | None:
        """Return the answer, or None until it is on disk. Asking again under the same id is harmless."""
        problem = self.job.problem
        request = request_from(cells, problem.network, "the request")
        if (refusal := self._withdrawn.pop(request.id, None)) is not None:
            raise refusal
        if self._log is None:
            self._begin_log()
            return None
        number = self._numbers.get(request.id)
        if number is None and request.id not in self._waiting:
            self._check_room(self._log)
        earlier = (
            self._waiting.setdefault(request.id, request) if number is None else request_at(problem, number)
        )
        check_same(earlier, request, "the request")
        if number is not None and number < len(self._decided.verdict):
            return self._answer(number)
        if number is not None and number < self._listed:
            self._check_room(self._log)
        return None

    def _condensed(self, changes: list[Change], problem: Problem) -> list[Change]:
        """Every change stays, as each ends an era of the decisions."""
        return changes

    def _take_up(self, changes: Sequence[Change], problem: Problem) -> None:
        if self._log is not None:
            self._log.append([{"change": change} for change in changes])
        for change in changes:
            self._end_era()
            self.job = replace(self.job, decided=self._decided)
            super()._take_up([change], apply_change(self.job.problem, change))

    def keep(self, view: View) -> None:
        if view.epoch == self.epoch:
            self._collect({slot: decode(data) for slot, data in view.postings.items()})
        idle = len(self._decided.verdict) == len(self._numbers)
        if view.epoch != self.epoch or (idle and self._waiting):
            self._renew()
        super().keep(view)

    def conclude(self, assessment: Assessment) -> Assessment:
        self._collect({slot: entry.decode() for slot, entry in assessment.entries.items()})
        if len(self._decided.verdict) != assessment.figures["decided"] or self._waiting or self._no_room:
            self._renew()
            return self.certifier.assess(BLANK, {}, search=False)
        return assessment

    def summary(self) -> Mapping[str, Any]:
        return {"log": None if self._log is None else str(self._log.path)}

    def warnings(self) -> list[str]:
        undecided = self._no_room is not None and len(self._decided.verdict) < len(self._numbers)
        return [*self._skipped, *[f"some requests are undecided: {self._no_room}"] * undecided]

    def close(self) -> None:
        if self._log is not None:
            self._log.close()

    def _collect(self, records: Mapping[int, Record]) -> None:
        count = len(self.certifier.rule.final.verdict)
        if len(self._decided.verdict) == len(self._numbers):
            return
        for block in self.certifier.rule.decided(records):
            if count == len(self._decided.verdict):
                try:
                    if self._log is not None:
                        self._log.append(self._records(block, count, count, count + len(block.verdict)))
                except Unwritten as error:
                    self._withdraw(error)
                    return
                self._decided, self._no_room = in_sequence([self._decided, block]), None
            count += len(block.verdict)

    def _check_room(self, log: Log) -> None:
        """Refuse a request at once while the disk is still full."""
        if self._no_room is not None:
            log.check_room()

    def _withdraw(self, error: Unwritten) -> None:
        """Take the live requests that are not logged out of the job. Those of the file wait for room."""
        problem, kept = self.job.problem, max(self._listed, len(self._decided.verdict))
        self._no_room = error
        if unlogged := [*list(self._numbers)[kept:], *self._waiting]:
            self._withdrawn = dict.fromkeys(unlogged, error)
            requests = [request_at(problem, number) for number in range(kept)]
            self._numbers, self._waiting = {request.id: at for at, request in enumerate(requests)}, {}
            problem = add_requests(replace(problem, requests=None), requests)
            # With a new revision, no decision on a withdrawn request passes for one on a later request.
            self._set(replace(self.job.revise(problem), decided=self._decided))

    def _renew(self) -> None:
        """Make the job carry every decision so far, and every request."""
        if self._waiting or self._decided is not self.job.decided:
            problem = add_requests(self.job.problem, list(self._waiting.values()))
            self._numbers |= {name: number for number, name in enumerate(self._waiting, len(self._numbers))}
            self._waiting.clear()
            self._set(replace(self.job, problem=problem, routable=routable(problem), decided=self._decided))

    def _end_era(self) -> None:
        era = (len(self._decided.verdict), self.job.problem.network.capacity)
        self._decided = self._decided._replace(capacities=[*self._decided.capacities, era])

    def _answer(self, number: int) -> Record:
        problem, paths = self.job.problem, self._decided.paths
        network = problem.network
        request = request_at(problem, number)
        verdict = self._decided.verdict[number]
        if self._figures.get("decided") != len(self._decided.verdict):
            self._figures = (
                AdmissionCertifier(replace(self.job, decided=self._decided)).assess(BLANK, {}, False).figures
            )
        routes = [
            {
                "nodes": [
                    network.nodes[node] for node in (request.source, *network.head[paths.links_of(path)])
                ],
                "links": paths.links_of(path).tolist(),
                "flow": float(paths.flow[path]) * request.demand,
                "split": float(paths.flow[path]),
            }
            for path in range(*np.searchsorted(paths.commodity, [number, number + 1]))
        ]
        return {
            "id": request.id,
            "accepted": bool(verdict == ACCEPTED),
            "reason": REASONS[verdict] or None,
            "paths": routes,
            "overbooking": self._figures["overbooking"],
            "beta": self._figures["beta"],
            **self.summary(),
        }

    def _records(self, decisions: Decisions, offset: int, begin: int, end: int) -> Iterator[Record]:
        """Yield the log records of requests `begin:end`. The first decision is on request `offset`."""
        problem, paths = self.job.problem, decisions.paths
        first = np.searchsorted(paths.commodity, np.arange(begin, end + 1)).tolist()
        for at, number in enumerate(range(begin, end)):
            yield request_at(problem, number).cells(problem.network) | {
                "verdict": VERDICTS[decisions.verdict[number - offset]],
                "surplus": float(decisions.surplus[number - offset]),
                "paths": [
                    [float(paths.flow[p]), paths.links_of(p).tolist()] for p in range(*first[at : at + 2])
                ],
            }

    def _begin_log(self) -> None:
        """A run that was given no log makes one when its first promise is asked for."""
        home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "evenflow"
        name = f"{time.strftime('%Y%m%d-%H%M%S')}-{os.urandom(3).hex()}.log"
        log, begin = Log(home / name, self.job.tuning.rule, self.original.network), 0
        with contextlib.ExitStack() as undo:
            undo.callback(log.path.unlink)
            undo.callback(log.close)
            for (until, _), change in zip(self._decided.capacities, self.changes, strict=True):
                log.append([*self._records(self._decided, 0, begin, until), {"change": change}])
                begin = until
            log.append(self._records(self._decided, 0, begin, len(self._decided.verdict)))
            undo.pop_all()
        self._log = log

    def _resume(self, log: Log) -> None:
        given, problem = self.job.problem, replace(self.job.problem, requests=None)
        logged: dict[str, Request] = {}
        verdict, surplus, rows, eras = [], [], [], []
        for where, record in log.records:
            if "change" in record and "link" not in record["change"]:
                # A log of format 1 may hold a change of demand that its run went on to refuse.
                self._skipped.append(f"{where}: left out a change of demand, which the run had refused")
                continue
            if "change" in record:
                eras.append((len(logged), problem.network.capacity))
                problem = apply_change(problem, record["change"])
                self.changes.append(record["change"])
                continue
            request = request_from(record, problem.network, where)
            if request.id in logged:
                raise InputError(f"{where}: this request is logged twice; restore the log from a copy")
            if request.id in self._numbers:
                check_same(
                    request, request_at(given, self._numbers[request.id]), f"the requests, against {where}"
                )
            rows += [(len(logged), share, links) for share, links in record["paths"]]
            logged[request.id] = request
            verdict.append(VERDICTS.index(record["verdict"]))
            surplus.append(record["surplus"])
        self._decided = Decisions(
            np.array(verdict, np.int32), np.array(surplus, np.float64), paths_from(rows), eras
        )
        fresh = {
            name: request_at(given, number) for name, number in self._numbers.items() if name not in logged
        }
        self.job, self._numbers, self._waiting = replace(self.job, problem=problem), {}, logged | fresh
        self._renew()
