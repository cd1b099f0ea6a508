"""What the certifiers share whose entries are commodities' flows."""

from typing import Any, NamedTuple

import numpy as np

from agents.base.load_rule import LoadRule
from agents.job import Job
from billboard.board import Entry, View
from billboard.codec import encode
from coordinator.objectives.certifier import Assessment, Certifier, Entries
from flowmodel.arrays import Floats
from flowmodel.model.paths import Paths, join_paths


class Checked(NamedTuple):
    data: Entry
    state: Any
    """The entry's state, or None if the entry is not valid."""
    loads: Floats


class FlowCertifier(Certifier):
    def __init__(self, job: Job, flows: LoadRule[Any] | None = None) -> None:
        """`flows` reads the entries, if the job's rule is not itself a `LoadRule`."""
        super().__init__(job)
        reader = flows or self._any_rule
        assert isinstance(reader, LoadRule)
        self._flows: LoadRule[Any] = reader
        self._network = job.problem.network
        self._all_cores = job.slots == 1
        """Whether searches use every core, since no other actors need them."""
        self._checked: dict[int, Checked] = {}

    def repair_entries(self, view: View, entries: Entries) -> Entries:
        whole, reading = dict(entries), self._read(view)
        for slot, entry in enumerate(self._check(entries)):
            if entry.state is None:
                state = self._flows.rebuild(slot, entry.data.decode(), reading)
                whole[slot] = Entry(encode(self._flows.entry(slot, state)))
        return whole

    def accept_state(self, slot: int, entry: Entry, state: Any) -> None:
        if slot not in self._checked or self._checked[slot].data != entry:
            self._checked[slot] = Checked(entry, state, self._flows.loads(state))

    def congestion(self, assessment: Assessment) -> float:
        loads = self._flows.transform.on_real_links(self._totals(assessment.entries)[0])
        return self._network.stated.congestion(loads)

    def paths(self, assessment: Assessment) -> Paths:
        return self._flows.transform.project(self._routed_paths(assessment))

    def _routed_paths(self, assessment: Assessment) -> Paths:
        checked = self._check(assessment.entries)
        return join_paths([self._flows.paths(slot, entry.state) for slot, entry in enumerate(checked)])

    def _carried(self, assessment: Assessment) -> float:
        if assessment.complete:
            return self._routable
        return sum(
            self._flows.still_carried(slot, entry.data.decode())
            if entry.state is None
            else float(self.job.group(slot).demand.sum())
            for slot, entry in enumerate(self._check(assessment.entries))
        )

    def _totals(self, entries: Entries) -> tuple[Floats, bool]:
        """Return the loads of the valid entries, and whether all are."""
        checked = self._check(entries)
        loads = np.sum([entry.loads for entry in checked], axis=0)
        return loads, all(entry.state is not None for entry in checked)

    def _check(self, entries: Entries) -> list[Checked]:
        for slot in range(self.job.slots):
            data = entries.get(slot, Entry())
            if slot not in self._checked or self._checked[slot].data != data:
                state = self._flows.state(slot, data.decode())
                loads = np.zeros(self._flows.link_count) if state is None else self._flows.loads(state)
                self._checked[slot] = Checked(data, state, loads)
        return [self._checked[slot] for slot in range(self.job.slots)]
